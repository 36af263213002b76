package engine

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
	"github.com/kilnsim/kiln/tablet/internal/entry"
	"github.com/kilnsim/kiln/tablet/internal/filter"
)

const (
	// A page ends with the row that brings it to pageSize bytes, or that brings the
	// entries looked at to pageWork, so that a choosy filter still shows progress.
	pageSize = 256 << 10
	pageWork = 16 << 10

	// A row is cut only where it would take a page past this.
	largestPage = 4 * pageSize
)

// Read sends the pages of the answer to req, whose ranges must be valid. Each row is
// read at one moment. Nothing is held while send runs, except in the middle of a row.
func (t *Tablet) Read(ctx context.Context, user string, req *pb.ReadRequest, send func(*pb.Page) error) error {
	f, err := t.schema().compile(user, req.Filter)
	if err != nil {
		return err
	}
	p := &pager{sieve: sieve{Filter: f}, user: user, send: send, maxRows: req.MaxRows}
	ranges := slices.All(req.Ranges)
	if req.Reverse {
		ranges = slices.Backward(req.Ranges)
	}
	for _, rows := range ranges {
		s := entry.Selection{Start: rows.Start, End: rows.End, Reverse: req.Reverse, Columns: f.Columns}
		for !p.satisfied() && !entry.Beyond(s.Start, s.End) {
			if p.full() {
				if err := p.turn(false); err != nil {
					return err
				}
			}
			if more, err := p.fill(ctx, t, &s); err != nil {
				return err
			} else if !more {
				break
			}
		}
	}
	return send(&pb.Page{Cells: p.page.Take(), Last: true, RowsSeen: p.rowsSeen, CellsSeen: p.cellsSeen})
}

// A pager is a read in progress.
type pager struct {
	sieve
	user          string
	send          func(*pb.Page) error
	rows, maxRows uint64

	page    wire.PageWriter
	work    int
	through []byte // the last row that was finished in this page
}

func (p *pager) satisfied() bool { return p.maxRows > 0 && p.rows == p.maxRows }

func (p *pager) full() bool {
	return len(p.through) > 0 && (p.page.Len() >= pageSize || p.work >= pageWork)
}

func (p *pager) turn(open bool) error {
	page := &pb.Page{Cells: p.page.Take(), Open: open, Through: p.through, RowsSeen: p.rowsSeen, CellsSeen: p.cellsSeen}
	p.through, p.work, p.rowsSeen, p.cellsSeen = nil, 0, 0, 0
	return p.send(page)
}

// fill adds rows until the page is full, and then takes them out of s. It reports
// false if s ran out first.
func (p *pager) fill(ctx context.Context, t *Tablet, s *entry.Selection) (more bool, err error) {
	v, err := t.view(*s, &p.user, retained)
	if err != nil {
		return false, err
	}
	defer v.close()
	var rowSize, counted int
	add := func(c *filter.Cell) error {
		if rowSize > 0 && p.page.Len() >= largestPage {
			if err := p.turn(true); err != nil {
				return err
			}
		}
		before := p.page.Len()
		p.page.Add(v.Row(), c.Family, c.Qualifier, c.Timestamp, c.Label, c.Value)
		if rowSize += p.page.Len() - before; rowSize > table.MaxRowSize {
			return fmt.Errorf("%w: row %.80q is over the limit of %d bytes; read it in parts, with filters", wire.ErrPrecondition, v.Row(), table.MaxRowSize)
		}
		return nil
	}
	for v.NextRow() {
		rowSize = 0
		if err := p.sift(ctx, v.Reader, add); err != nil {
			return false, err
		}
		if rowSize > 0 {
			p.rows++
		}
		p.through = append(p.through[:0], v.Row()...)
		p.work, counted = p.work+v.Examined()-counted, v.Examined()
		if p.full() || p.satisfied() {
			if s.Reverse {
				s.End = bytes.Clone(v.Row())
			} else {
				s.Start = successor(v.Row())
			}
			return true, nil
		}
	}
	return false, v.Err()
}
