package engine

import (
	"bytes"
	"context"
	"fmt"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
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
// A page, and all that it points to, is valid only until send returns.
func (t *Tablet) Read(ctx context.Context, user string, req *pb.ReadRequest, send func(*pb.Page) error) error {
	p := t.config.sparePagers.Take()
	p.user, p.send, p.maxRows = user, send, req.MaxRows
	err := p.read(ctx, t, req)
	if cap(p.page.Bytes()) <= largestPage {
		p.page.Reset()
		*p = pager{page: p.page, through: p.through[:0]}
		t.config.sparePagers.Put(p)
	}
	return err
}

func (p *pager) read(ctx context.Context, t *Tablet, req *pb.ReadRequest) (err error) {
	var columns entry.Columns
	if !filter.PassesAll(req.Filter) {
		if p.Filter, err = t.schema().compile(p.user, req.Filter); err != nil {
			return err
		}
		columns = p.Columns
	}
	for i, rows := range req.Ranges {
		if req.Reverse {
			rows = req.Ranges[len(req.Ranges)-1-i]
		}
		s := entry.Selection{Start: rows.Start, End: rows.End, Reverse: req.Reverse, Columns: columns}
		for !p.satisfied() && !entry.Beyond(s.Start, s.End) {
			if p.full() {
				if err := p.turn(false, false); err != nil {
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
	p.through = p.through[:0]
	return p.turn(false, true)
}

// A pager is a read in progress.
type pager struct {
	sieve         // whose Filter is nil if all cells pass
	user          string
	send          func(*pb.Page) error
	rows, maxRows uint64

	page    wire.PageWriter
	message pb.Page
	rowSize int // so far, in this page and those before
	work    int
	through []byte // the last row that was finished in this page
}

func (p *pager) satisfied() bool { return p.maxRows > 0 && p.rows == p.maxRows }

func (p *pager) full() bool {
	return len(p.through) > 0 && (p.page.Len() >= pageSize || p.work >= pageWork)
}

func (p *pager) turn(open, last bool) error {
	m := &p.message
	m.Cells, m.Open, m.Last, m.Through, m.RowsSeen, m.CellsSeen = p.page.Bytes(), open, last, p.through, p.rowsSeen, p.cellsSeen
	err := p.send(m)
	p.page.Reset()
	p.through, p.work, p.rowsSeen, p.cellsSeen = p.through[:0], 0, 0, 0
	return err
}

// fill adds rows until the page is full, and then takes them out of s. It reports
// false if s ran out first.
func (p *pager) fill(ctx context.Context, t *Tablet, s *entry.Selection) (more bool, err error) {
	if err := ctx.Err(); err != nil {
		return false, err
	}
	v, err := t.view(*s, &p.user, retained)
	if err != nil {
		return false, err
	}
	defer v.close()
	add := func(c *filter.Cell) error {
		return p.add(v.Row(), c.Family, c.Qualifier, c.Timestamp, c.Label, c.Value)
	}
	for counted := 0; v.NextRow(); {
		if p.rowSize = 0; p.Filter == nil {
			err = p.addRow(&v.Reader)
		} else {
			err = p.sift(ctx, &v.Reader, add)
		}
		if err != nil {
			return false, err
		} else if p.rowSize > 0 {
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

// addRow is sift for a read with no filter.
func (p *pager) addRow(r *entry.Reader) error {
	for k := r.Next(); k != nil; k = r.Next() {
		value := r.Value()
		if r.Err() != nil {
			break
		}
		if p.cellsSeen++; p.rowSize == 0 {
			p.rowsSeen++
		}
		if err := p.add(k.Row, k.Family, k.Qualifier, k.Timestamp, "", value); err != nil {
			return err
		}
	}
	return r.Err()
}

func (p *pager) add(row, family, qualifier []byte, timestamp int64, label string, value []byte) error {
	if p.rowSize > 0 && p.page.Len() >= largestPage {
		if err := p.turn(true, false); err != nil {
			return err
		}
	}
	before := p.page.Len()
	p.page.Add(row, family, qualifier, timestamp, label, value)
	if p.rowSize += p.page.Len() - before; p.rowSize > table.MaxRowSize {
		return fmt.Errorf("%w: row %.80q is over the limit of %d bytes; read it in parts, with filters", wire.ErrPrecondition, row, table.MaxRowSize)
	}
	return nil
}
