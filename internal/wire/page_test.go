package wire

import (
	"encoding/binary"
	"reflect"
	"testing"

	"github.com/kilnsim/kiln/table"
)

func pack(rows []table.Row) []byte {
	var w PageWriter
	for _, row := range rows {
		for _, c := range row.Cells {
			w.Add([]byte(row.Key), []byte(c.Family), []byte(c.Qualifier), int64(c.Timestamp), c.Label, c.Value)
		}
	}
	return w.Take()
}

var sampleRows = []table.Row{
	{Key: "a", Cells: []table.Cell{
		{Family: "f", Timestamp: 1 << 62, Value: []byte("v"), Label: "x"},
		{Family: "f", Qualifier: "q", Value: []byte{}},
		{Family: "g", Value: []byte{0}},
	}},
	{Key: "a\x00", Cells: []table.Cell{{Family: "g", Value: []byte{}, Label: "x"}}},
}

func TestPageRoundTrip(t *testing.T) {
	data := pack(sampleRows)
	if got, err := ParsePage(data); err != nil || !reflect.DeepEqual(got, sampleRows) {
		t.Errorf("got %+v, %v", got, err)
	}
	if _, err := ParsePage(data[:len(data)-1]); err == nil {
		t.Error("a page that is cut short was taken")
	}
}

func FuzzParsePage(f *testing.F) {
	f.Add(pack(sampleRows))
	f.Fuzz(func(t *testing.T, data []byte) {
		rows, err := ParsePage(data)
		if err != nil {
			return
		}
		for i, row := range rows {
			if row.Key == "" || i > 0 && row.Key == rows[i-1].Key {
				return // no server sends these
			}
		}
		if again, err := ParsePage(pack(rows)); err != nil || !reflect.DeepEqual(again, rows) {
			t.Errorf("%+v came back as %+v, %v", rows, again, err)
		}
	})
}

func TestTimestampIsAVarint(t *testing.T) {
	for bit := range 64 {
		for _, at := range []uint64{1 << bit, 1<<bit - 1, 1<<49 | 1<<bit, 0x9e3779b97f4a7c15 >> bit} {
			var room [binary.MaxVarintLen64]byte
			if got, want := room[:putTimestamp(room[:], at)], binary.AppendUvarint(nil, at); !reflect.DeepEqual(got, want) {
				t.Errorf("%#x is written as %x, not %x", at, got, want)
			}
		}
	}
}
