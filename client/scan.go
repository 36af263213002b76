package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"time"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/table"
)

// A server gets this long for a page before the tablet is looked up again. Each
// timeout doubles it, so that a page which is merely slow gets through.
const firstReadTimeout = time.Second

// A scan is a read in progress. Most end with their first page, so that is asked for
// by a plain call. The rest are streamed.
type scan struct {
	table    *Table
	rest     rowSet
	filter   *pb.Filter
	rowsLeft int
	yield    func(table.Row, error) bool
	observe  func(Progress) // or nil

	patience  time.Duration
	streaming bool
}

func newScan(t *Table, ranges []table.Range, options []ReadOption, yield func(table.Row, error) bool) (_ *scan, err error) {
	o := readOptions{rows: math.MaxInt}
	for _, option := range options {
		option(&o)
	}
	s := &scan{table: t, rowsLeft: o.rows, yield: yield, observe: o.observe, patience: firstReadTimeout}
	switch {
	case o.rows < 1:
		err = wire.Invalid("a scan cannot be limited to %d rows", o.rows)
	case len(o.filters) == 1:
		s.filter, err = wire.ExportFilter(o.filters[0])
	case len(o.filters) > 1:
		s.filter, err = wire.ExportFilter(table.Chain(o.filters...))
	}
	if err == nil {
		s.rest, err = newRowSet(ranges, o.reverse)
	}
	return s, err
}

func (s *scan) run(ctx context.Context) error {
	for s.rowsLeft > 0 && len(s.rest.ranges) > 0 {
		if err := s.table.atTablet(ctx, s.rest.next(), func(at location) error { return s.read(ctx, at) }); err != nil {
			return err
		}
	}
	return nil
}

// read takes what it can from one tablet. It returns an error only if it got nowhere:
// otherwise the scan has a new place to start from, and meets a lasting error there.
func (s *scan) read(ctx context.Context, at location) error {
	req, span := s.request(at)
	var open []table.Row // the one whose cells are still coming, if any
	advanced := false
	for page, err := range s.pages(ctx, at.address, req) {
		if err == nil {
			open, err = s.take(page, open)
		}
		if err != nil {
			s.allowFor(err)
			if advanced {
				return nil
			}
			return err
		}
		if page.Last {
			s.rest.pass(span)
		} else if s.streaming = true; len(page.Through) > 0 {
			s.rest.pass(table.Only(string(page.Through)))
			advanced = true
		}
		if page.Last || s.rowsLeft == 0 {
			break
		}
	}
	return nil
}

// request asks for the scan's next rows, and returns the stretch that they span. Naming
// only rows that we believe the tablet has lets it refuse if we are wrong.
func (s *scan) request(at location) (*pb.ReadRequest, table.Range) {
	ranges, span := s.rest.within(at.rows)
	return &pb.ReadRequest{Tablet: at.tablet, Ranges: ranges, Reverse: s.rest.reverse, Filter: s.filter, MaxRows: uint64(s.rowsLeft)}, span
}

// allowFor gives the next request longer, if a server had this one and ran out of time.
func (s *scan) allowFor(err error) {
	if errors.Is(err, context.DeadlineExceeded) && !notApplied(err) {
		s.patience *= 2
	}
}

func (s *scan) pages(ctx context.Context, address string, req *pb.ReadRequest) iter.Seq2[*pb.Page, error] {
	if s.streaming {
		return listen(ctx, s.table.client.mail, wire.Scan, address, req, s.patience)
	}
	return func(yield func(*pb.Page, error) bool) {
		yield(wire.Read.CallWithin(ctx, s.patience, s.table.client.mail, address, req))
	}
}

// take yields the rows that a page completes, and returns the one that it leaves open.
func (s *scan) take(page *pb.Page, open []table.Row) ([]table.Row, error) {
	rows, err := wire.ParsePage(page.Cells)
	if err != nil {
		return nil, err
	}
	if len(open) > 0 || page.Open {
		if len(rows) == 0 || len(open) > 0 && open[0].Key != rows[0].Key {
			return nil, fmt.Errorf("a row was left unfinished: %w", io.ErrUnexpectedEOF)
		}
		if len(open) > 0 {
			rows[0].Cells, open = append(open[0].Cells, rows[0].Cells...), nil
		}
		if page.Open {
			rows, open = rows[:len(rows)-1], rows[len(rows)-1:]
		}
	}
	for i := 0; i < len(rows) && s.rowsLeft > 0; i++ {
		if s.rowsLeft--; !s.yield(rows[i], nil) {
			s.rowsLeft = 0
		}
	}
	if s.observe != nil {
		s.observe(Progress{page.RowsSeen, page.CellsSeen, string(page.Through)})
	}
	return open, nil
}

// listen opens a stream, and gives up on it when the server has been silent for a
// while. The time that the caller spends on an item does not count.
func listen[Request, Item any](ctx context.Context, c *mail.Client, m mail.Stream[Request, Item], address string,
	req *Request, patience time.Duration,
) iter.Seq2[*Item, error] {
	return func(yield func(*Item, error) bool) {
		ctx, cancel := context.WithCancelCause(ctx)
		defer cancel(nil)
		silence := time.AfterFunc(patience, func() { cancel(context.DeadlineExceeded) })
		defer silence.Stop()
		for item, err := range m.Open(ctx, c, address, req) {
			if silence.Stop(); !yield(item, err) {
				return
			}
			silence.Reset(patience)
		}
	}
}

// sitThrough waits for the end of a stream of heartbeats.
func sitThrough[Request any](ctx context.Context, c *mail.Client, m mail.Stream[Request, pb.Done], address string, req *Request) error {
	for _, err := range listen(ctx, c, m, address, req, 10*wire.Heartbeat) {
		if err != nil {
			return err
		}
	}
	return nil
}
