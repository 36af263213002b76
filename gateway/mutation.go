package gateway

import (
	"encoding/binary"
	"slices"

	"cloud.google.com/go/bigtable/apiv2/bigtablepb"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/table"
)

// A rowChange is a MutateRowRequest, or an entry of a MutateRowsRequest.
type rowChange interface {
	GetRowKey() []byte
	GetMutations() []*bigtablepb.Mutation
	GetIdempotency() *bigtablepb.Idempotency
}

func importEntry(change rowChange) (client.Entry, error) {
	if err := checkRowKey(change.GetRowKey()); err != nil {
		return client.Entry{}, err
	}
	mutations, err := importEach(change.GetMutations(), importMutation)
	if err != nil {
		return client.Entry{}, err
	}
	// A token promises something only of aggregates, and ignoring it would count them twice.
	if len(change.GetIdempotency().GetToken()) > 0 && slices.ContainsFunc(mutations, func(m table.Mutation) bool { return m.Kind == table.KindAdd }) {
		return client.Entry{}, unimplemented("idempotency tokens")
	}
	return client.Entry{Row: string(change.GetRowKey()), Mutations: mutations}, nil
}

func effortOf(mutations []table.Mutation) (e effort) {
	for _, m := range mutations {
		e.size += len(m.Qualifier) + len(m.Value)
		e.once = e.once || m.Kind == table.KindAdd || m.Timestamp == table.ServerTime
	}
	return e
}

func importMutation(mutation *bigtablepb.Mutation) (out table.Mutation, err error) {
	switch m := mutation.GetMutation().(type) {
	case *bigtablepb.Mutation_SetCell_:
		set := m.SetCell
		out = table.SetAt(set.GetFamilyName(), string(set.GetColumnQualifier()), table.Timestamp(set.GetTimestampMicros()), set.GetValue())
	case *bigtablepb.Mutation_AddToCell_:
		out, err = importAdd(m.AddToCell)
	case *bigtablepb.Mutation_MergeToCell_:
		out, err = importMerge(m.MergeToCell)
	case *bigtablepb.Mutation_DeleteFromColumn_:
		column := m.DeleteFromColumn
		return table.DeleteVersions(column.GetFamilyName(), string(column.GetColumnQualifier()), importTimes(column.GetTimeRange())), nil
	case *bigtablepb.Mutation_DeleteFromFamily_:
		return table.DeleteFamily(m.DeleteFromFamily.GetFamilyName()), nil
	case *bigtablepb.Mutation_DeleteFromRow_:
		return table.DeleteRow(), nil
	default:
		return out, unset("mutation")
	}
	out.Inexact = mutation.GetTimestampOrigin() == bigtablepb.Mutation_CLIENT_AUTO_GENERATED
	return out, err
}

// A cellInput is an AddToCell or a MergeToCell. The state of a sum, a minimum or a
// maximum is just one more input.
type cellInput interface {
	GetFamilyName() string
	GetColumnQualifier() *bigtablepb.Value
	GetTimestamp() *bigtablepb.Value
	GetInput() *bigtablepb.Value
}

func importAdd(in cellInput) (table.Mutation, error) {
	add, err := importCell(in)
	if err != nil {
		return add, err
	}
	if t := in.GetInput().GetType(); t != nil && t.GetInt64Type() == nil && t.GetBytesType() == nil {
		return add, invalid("the type of the input to an aggregate must be int64_type or bytes_type")
	}
	switch input := in.GetInput().GetKind().(type) {
	case *bigtablepb.Value_IntValue:
		add.Value = binary.BigEndian.AppendUint64(nil, uint64(input.IntValue))
	case *bigtablepb.Value_RawValue:
		add.Value = input.RawValue
	case *bigtablepb.Value_BytesValue:
		add.Value = input.BytesValue
	default:
		err = invalid("the input to an aggregate must be an int_value, or its 8 bytes")
	}
	return add, err
}

// importMerge turns the merging of NULL, which has no effect, into the deletion of no
// timestamps. That still needs the family, and the right to write it.
func importMerge(in cellInput) (table.Mutation, error) {
	if in.GetInput().GetKind() != nil {
		return importAdd(in)
	}
	cell, err := importCell(in)
	return table.DeleteVersions(cell.Family, cell.Qualifier, table.TimeRange{Start: 1000, End: 1000}), err
}

func importCell(in cellInput) (table.Mutation, error) {
	qualifier, raw := in.GetColumnQualifier().GetKind().(*bigtablepb.Value_RawValue)
	at, rawTime := in.GetTimestamp().GetKind().(*bigtablepb.Value_RawTimestampMicros)
	if !raw || !rawTime {
		return table.Mutation{}, invalid("an aggregate's column_qualifier must be a raw_value, and its timestamp a raw_timestamp_micros")
	}
	return table.Mutation{Kind: table.KindAdd, Family: in.GetFamilyName(), Qualifier: string(qualifier.RawValue), Timestamp: table.Timestamp(at.RawTimestampMicros)}, nil
}

func importRule(rule *bigtablepb.ReadModifyWriteRule) (table.Update, error) {
	switch family, qualifier := rule.GetFamilyName(), string(rule.GetColumnQualifier()); r := rule.GetRule().(type) {
	case *bigtablepb.ReadModifyWriteRule_AppendValue:
		return table.Append(family, qualifier, r.AppendValue), nil
	case *bigtablepb.ReadModifyWriteRule_IncrementAmount:
		return table.Increment(family, qualifier, r.IncrementAmount), nil
	}
	return table.Update{}, unset("rule")
}

// exportUpdated returns the row of an update, which has one cell in each column.
func exportUpdated(row table.Row) *bigtablepb.Row {
	out := &bigtablepb.Row{Key: []byte(row.Key)}
	var family *bigtablepb.Family
	for _, c := range row.Cells {
		if family.GetName() != c.Family {
			family = &bigtablepb.Family{Name: c.Family}
			out.Families = append(out.Families, family)
		}
		family.Columns = append(family.Columns, &bigtablepb.Column{
			Qualifier: []byte(c.Qualifier), Cells: []*bigtablepb.Cell{{TimestampMicros: int64(c.Timestamp), Value: c.Value}},
		})
	}
	return out
}
