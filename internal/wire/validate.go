package wire

import (
	"bytes"
	"cmp"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/table"
)

// ValidateRowKey checks a row key for the given table.
func ValidateRowKey(tableID uint64, size int) error {
	limit := table.MaxRowKeySize
	if tableID < metadata.FirstUserID {
		limit += metadata.KeyOverhead
	}
	if size == 0 || size > limit {
		return Invalid("a row key has %d bytes, not 1 to %d", size, limit)
	}
	return nil
}

// ValidateWrite checks all of req that does not depend on the schema, which only
// the tablet knows for certain.
func ValidateWrite(tableID uint64, req *pb.WriteRequest) error {
	if err := ValidateRowKey(tableID, len(req.Row)); err != nil {
		return err
	}
	n := max(len(req.Mutations), len(req.Otherwise)) + len(req.Updates)
	switch size := proto.Size(req); {
	case size > table.MaxWriteSize:
		return Invalid("a write of %d bytes is over the limit of %d", size, table.MaxWriteSize)
	case n == 0 || n > table.MaxMutations:
		return Invalid("a write has %d mutations, not 1 to %d", n, table.MaxMutations)
	case len(req.Updates) > 0 && (n > len(req.Updates) || req.Predicate != nil):
		return Invalid("updates stand alone")
	case len(req.Otherwise) > 0 && req.Predicate == nil:
		return Invalid("a write has an alternative but no predicate")
	}
	for _, branch := range [][]*pb.Mutation{req.Mutations, req.Otherwise} {
		for i, m := range branch {
			if err := validateMutation(m); err != nil {
				return fmt.Errorf("mutation %d: %w", i, err)
			}
		}
	}
	for i, u := range req.Updates {
		if u.Change == nil {
			return Invalid("update %d neither adds nor appends", i)
		}
		if err := validateColumn(u.Family, u.Qualifier); err != nil {
			return fmt.Errorf("update %d: %w", i, err)
		}
	}
	return nil
}

func validateMutation(m *pb.Mutation) error {
	// Ignoring a field could delete more than the caller had in mind.
	unused := m.Timestamp != 0 || len(m.Value) > 0
	switch m.Kind {
	case pb.Mutation_KIND_SET, pb.Mutation_KIND_ADD:
		if m.Timestamp < int64(table.ServerTime) {
			return Invalid("the timestamp %d is negative", m.Timestamp)
		} else if err := ValidateValue(len(m.Value)); err != nil {
			return err
		} else if m.Kind == pb.Mutation_KIND_ADD && len(m.Value) != 8 {
			return Invalid("an aggregate takes integers of 8 bytes, not %d", len(m.Value))
		}
		unused = m.Times != nil
	case pb.Mutation_KIND_DELETE_COLUMN:
	case pb.Mutation_KIND_DELETE_FAMILY:
		unused = unused || m.Times != nil || len(m.Qualifier) > 0
	case pb.Mutation_KIND_DELETE_ROW:
		unused = unused || m.Times != nil || len(m.Qualifier) > 0 || m.Family != ""
	default:
		return Invalid("unknown kind %d", m.Kind)
	}
	if unused {
		return Invalid("it sets a field that its kind does not use")
	}
	if m.Kind == pb.Mutation_KIND_DELETE_ROW {
		return nil
	}
	return cmp.Or(ValidateTimes(m.Times), validateColumn(m.Family, m.Qualifier))
}

// ValidateValue checks the size of a cell's value.
func ValidateValue(size int) error {
	if size > table.MaxValueSize {
		return Invalid("a value of %d bytes is over the limit of %d", size, table.MaxValueSize)
	}
	return nil
}

func validateColumn(family string, qualifier []byte) error {
	if len(qualifier) > table.MaxQualifierSize {
		return Invalid("a qualifier of %d bytes is over the limit of %d", len(qualifier), table.MaxQualifierSize)
	}
	if table.ValidateName(family) != nil {
		return NoFamily(family)
	}
	return nil
}

// ValidateTimes checks a range of timestamps.
func ValidateTimes(r *pb.TimeRange) error {
	if start, end := r.GetStart(), r.GetEnd(); start < 0 || end != 0 && end < start {
		return Invalid("the timestamps from %d to %d are not a range", start, end)
	}
	return nil
}

// ValidateRange checks a range of keys or values.
func ValidateRange(r *pb.Range) error {
	if start, end := r.GetStart(), r.GetEnd(); len(end) > 0 && bytes.Compare(end, start) < 0 {
		return Invalid("the range from %.80q to %.80q ends before it starts", start, end)
	}
	return nil
}

// ValidateRanges checks the ranges of a read.
func ValidateRanges(ranges []*pb.Range) error {
	if len(ranges) == 0 {
		return Invalid("a read has no range")
	}
	for i, r := range ranges {
		if err := ValidateRange(r); err != nil {
			return err
		}
		if i > 0 && (len(ranges[i-1].End) == 0 || bytes.Compare(r.Start, ranges[i-1].End) < 0) {
			return Invalid("range %d is not after the one before it", i)
		}
	}
	return nil
}

// ValidateTable checks a table that is to be stored.
func ValidateTable(t *pb.Table) error {
	if err := cmp.Or(table.ValidateName(t.Name), ImportSchema(t.Schema).Validate()); err != nil {
		return Invalid("%v", err)
	}
	if t.Format != metadata.Format || t.Id < metadata.FirstUserID {
		return Invalid("not a user's table of format %d", metadata.Format)
	}
	for i, split := range t.Splits {
		if err := ValidateRowKey(t.Id, len(split)); err != nil {
			return fmt.Errorf("split %d: %w", i, err)
		}
		if i > 0 && bytes.Compare(t.Splits[i-1], split) >= 0 {
			return Invalid("split %d is not after the one before it", i)
		}
	}
	// The master needs room to mark the table's progress, and to delete it.
	if size, limit := proto.Size(t), lock.MaxFileSize-256; size > limit && !t.Deleted {
		return Invalid("the schema, splits and unfinished drops take %d bytes, over the limit of %d", size, limit)
	}
	return nil
}

// ValidateFilterSize checks a filter's size and depth.
func ValidateFilterSize(f *pb.Filter) error {
	switch parts, depth := measure(f); {
	case depth > table.MaxDepth:
		return Invalid("a filter is nested more than %d deep", table.MaxDepth)
	case parts > table.MaxFilterParts:
		return Invalid("a filter has more than %d parts", table.MaxFilterParts)
	case proto.Size(f) > table.MaxWriteSize:
		return Invalid("a filter is over the limit of %d bytes", table.MaxWriteSize)
	}
	return nil
}

func measure(f *pb.Filter) (parts, depth int) {
	for _, part := range f.GetFilters() {
		p, d := measure(part)
		parts, depth = parts+p, max(depth, d)
	}
	return parts + 1, depth + 1
}
