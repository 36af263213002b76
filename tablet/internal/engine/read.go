package engine

import (
	"bytes"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/tablet/internal/entry"
)

const (
	// A page ends with the row that reaches pageSize bytes.
	pageSize = 256 << 10

	// cellOverhead is about what a cell adds to a page besides its bytes.
	cellOverhead = 24
)

// view returns the tablet's live cells within bounds, as of this moment.
func (t *Tablet) view(bounds entry.Bounds) (cells entry.Iterator, done func(), err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed {
		return nil, nil, errClosed
	}
	files := t.files
	sources := append(make([]entry.Iterator, 0, len(files)+2), t.active.Iterate(bounds, t.applied))
	if t.frozen != nil {
		sources = append(sources, t.frozen.Iterate(bounds, t.applied))
	}
	for _, f := range files {
		f.users.Add(1)
		sources = append(sources, f.Iterate(bounds))
	}
	return entry.Live(entry.Merge(sources...)), func() { release(files...) }, nil
}

// Read returns the first page of the rows that req asks for.
func (t *Tablet) Read(req *pb.ReadRequest) (*pb.ReadReply, error) {
	cells, done, err := t.view(entry.Bounds{Start: req.Start, End: req.End})
	if err != nil {
		return nil, err
	}
	defer done()
	var (
		reply    pb.ReadReply
		row      *pb.Row
		last     *pb.Cell
		versions uint32
		size     int
	)
	for {
		e, err := cells.Next()
		if err != nil {
			return nil, err
		} else if e == nil {
			return &reply, nil
		}
		if row == nil || !bytes.Equal(e.Row, row.Key) {
			if size >= pageSize || req.MaxRows > 0 && len(reply.Rows) == int(req.MaxRows) {
				reply.More = true
				return &reply, nil
			}
			row, last = &pb.Row{Key: bytes.Clone(e.Row)}, nil
			reply.Rows = append(reply.Rows, row)
			size += len(e.Row)
		}
		switch {
		case last == nil || !inColumn(e, last.Family, last.Qualifier):
			last, versions = &pb.Cell{Family: string(e.Family), Qualifier: bytes.Clone(e.Qualifier)}, 1
		case versions == req.MaxVersions:
			continue
		default:
			last, versions = &pb.Cell{Family: last.Family, Qualifier: last.Qualifier}, versions+1
		}
		last.Timestamp, last.Value = e.Timestamp, e.Value
		row.Cells = append(row.Cells, last)
		size += cellOverhead + len(e.Family) + len(e.Qualifier) + len(e.Value)
	}
}

// latest returns the timestamp and value of a column's newest cell, or nil.
func (t *Tablet) latest(row []byte, family string, qualifier []byte) (*pb.Cell, error) {
	cells, done, err := t.view(entry.Bounds{Start: row, End: append(bytes.Clone(row), 0)})
	if err != nil {
		return nil, err
	}
	defer done()
	for {
		e, err := cells.Next()
		if e == nil || err != nil {
			return nil, err
		}
		if inColumn(e, family, qualifier) {
			return &pb.Cell{Timestamp: e.Timestamp, Value: e.Value}, nil
		}
	}
}

func inColumn(e *entry.Entry, family string, qualifier []byte) bool {
	return string(e.Family) == family && bytes.Equal(e.Qualifier, qualifier)
}
