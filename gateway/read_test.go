package gateway

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	data "cloud.google.com/go/bigtable/apiv2/bigtablepb"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/testkit"
)

func TestRowSetsForwardAndInReverse(t *testing.T) {
	t.Parallel()
	s := plainRig(t, 1).newTable(t, "b", "d")
	for row := range strings.FieldsSeq("a b c d e") {
		testkit.Must(t, s.mutate(row, set("f", "1", 0, ""), set("f", "2", 0, "")))
	}
	for rows, keys := range map[string]string{
		``: "a b c d e", `row_ranges {}`: "a b c d e", `row_keys: ["e", "a", "x", "a", ""]`: "a e", `row_keys: ""`: "",
		`row_ranges {start_key_closed: "b" end_key_open: "d"}`:                          "b c",
		`row_ranges {start_key_open: "b" end_key_closed: "d"}`:                          "c d",
		`row_ranges {start_key_open: "c" end_key_open: ""}`:                             "d e",
		`row_ranges {start_key_closed: "c" end_key_closed: "c"}`:                        "c",
		`row_ranges {start_key_open: "c" end_key_open: "c"}`:                            "",
		`row_keys: "b" row_ranges [{end_key_closed: "b"}, {start_key_closed: "d"}]`:     "a b d e",
		`row_ranges [{start_key_closed: "b"}, {start_key_open: "a" end_key_open: "d"}]`: "b c d e",
	} {
		for _, reversed := range []bool{false, true} {
			keys, want := strings.Fields(keys), []string(nil)
			if reversed {
				slices.Reverse(keys)
			}
			for _, key := range keys {
				want = append(want, key+" f:1@0=", key+" f:2@0=")
			}
			s.expect(t, fmt.Sprintf("rows {%s} reversed: %v", rows, reversed), want...)
			s.expect(t, fmt.Sprintf("rows {%s} reversed: %v rows_limit: 2", rows, reversed), want[:min(len(want), 4)]...)
		}
	}
	expectCode(t, codes.InvalidArgument, map[string]error{
		"z to a":            errorOf(s.read(`rows {row_ranges {start_key_closed: "z" end_key_open: "a"}}`)),
		"z to a in reverse": errorOf(s.read(`rows {row_keys: "a" row_ranges {start_key_open: "z" end_key_closed: "a"}} reversed: true`)),
		"a negative limit":  errorOf(s.read(`rows_limit: -1`)),
	})
}

func TestDeletedRowsDoNotCountTowardsALimit(t *testing.T) {
	t.Parallel()
	s := plainRig(t, 1).newTable(t)
	for _, row := range []string{"r1", "r2", "r3", "r4"} {
		testkit.Must(t, s.mutate(row, set("f", "q", 0, "v")))
	}
	testkit.Must(t, s.mutate("r1", deleteRow))
	s.expect(t, "rows_limit: 2", "r2 f:q@0=v", "r3 f:q@0=v")
}

