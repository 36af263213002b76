package embedded

import (
	"bytes"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
)

// Set returns once a cell with no qualifier is durable. It copies its arguments, as decoding a request would.
func (t *Tablet) Set(row, value []byte) error { return t.write(row, setting(nil, bytes.Clone(value))) }

// SetColumns returns once some cells of a row are durable. It keeps their memory.
func (t *Tablet) SetColumns(row []byte, qualifiers, values [][]byte) error {
	mutations := make([]*pb.Mutation, len(values))
	for i := range mutations {
		mutations[i] = setting(qualifiers[i], values[i])
	}
	return t.write(row, mutations...)
}

func setting(qualifier, value []byte) *pb.Mutation {
	return &pb.Mutation{Kind: pb.Mutation_KIND_SET, Family: family, Qualifier: qualifier, Timestamp: int64(table.ServerTime), Value: value}
}

func (t *Tablet) write(row []byte, mutations ...*pb.Mutation) error {
	_, err := t.engine.Load().Write(t.ctx, "", &pb.WriteRequest{Row: bytes.Clone(row), Mutations: mutations})
	return err
}

// A Reader passes each cell that it reads to a function. It is for one goroutine at a time.
type Reader struct {
	tablet  *Tablet
	request pb.ReadRequest
	receive func(*pb.Page) error
	end     []byte
}

// NewReader returns a reader. The arguments of visit are valid only during the call.
func (t *Tablet) NewReader(visit func(row, qualifier, value []byte) error) *Reader {
	r := &Reader{tablet: t, receive: func(p *pb.Page) error { return eachCell(p.Cells, visit) }}
	r.request.Ranges = []*pb.Range{{}}
	return r
}

// Scan reads the rows from start up to end, which if empty has no bound.
func (r *Reader) Scan(start, end []byte) error { return r.read(start, end, nil) }

// Row reads one row.
func (r *Reader) Row(row []byte) error { return r.read(row, r.after(row), nil) }

// Column reads one column of one row.
func (r *Reader) Column(row, qualifier []byte) error {
	filter, err := wire.ExportFilter(table.Column(family, string(qualifier)))
	if err != nil {
		return err
	}
	return r.read(row, r.after(row), filter)
}

func (r *Reader) after(row []byte) []byte {
	r.end = append(append(r.end[:0], row...), 0)
	return r.end
}

func (r *Reader) read(start, end []byte, filter *pb.Filter) error {
	rows := r.request.Ranges[0]
	rows.Start, rows.End, r.request.Filter = start, end, filter
	return r.tablet.engine.Load().Read(r.tablet.ctx, "", &r.request, r.receive)
}
