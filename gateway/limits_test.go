package gateway

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	admin "cloud.google.com/go/bigtable/admin/apiv2/adminpb"
	data "cloud.google.com/go/bigtable/apiv2/bigtablepb"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/testkit"
)

func TestEachLimitIsExact(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	r := plainRig(t, 1)
	s, x := r.newTable(t), func(n int) string { return strings.Repeat("x", n) }
	good := set("f", "q", 0, "v")
	many := func(n int) []*data.Mutation { return slices.Repeat(s.mutation("r", good).Mutations, n) }
	for _, c := range []struct {
		what  string
		limit int
		try   func(n int) error
	}{
		{"the row key of MutateRow", 4 << 10, func(n int) error { return s.mutate(x(n), good) }},
		{"the row key of an entry", 4 << 10, func(n int) error { return s.entry(x(n), good) }},
		{"the row key of CheckAndMutateRow", 4 << 10, func(n int) error { return errorOf(s.check(x(n), "true_mutations "+good)) }},
		{"the row key of ReadModifyWriteRow", 4 << 10, func(n int) error { return errorOf(s.update(x(n), increment("f", "n", 1))) }},
		{"a split", 4 << 10, func(n int) error { return r.table(s.ctx, fmt.Sprint("split", n)).create("", x(n)) }},
		{"a prefix to drop", 4 << 10, func(n int) error { return s.drop(fmt.Sprintf("row_key_prefix: %q", x(n))) }},
		{"a qualifier", 16 << 10, func(n int) error { return s.mutate("r", set("f", x(n), 0, "v")) }},
		{"the qualifier of a rule", 16 << 10, func(n int) error { return errorOf(s.update("counter", increment("f", x(n), 1))) }},
		{"mutations", 100_000, func(n int) error {
			return errorOf(s.MutateRow(s.ctx, &data.MutateRowRequest{TableName: s.name, RowKey: []byte("z"), Mutations: many(n)}))
		}},
		{"mutations in all the entries", 100_000, func(n int) error {
			return errorOf(s.bulk(entries(s.mutation("y", good), &data.MutateRowRequest{RowKey: []byte("z"), Mutations: many(n - 1)})))
		}},
		{"mutations in a branch", 100_000, func(n int) error {
			return errorOf(s.CheckAndMutateRow(s.ctx, &data.CheckAndMutateRowRequest{TableName: s.name, RowKey: []byte("absent"), TrueMutations: many(n), FalseMutations: many(1)}))
		}},
		{"rules", 100_000, func(n int) error {
			rules := slices.Repeat([]*data.ReadModifyWriteRule{parse[data.ReadModifyWriteRule](`family_name: "g" increment_amount: 1`)}, n)
			return errorOf(s.ReadModifyWriteRow(s.ctx, &data.ReadModifyWriteRowRequest{TableName: s.name, RowKey: []byte("r"), Rules: rules}))
		}},
		{"the size of a filter", 20480, func(n int) error {
			filter := fmt.Sprintf(`value_range_filter {start_value_closed: %q}`, x(n-8))
			if size := proto.Size(parse[data.RowFilter]("%s", filter)); size != n {
				return fmt.Errorf("the filter has %d bytes", size)
			}
			return errorOf(s.read("rows_limit: 1 filter {" + filter + "}"))
		}},
		{"the depth of a filter", 20, func(n int) error {
			return errorOf(s.read("rows_limit: 1 filter {" + strings.Repeat("chain {filters {} filters {", n-1) + strings.Repeat("}}", n-1) + "}"))
		}},
		{"a table's id", 50, func(n int) error { return r.table(s.ctx, x(n)).create("") }},
		{"a family's name", 64, func(n int) error { return s.modify(fmt.Sprintf(`{id: %q create {}}`, x(n))) }},
		{"a GC rule", 500, func(n int) error {
			long := n - 3 - 4*124 // rules that take five bytes, not four
			rule := "union {" + strings.Repeat("rules {max_num_versions: 1} ", 124-long) + strings.Repeat("rules {max_num_versions: 200} ", long) + "}"
			if size := proto.Size(parse[admin.GcRule]("%s", rule)); size != n {
				return fmt.Errorf("the rule has %d bytes", size)
			}
			return s.modify(`{id: "g" update {gc_rule {` + rule + `}}}`)
		}},
	} {
		expectCode(t, codes.OK, map[string]error{c.what + " at the limit": c.try(c.limit)})
		expectCode(t, codes.InvalidArgument, map[string]error{c.what + " past the limit": c.try(c.limit + 1)})
	}
}

func TestLargestCellRequestAndRow(t *testing.T) {
	testkit.Long(t)
	r := plainRig(t, 1)
	s, value := r.newTable(t), noise(100<<20+1)
	write := func(req *data.MutateRowRequest) error { return errorOf(s.MutateRow(s.ctx, req)) }
	expectCode(t, codes.InvalidArgument, map[string]error{"a cell past the limit": write(s.setValues(value))})

	largest, rest := value[:100<<20], 56<<20
	rest -= proto.Size(s.setValues(largest, largest, value[:rest])) - 256<<20
	expectCode(t, codes.ResourceExhausted, map[string]error{"a request past the limit": write(s.setValues(largest, largest, value[:rest+1]))})
	values := [][]byte{largest, largest, value[:rest]}
	testkit.Must(t, write(s.setValues(values...)))
	testkit.Must(t, r.native.Table(s.id()).Flush(s.ctx))
	cells, err := s.read("")
	if err != nil || !slices.EqualFunc(cells, values, func(c cell, want []byte) bool { return c.value == string(want) }) {
		t.Errorf("the largest row came back as %d cells, %v", len(cells), err)
	}

	testkit.Must(t, s.mutate("r", set("g", "q", 0, strings.Repeat("v", 200))))
	expectCode(t, codes.FailedPrecondition, map[string]error{"a row past the limit": errorOf(s.read(""))})
	s.expect(t, `filter {family_name_regex_filter: "g"}`, "r g:q@0="+strings.Repeat("v", 200))
}