func TestEveryFilter(t *testing.T) {
	t.Parallel()
	s := plainRig(t, 1).newTable(t)
	testkit.Must(t, s.mutate("r", set("f", "a", 2000, "new"), set("f", "a", 1000, "old"), set("f", "b", 1000, "\xff\x80"), set("g", "a", 3000, "x\xff\x80")))
	testkit.Must(t, s.mutate("s\n", set("f", "", 0, "")))
	const a, b, c, d, e = "r f:a@2000=new", "r f:a@1000=old", "r f:b@1000=\xff\x80", "r g:a@3000=x\xff\x80", "s\n f:@0="
	const onlyG, onlyOld = `{family_name_regex_filter: "g"}`, `{value_regex_filter: "old"}`
	cases := []struct {
		filter string
		want   []string
	}{
		{``, []string{a, b, c, d, e}},
		{`pass_all_filter: true`, []string{a, b, c, d, e}},
		{`block_all_filter: true`, nil},
		{`row_key_regex_filter: ".*"`, []string{a, b, c, d}},
		{`row_key_regex_filter: "s\\C"`, []string{e}},
		{`row_sample_filter: 1e-300`, nil},
		{`row_sample_filter: 1`, []string{a, b, c, d, e}},
		{`family_name_regex_filter: "g"`, []string{d}},
		{`family_name_regex_filter: "g|absent"`, []string{d}},
		{`family_name_regex_filter: "absent.*"`, nil},
		{`column_qualifier_regex_filter: "b?"`, []string{c, e}},
		{`column_range_filter {family_name: "f"}`, []string{a, b, c, e}},
		{`column_range_filter {family_name: "f" start_qualifier_open: "" end_qualifier_open: "b"}`, []string{a, b}},
		{`column_range_filter {family_name: "f" start_qualifier_closed: "b" end_qualifier_closed: "b"}`, []string{c}},
		{`column_range_filter {family_name: "f" end_qualifier_open: ""}`, nil},
		{`timestamp_range_filter {start_timestamp_micros: 1000 end_timestamp_micros: 2000}`, []string{b, c}},
		{`timestamp_range_filter {start_timestamp_micros: 1001}`, []string{a, d}},
		{`value_regex_filter: "\xff\x80"`, []string{c}},
		{`value_regex_filter: ".."`, []string{c}},
		{`value_range_filter {start_value_closed: "new" end_value_open: "old"}`, []string{a}},
		{`value_range_filter {start_value_open: "new" end_value_closed: "old"}`, []string{b}},
		{`value_range_filter {end_value_closed: ""}`, []string{e}},
		{`value_bitmask_filter {mask: "\x01\x00\x00"}`, []string{b}},
		{`cells_per_row_offset_filter: 2`, []string{c, d}},
		{`cells_per_row_limit_filter: 2`, []string{a, b, e}},
		{`cells_per_column_limit_filter: 1`, []string{a, c, d, e}},
		{`strip_value_transformer: true`, []string{"r f:a@2000=", "r f:a@1000=", "r f:b@1000=", "r g:a@3000=", e}},
		{`apply_label_transformer: "l"`, []string{a + " l", b + " l", c + " l", d + " l", e + " l"}},
		{`chain {filters [{cells_per_column_limit_filter: 1}, ` + onlyOld + `]}`, nil},
		{`chain {filters [` + onlyOld + `, {cells_per_column_limit_filter: 1}]}`, []string{b}},
		{`interleave {filters [` + onlyG + `, ` + onlyOld + `, ` + onlyG + `]}`, []string{b, d, d}},
		{`condition {predicate_filter ` + onlyOld + ` true_filter ` + onlyG + ` false_filter {}}`, []string{d, e}},
		{`condition {predicate_filter ` + onlyOld + ` false_filter {}}`, []string{e}},
		{`condition {true_filter ` + onlyG + `}`, []string{d}},
		{`sink: true`, []string{a, b, c, d, e}},
		{`chain {filters [{interleave {filters [{}, {chain {filters [` + onlyOld + `, {sink: true}]}}]}}, ` + onlyG + `]}`, []string{b, d}},
	}
	untried := map[string]bool{}
	for fields, i := new(data.RowFilter).ProtoReflect().Descriptor().Fields(), 0; i < fields.Len(); i++ {
		untried[string(fields.Get(i).Name())] = true
	}
	for _, c := range cases {
		s.expect(t, "filter {"+c.filter+"}", c.want...)
		kind, _, _ := strings.Cut(c.filter, " ")
		delete(untried, strings.TrimSuffix(kind, ":"))
	}
	if len(untried) > 0 {
		t.Errorf("no case has %v", untried)
	}
}

// A filter is judged whether or not any row reaches it.
func TestBadFiltersAreRefused(t *testing.T) {
	t.Parallel()
	s := plainRig(t, 1).newTable(t)
	for want, filters := range map[codes.Code][]string{
		codes.NotFound: {
			`family_name_regex_filter: "absent"`, `column_range_filter {family_name: "absent"}`,
			`chain {filters [{block_all_filter: true}, {family_name_regex_filter: "absent"}]}`,
		},
		codes.InvalidArgument: {
			`pass_all_filter: false`, `block_all_filter: false`, `sink: false`, `strip_value_transformer: false`,
			`row_key_regex_filter: "("`, `value_regex_filter: "a)|(b"`, `family_name_regex_filter: "(?:f)"`,
			`row_sample_filter: 1.5`, `row_sample_filter: nan`, `value_bitmask_filter {}`,
			`cells_per_row_offset_filter: -1`, `cells_per_row_limit_filter: 0`, `cells_per_column_limit_filter: 0`,
			`timestamp_range_filter {start_timestamp_micros: 2000 end_timestamp_micros: 1000}`,
			`column_range_filter {family_name: "f" start_qualifier_closed: "z" end_qualifier_open: "a"}`,
			`value_range_filter {start_value_closed: "z" end_value_open: "a"}`,
			`apply_label_transformer: "Upper"`, `apply_label_transformer: "sixteen-letters-"`,
			`chain {filters [{apply_label_transformer: "a"}, {apply_label_transformer: "b"}]}`, `condition {true_filter {sink: true}}`,
		},
	} {
		for _, f := range filters {
			expectCode(t, want, map[string]error{
				"a read with " + f:        errorOf(s.read("filter {" + f + "}")),
				"an empty read with " + f: errorOf(s.read(`rows {row_ranges {start_key_open: "a" end_key_open: "a"}} filter {` + f + "}")),
				"the predicate " + f:      errorOf(s.check("r", "predicate_filter {"+f+"} false_mutations "+set("f", "q", 0, "v"))),
			})
		}
	}
	s.expect(t, "")
}

