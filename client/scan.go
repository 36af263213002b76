package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
)

// A server gets this long for a page before the tablet is looked up again. Each
// timeout doubles it, so that a page which is merely slow gets through.
const firstReadTimeout = time.Second

// A scan is a read in progress. Most end with their first page, so that is asked for
// by a plain call. The rest are streamed.
type scan struct {
	readOptions
	table  *Table
	rest   rowSet
	filter *pb.Filter
	yield  func(table.Row, error) bool

	patience  time.Duration
	streaming bool

	// These are of the request in progress.
	req      pb.ReadRequest
	span     table.Range
	open     []table.Row // the one whose cells are still coming, if any
	advanced bool
}

func newScan(t *Table, ranges []table.Range, options []ReadOption, yield func(table.Row, error) bool) (_ *scan, err error) {
	s := &scan{readOptions: readOptions{rowsLeft: math.MaxInt}, table: t, yield: yield, patience: firstReadTimeout}
	for _, option := range options {
		option(&s.readOptions)
	}
	switch {
	case s.rowsLeft < 1:
		err = wire.Invalid("a scan cannot be limited to %d rows", s.rowsLeft)
	case len(s.filters) == 1:
		s.filter, err = wire.ExportFilter(s.filters[0])
	case len(s.filters) > 1:
		s.filter, err = wire.ExportFilter(table.Chain(s.filters...))
	}
	if err == nil {
		s.rest, err = newRowSet(ranges, s.reverse)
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
func (s *scan) read(ctx context.Context, at location) (err error) {
	if s.prepare(at); s.streaming {
		err = s.stream(ctx, at.address)
	} else {
		var page *pb.Page
		if page, err = wire.Read.CallWithin(ctx, s.patience, s.table.client.mail, at.address, &s.req); err == nil {
			err = s.take(page)
		}
	}
	if err != nil {
		s.allowFor(err)
	}
	if s.advanced {
		return nil
	}
	return err
}

func (s *scan) stream(ctx context.Context, address string) error {
	for page, err := range wire.Listen(ctx, s.table.client.mail, wire.Scan, address, &s.req, s.patience) {
		if err == nil {
			err = s.take(page)
		}
		if err != nil || page.Last || s.rowsLeft == 0 {
			return err
		}
	}
	return nil
}

// prepare makes the request for the scan's next rows. Naming only rows that we believe
// the tablet has lets it refuse if we are wrong.
func (s *scan) prepare(at location) {
	s.req = pb.ReadRequest{Tablet: at.tablet, Reverse: s.reverse, Filter: s.filter, MaxRows: uint64(s.rowsLeft)}
	s.req.Ranges, s.span = s.rest.within(at.rows)
	s.open, s.advanced = nil, false
}

// allowFor gives the next request longer, if a server had this one and ran out of time.
func (s *scan) allowFor(err error) {
	if errors.Is(err, context.DeadlineExceeded) && !notApplied(err) {
		s.patience *= 2
	}
}

// take yields the rows that a page completes, and moves past them.
func (s *scan) take(page *pb.Page) error {
	rows, err := wire.ParsePage(page.Cells)
	if err != nil {
		return err
	}
	if len(s.open) > 0 || page.Open {
		if len(rows) == 0 || len(s.open) > 0 && s.open[0].Key != rows[0].Key {
			return fmt.Errorf("a row was left unfinished: %w", io.ErrUnexpectedEOF)
		}
		if len(s.open) > 0 {
			rows[0].Cells, s.open = append(s.open[0].Cells, rows[0].Cells...), nil
		}
		if page.Open {
			rows, s.open = rows[:len(rows)-1], rows[len(rows)-1:]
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
	if page.Last {
		s.rest.pass(s.span)
	} else if s.streaming = true; len(page.Through) > 0 {
		s.rest.pass(table.Only(string(page.Through)))
		s.advanced = true
	}
	return nil
}
