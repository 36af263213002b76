package gateway

import (
	"regexp/syntax"
	"strings"

	"cloud.google.com/go/bigtable/apiv2/bigtablepb"
	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/table"
)

// importFilter checks only what a table.Filter cannot express. The cluster checks the rest.
func importFilter(f *bigtablepb.RowFilter) (table.Filter, error) {
	if size := proto.Size(f); size > maxFilterSize {
		return table.Filter{}, invalid("a filter of %d bytes is over the limit of %d", size, maxFilterSize)
	}
	return importPart(f)
}

func importPart(filter *bigtablepb.RowFilter) (table.Filter, error) {
	switch f := filter.GetFilter().(type) {
	case *bigtablepb.RowFilter_Chain_:
		parts, err := importEach(f.Chain.GetFilters(), importPart)
		return table.Chain(parts...), err
	case *bigtablepb.RowFilter_Interleave_:
		parts, err := importEach(f.Interleave.GetFilters(), importPart)
		return table.Interleave(parts...), err
	case *bigtablepb.RowFilter_Condition_:
		return importCondition(f.Condition)
	case *bigtablepb.RowFilter_Sink:
		return table.Sink(), mustBeTrue("sink", f.Sink)
	case *bigtablepb.RowFilter_PassAllFilter:
		return table.PassAll(), mustBeTrue("pass_all_filter", f.PassAllFilter)
	case *bigtablepb.RowFilter_BlockAllFilter:
		return table.BlockAll(), mustBeTrue("block_all_filter", f.BlockAllFilter)
	case *bigtablepb.RowFilter_StripValueTransformer:
		return table.StripValues(), mustBeTrue("strip_value_transformer", f.StripValueTransformer)
	case *bigtablepb.RowFilter_RowKeyRegexFilter:
		return table.RowKeyMatches(string(f.RowKeyRegexFilter)), nil
	case *bigtablepb.RowFilter_RowSampleFilter:
		return table.Sample(f.RowSampleFilter), nil
	case *bigtablepb.RowFilter_FamilyNameRegexFilter:
		return importFamilyPattern(f.FamilyNameRegexFilter)
	case *bigtablepb.RowFilter_ColumnQualifierRegexFilter:
		return table.QualifierMatches(string(f.ColumnQualifierRegexFilter)), nil
	case *bigtablepb.RowFilter_ColumnRangeFilter:
		qualifiers, err := importColumnRange(f.ColumnRangeFilter)
		return table.Columns(f.ColumnRangeFilter.GetFamilyName(), qualifiers), err
	case *bigtablepb.RowFilter_TimestampRangeFilter:
		return table.During(importTimes(f.TimestampRangeFilter)), nil
	case *bigtablepb.RowFilter_ValueRegexFilter:
		return table.ValueMatches(string(f.ValueRegexFilter)), nil
	case *bigtablepb.RowFilter_ValueRangeFilter:
		values, err := importValueRange(f.ValueRangeFilter)
		return table.ValueIn(values), err
	case *bigtablepb.RowFilter_ValueBitmaskFilter:
		if len(f.ValueBitmaskFilter.GetMask()) == 0 {
			return table.Filter{}, invalid("value_bitmask_filter has no mask")
		}
		return table.ValueHasBits(f.ValueBitmaskFilter.GetMask()), nil
	case *bigtablepb.RowFilter_CellsPerRowOffsetFilter:
		return table.SkipCells(int(f.CellsPerRowOffsetFilter)), nil
	case *bigtablepb.RowFilter_CellsPerRowLimitFilter:
		return table.FirstCells(int(f.CellsPerRowLimitFilter)), nil
	case *bigtablepb.RowFilter_CellsPerColumnLimitFilter:
		return table.Newest(int(f.CellsPerColumnLimitFilter)), nil
	case *bigtablepb.RowFilter_ApplyLabelTransformer:
		return table.Label(f.ApplyLabelTransformer), nil
	}
	return table.PassAll(), nil
}

func importEach[From, To any](from []From, convert func(From) (To, error)) (to []To, err error) {
	if len(from) > 0 {
		to = make([]To, len(from))
	}
	for i := 0; i < len(from) && err == nil; i++ {
		to[i], err = convert(from[i])
	}
	return to, err
}

func mustBeTrue(field string, value bool) error {
	if !value {
		return invalid("%s must be true if it is set", field)
	}
	return nil
}

// importCondition takes a missing predicate to pass every cell, and a missing branch none.
func importCondition(c *bigtablepb.RowFilter_Condition) (table.Filter, error) {
	parts, err := importEach([]*bigtablepb.RowFilter{c.GetPredicateFilter(), c.GetTrueFilter(), c.GetFalseFilter()}, importPart)
	if c.GetTrueFilter() == nil {
		parts[1] = table.BlockAll()
	}
	if c.GetFalseFilter() == nil {
		parts[2] = table.BlockAll()
	}
	return table.If(parts[0], parts[1], parts[2]), err
}

// importFamilyPattern takes a pattern that is only a name to name that family, which
// must then exist.
func importFamilyPattern(pattern string) (table.Filter, error) {
	if strings.Contains(pattern, ":") {
		return table.Filter{}, invalid("family_name_regex_filter must not contain ':'")
	}
	if re, err := syntax.Parse(pattern, syntax.Perl); err == nil && re.Op == syntax.OpLiteral && re.Flags&syntax.FoldCase == 0 {
		return table.Columns(string(re.Rune), table.Range{}), nil
	}
	return table.FamilyMatches(pattern), nil
}
