package client

import (
	"context"
	"fmt"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
)

// Totals is what a script gave to its aggregators, by name and then by key. A value
// given without a key is under "".
type Totals map[string]map[string]int64

// RunScript has the servers run a Starlark script on each row that [Table.ScanSet]
// would yield, and returns its totals. Each row counts exactly once, whatever fails
// meanwhile. The cells that the script emits for a row go to emitted, under that row's
// key and in the scan's order, unless emitted is nil. An error from it ends the run.
//
// The error wraps [ErrInvalid] if the script is wrong or passes a limit, and if a
// server has scripts turned off. docs/batch.md describes the language.
func (t *Table) RunScript(ctx context.Context, source string, ranges []table.Range, emitted func(table.Row) error,
	options ...ReadOption,
) (Totals, error) {
	s, err := newScan(t, ranges, options, nil)
	if err == nil {
		err = wire.ValidateScriptSize(len(source))
	}
	totals := wire.NewTotals()
	for err == nil && s.rowsLeft > 0 && len(s.rest.ranges) > 0 {
		var reply *pb.ScriptReply
		if reply, err = s.nextScripted(ctx, source); err == nil {
			err = takeScripted(reply, totals, emitted)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("running a script on table %s: %w", t.name, err)
	}
	return totals.Values, nil
}

// nextScripted returns what a script makes of the scan's next rows, and moves past
// them. Results and progress come in one message, so neither is had without the other.
func (s *scan) nextScripted(ctx context.Context, source string) (reply *pb.ScriptReply, _ error) {
	err := s.table.atTablet(ctx, s.rest.next(), func(at location) (err error) {
		s.prepare(at)
		reply, err = wire.Script.CallWithin(ctx, s.patience, s.table.client.mail, at.address, &pb.ScriptRequest{Read: &s.req, Source: []byte(source)})
		s.allowFor(err)
		return err
	})
	if err != nil {
		return nil, err
	}
	if !reply.Last {
		s.span = table.Only(string(reply.Through))
	}
	s.rest.pass(s.span)
	s.rowsLeft -= int(reply.Rows)
	return reply, nil
}

func takeScripted(reply *pb.ScriptReply, totals wire.Totals, emitted func(table.Row) error) error {
	for _, t := range reply.Totals {
		if err := totals.Add(t.Kind, t.Name, string(t.Key), t.Value); err != nil {
			return wire.Invalid("%v", err)
		}
	}
	if emitted == nil {
		return nil
	}
	rows, err := wire.ParsePage(reply.Cells)
	for i := 0; err == nil && i < len(rows); i++ {
		err = emitted(rows[i])
	}
	return err
}
