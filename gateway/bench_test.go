package gateway

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	data "cloud.google.com/go/bigtable/apiv2/bigtablepb"

	"github.com/kilnsim/kiln/internal/testkit"
)

// BenchmarkCalls has 32 callers share one connection, to Kiln and to Google's emulator, which keeps
// nothing on disk. A row has ten cells of 100 bytes. Callers and servers share the machine.
func BenchmarkCalls(b *testing.B) {
	const callers, rows, columns, valueSize = 32, 10_000, 10, 100
	r := plainRig(b, 1)
	ours := r.newTable(b)
	theirs := ours.through(emulator(b))
	testkit.Must(b, theirs.create(usualTable))
	testkit.Must(b, ours.fill(rows, columns, valueSize))
	testkit.Must(b, theirs.fill(rows, columns, valueSize))
	testkit.Must(b, r.native.Table(ours.id()).Flush(ours.ctx))

	read := func(s subject, set *data.RowSet, want int) error {
		responses, err := all(s.ReadRows(s.ctx, &data.ReadRowsRequest{TableName: s.name, Rows: set}))
		for _, response := range responses {
			want -= len(response.Chunks)
		}
		if err == nil && want != 0 {
			err = fmt.Errorf("%d cells are missing", want)
		}
		return err
	}
	change := ours.mutation("", set("f", "field0", 0, strings.Repeat("w", valueSize))).Mutations
	for _, c := range []struct {
		name string
		call func(s subject, row int) error
	}{
		{"read", func(s subject, row int) error { return read(s, &data.RowSet{RowKeys: [][]byte{rowKey(row)}}, columns) }},
		{"scan100", func(s subject, row int) error {
			return read(s, &data.RowSet{RowRanges: []*data.RowRange{{
				StartKey: &data.RowRange_StartKeyClosed{StartKeyClosed: rowKey(row)}, EndKey: &data.RowRange_EndKeyOpen{EndKeyOpen: rowKey(row + 100)},
			}}}, 100*columns)
		}},
		{"write", func(s subject, row int) error {
			return errorOf(s.MutateRow(s.ctx, &data.MutateRowRequest{TableName: s.name, RowKey: rowKey(row), Mutations: change}))
		}},
	} {
		for i, s := range []subject{ours, theirs} {
			b.Run(c.name+[]string{"/kiln", "/emulator"}[i], func(b *testing.B) {
				b.ReportAllocs()
				var made atomic.Int64
				var calling sync.WaitGroup
				for range callers {
					calling.Go(func() {
						for made.Add(1) <= int64(b.N) && !b.Failed() {
							if err := c.call(s, rand.N(rows-100)); err != nil {
								b.Error(err)
							}
						}
					})
				}
				calling.Wait()
			})
		}
	}
}
