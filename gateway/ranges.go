package gateway

import (
	"bytes"

	"cloud.google.com/go/bigtable/apiv2/bigtablepb"

	"github.com/kilnsim/kiln/table"
)

func importTimes(r *bigtablepb.TimestampRange) table.TimeRange {
	return table.TimeRange{Start: table.Timestamp(r.GetStartTimestampMicros()), End: table.Timestamp(r.GetEndTimestampMicros())}
}

// An interval is a range as the API gives it.
type interval struct {
	start, end                 []byte
	openStart, closedEnd, ends bool
}

// nothing is an empty range. One that ended at "" would have no end.
var nothing = table.Range{Start: "\x00", End: "\x00"}

func (in interval) toRange(what string) (table.Range, error) {
	if in.ends && bytes.Compare(in.start, in.end) > 0 {
		return nothing, invalid("the range of %s from %.80q to %.80q ends before it starts", what, in.start, in.end)
	}
	r := table.Range{Start: string(in.start), End: string(in.end)}
	if in.openStart {
		r.Start += "\x00"
	}
	if in.ends && in.closedEnd {
		r.End += "\x00"
	}
	if in.ends && r.End <= r.Start {
		return nothing, nil
	}
	return r, nil
}

// importRowRange takes an empty end for none, since no row has that key.
func importRowRange(r *bigtablepb.RowRange) (table.Range, error) {
	in := interval{start: r.GetStartKeyClosed(), end: r.GetEndKeyOpen()}
	if start, ok := r.GetStartKey().(*bigtablepb.RowRange_StartKeyOpen); ok {
		in.start, in.openStart = start.StartKeyOpen, true
	}
	if end, ok := r.GetEndKey().(*bigtablepb.RowRange_EndKeyClosed); ok {
		in.end, in.closedEnd = end.EndKeyClosed, true
	}
	in.ends = len(in.end) > 0
	return in.toRange("rows")
}

func importColumnRange(r *bigtablepb.ColumnRange) (table.Range, error) {
	in := interval{start: r.GetStartQualifierClosed(), end: r.GetEndQualifierOpen(), ends: r.GetEndQualifier() != nil}
	if start, ok := r.GetStartQualifier().(*bigtablepb.ColumnRange_StartQualifierOpen); ok {
		in.start, in.openStart = start.StartQualifierOpen, true
	}
	if end, ok := r.GetEndQualifier().(*bigtablepb.ColumnRange_EndQualifierClosed); ok {
		in.end, in.closedEnd = end.EndQualifierClosed, true
	}
	return in.toRange("columns")
}

func importValueRange(r *bigtablepb.ValueRange) (table.Range, error) {
	in := interval{start: r.GetStartValueClosed(), end: r.GetEndValueOpen(), ends: r.GetEndValue() != nil}
	if start, ok := r.GetStartValue().(*bigtablepb.ValueRange_StartValueOpen); ok {
		in.start, in.openStart = start.StartValueOpen, true
	}
	if end, ok := r.GetEndValue().(*bigtablepb.ValueRange_EndValueClosed); ok {
		in.end, in.closedEnd = end.EndValueClosed, true
	}
	return in.toRange("values")
}

// noRow holds only the empty key. Unlike an empty range, it is taken to a server, which
// checks the table, the filter and the user.
var noRow = table.Only("")

func importRowSet(rows *bigtablepb.RowSet) ([]table.Range, error) {
	ranges := make([]table.Range, 0, len(rows.GetRowKeys())+len(rows.GetRowRanges()))
	for _, key := range rows.GetRowKeys() {
		ranges = append(ranges, table.Only(string(key)))
	}
	for _, given := range rows.GetRowRanges() {
		r, err := importRowRange(given)
		if err != nil {
			return nil, err
		} else if r == nothing {
			r = noRow
		}
		ranges = append(ranges, r)
	}
	if len(ranges) == 0 {
		return []table.Range{{}}, nil
	}
	return ranges, nil
}