func TestRequestStatsComeLastAndOnlyIfAskedFor(t *testing.T) {
	t.Parallel()
	s := plainRig(t, 1).newTable(t, "b")
	for _, row := range []string{"a", "b", "c"} {
		testkit.Must(t, s.mutate(row, set("f", "1", 0, row), set("f", "2", 0, "other")))
	}
	for fields, want := range map[string]string{
		``:                                   `rows_seen_count: 3 rows_returned_count: 3 cells_seen_count: 6 cells_returned_count: 6`,
		`filter {value_regex_filter: "a|c"}`: `rows_seen_count: 3 rows_returned_count: 2 cells_seen_count: 6 cells_returned_count: 2`,
		`reversed: true rows_limit: 1`:       `rows_seen_count: 1 rows_returned_count: 1 cells_seen_count: 2 cells_returned_count: 2`,
		`rows {row_keys: "absent"}`:          ``,
	} {
		responses, err := s.responses(fields + " request_stats_view: REQUEST_STATS_FULL")
		testkit.Must(t, err)
		got := responses[len(responses)-1].RequestStats.GetFullReadStatsView()
		if !proto.Equal(got.GetReadIterationStats(), parse[data.ReadIterationStats]("%s", want)) || got.RequestLatencyStats.FrontendServerLatency.AsDuration() <= 0 {
			t.Errorf("{%s} has the stats %v, want %s", fields, got, want)
		}
		if responses, err = s.responses(fields); err != nil || slices.ContainsFunc(responses, func(r *data.ReadRowsResponse) bool { return r.RequestStats != nil }) {
			t.Errorf("{%s} gave %v, %v", fields, responses, err)
		}
	}
}

// announce returns s for a client that has the features of Google's.
func (s subject) announce(features *data.FeatureFlags) subject {
	encoded, _ := proto.Marshal(features)
	s.ctx = metadata.AppendToOutgoingContext(s.ctx, featuresHeader, base64.URLEncoding.EncodeToString(encoded))
	return s
}

func TestLongFruitlessScanSaysHowFarItHasGot(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	s := plainRig(t, 1).newTable(t)
	testkit.Must(t, s.fill(40_000, 1, 200))
	const nothingMatches = `filter {value_regex_filter: "x"}`
	responses, err := s.announce(&data.FeatureFlags{LastScannedRowResponses: true}).responses(nothingMatches)
	if err != nil || len(responses) == 0 || !bytes.HasPrefix(responses[0].LastScannedRowKey, []byte("row")) {
		t.Errorf("got %v, %v", responses, err)
	}
	if responses, err = s.responses(nothingMatches); err != nil || len(responses) > 0 {
		t.Errorf("a client that has not asked got %v, %v", responses, err)
	}
}

func rowKey(i int) []byte { return fmt.Appendf(nil, "row%08d", i) }

func (s subject) fill(rows, columns, valueSize int) error {
	var mutations []string
	for i := range columns {
		mutations = append(mutations, set("f", fmt.Sprint("field", i), 0, strings.Repeat("v", valueSize)))
	}
	req, each := entries(), s.mutation("", mutations...).Mutations
	for i := range rows {
		req.Entries = append(req.Entries, &data.MutateRowsRequest_Entry{RowKey: rowKey(i), Mutations: each})
	}
	results, err := s.bulk(req)
	if err == nil && slices.Max(results) != codes.OK {
		err = fmt.Errorf("an entry failed with %v", slices.Max(results))
	}
	return err
}

func noise(size int) []byte {
	value := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(value)
	return value
}

// setValues writes each value to a column of its own, in the row r.
func (s subject) setValues(values ...[]byte) *data.MutateRowRequest {
	req := s.mutation("r")
	for i, value := range values {
		req.Mutations = append(req.Mutations, &data.Mutation{Mutation: &data.Mutation_SetCell_{SetCell: &data.Mutation_SetCell{
			FamilyName: "f", ColumnQualifier: fmt.Append(nil, i), TimestampMicros: 1000, Value: value,
		}}})
	}
	return req
}

func TestLargeCellComesInChunks(t *testing.T) {
	t.Parallel()
	s, value := plainRig(t, 1).newTable(t), noise(10<<20)
	values := [][]byte{value, nil, value[:messageSize], value[:messageSize+1]}
	testkit.Must(t, errorOf(s.MutateRow(s.ctx, s.setValues(values...))))
	cells, err := s.read(`filter {apply_label_transformer: "l"}`)
	if err != nil || !slices.EqualFunc(cells, values, func(c cell, want []byte) bool { return c.value == string(want) && c.at == 1000 && c.label == "l" }) {
		t.Errorf("a client on gRPC's default limit read %d cells, %v", len(cells), err)
	}
}

func TestSampleRowKeysGivesTheEndOfEachTablet(t *testing.T) {
	t.Parallel()
	r := plainRig(t, 1)
	s := r.newTable(t, "t", "g", "n", "g")
	testkit.Must(t, s.mutate("h", set("f", "q", 0, strings.Repeat("v", 5000))))
	for rows, want := range map[string]string{
		``: "g n+ t+ +",
		`row_range {start_key_closed: "g" end_key_open: "p"}`:   "n+ p+",
		`row_range {start_key_closed: "a" end_key_closed: "n"}`: "g n+",
		`row_range {start_key_open: "u"}`:                       "",
	} {
		samples, err := s.samples(rows)
		var got []string // with a mark on those that come after the row
		for _, sample := range samples {
			got = append(got, string(sample.RowKey)+strings.Repeat("+", int(sample.OffsetBytes/5000)))
		}
		if err != nil || !slices.Equal(got, strings.Split(want, " ")) {
			t.Errorf("{%s} gave %v, %v; want %q", rows, samples, err, want)
		}
	}
}
