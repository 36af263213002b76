package gateway

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	data "cloud.google.com/go/bigtable/apiv2/bigtablepb"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/testkit"
)

func deleteTimes(family, qualifier string, start, end int64) string {
	return fmt.Sprintf(`{delete_from_column {family_name: %q column_qualifier: %+q time_range {start_timestamp_micros: %d end_timestamp_micros: %d}}}`,
		family, qualifier, start, end)
}

const deleteRow = `{delete_from_row {}}`

// eachWay sends some mutations by every call that takes them, and in the branch that is not taken.
func (s subject) eachWay(row string, mutations ...string) map[string]error {
	what := fmt.Sprintf(" of %.200s", list(mutations...))
	return map[string]error{
		"MutateRow" + what:       s.mutate(row, mutations...),
		"MutateRows" + what:      s.entry(row, mutations...),
		"true_mutations" + what:  errorOf(s.check(row, "true_mutations "+list(mutations...))),
		"false_mutations" + what: errorOf(s.check(row, "false_mutations "+list(mutations...))),
	}
}

func TestUnknownFamilyIsNotFoundAndNothingIsWritten(t *testing.T) {
	t.Parallel()
	s := plainRig(t, 1).newTable(t)
	for _, bad := range []string{
		set("h", "q", 0, "v"), set("", "q", 0, "v"), add("h", "q", 0, 1), toCell("merge", "h", "q", 0, ""),
		deleteTimes("h", "q", 0, 0), `{delete_from_family {family_name: "h"}}`,
	} {
		expectCode(t, codes.NotFound, s.eachWay("r", set("f", "q", 0, "v"), bad))
	}
	for _, err := range []error{s.mutate("r", set("h", "q", 0, "v")), errorOf(s.update("r", increment("f", "q", 1), increment("h", "q", 1)))} {
		if !strings.Contains(fmt.Sprint(err), "NotFound desc = Requested column family not found") {
			t.Errorf("%v lacks the text that clients look for", err)
		}
	}
	s.expect(t, "")
}

func TestBadWritesAreRefusedWhole(t *testing.T) {
	t.Parallel()
	s := plainRig(t, 1).newTable(t)
	testkit.Must(t, s.mutate("r", set("f", "text", 3000, "abc")))
	for _, bad := range []string{
		deleteTimes("f", "text", 5000, 2000), deleteTimes("f", "absent", 5000, 2000), deleteTimes("f", "text", -1000, 0),
		set("f", "q", 1500, "v"), add("sum", "q", 1500, 1), deleteTimes("f", "text", 1500, 0), deleteTimes("f", "text", 0, 3001),
		set("f", "q", -2, "v"), set("f", "q", -1000, "v"), `{}`,
		add("f", "q", 0, 1), set("sum", "q", 0, number(1)), toCell("add", "sum", "q", 0, ""),
		toCell("add", "sum", "q", 0, `string_value: "1"`), toCell("merge", "sum", "q", 0, `raw_value: "short"`),
		toCell("add", "sum", "q", 0, `int_value: 1 type {float64_type {}}`), `{add_to_cell {family_name: "sum" input {int_value: 1}}}`,
	} {
		expectCode(t, codes.InvalidArgument, s.eachWay("r", deleteRow, bad))
	}
	expectCode(t, codes.InvalidArgument, s.eachWay("r"))
	expectCode(t, codes.InvalidArgument, s.eachWay("", deleteRow))
	expectCode(t, codes.InvalidArgument, map[string]error{
		"no entries":              errorOf(s.bulk(entries())),
		"no rules":                errorOf(s.update("r")),
		"an empty rule":           errorOf(s.update("r", `{family_name: "f"}`)),
		"an increment of text":    errorOf(s.update("r", increment("f", "q", 1), increment("f", "text", 1))),
		"a rule for an aggregate": errorOf(s.update("r", increment("sum", "q", 1))),
	})
	s.expect(t, "", "r f:text@3000=abc")
}

func TestDeletesActInOrderOfArrival(t *testing.T) {
	t.Parallel()
	s := plainRig(t, 1).newTable(t)
	testkit.Must(t, s.mutate("r", set("f", "q", 1000, "a"), set("f", "q", 2000, "b"), set("f", "q", 3000, "c"), set("g", "q", 0, "d")))
	testkit.Must(t, s.mutate("r", deleteTimes("f", "q", 2000, 3000), deleteTimes("f", "q", 1000, 1000)))
	s.expect(t, "", "r f:q@3000=c", "r f:q@1000=a", "r g:q@0=d")
	testkit.Must(t, s.mutate("r", `{delete_from_family {family_name: "f"}}`, set("f", "q", 0, "older")))
	s.expect(t, "", "r f:q@0=older", "r g:q@0=d")
	testkit.Must(t, s.mutate("r", set("f", "z", 0, "masked"), deleteRow))
	s.expect(t, "")
}

func TestTimestampsFollowTheGranularity(t *testing.T) {
	t.Parallel()
	r := plainRig(t, 1)
	millis, micros := r.newTable(t), r.table(t.Context(), "micros")
	testkit.Must(t, micros.create(usualTable+" granularity: MICROS"))
	generated := `{set_cell {family_name: "f" timestamp_micros: 1999} timestamp_origin: CLIENT_AUTO_GENERATED}`
	testkit.Must(t, millis.mutate("r", generated))
	millis.expect(t, "", "r f:@1000=")
	testkit.Must(t, micros.mutate("r", generated, set("f", "", 1, "")))
	micros.expect(t, "", "r f:@1999=", "r f:@1=")

	before := time.Now().Truncate(time.Millisecond).UnixMicro()
	testkit.Must(t, millis.mutate("r", deleteRow, set("f", "q", -1, "v")))
	testkit.Must(t, errorOf(millis.update("r", increment("g", "q", 1))))
	cells, err := millis.read("")
	if err != nil || len(cells) != 2 || slices.ContainsFunc(cells, func(c cell) bool { return c.at < before || c.at%1000 != 0 }) {
		t.Errorf("the server's timestamps, from %d on, are %q, %v", before, cells, err)
	}
}

func TestAggregates(t *testing.T) {
	t.Parallel()
	r := plainRig(t, 1)
	s := r.newTable(t)
	for _, family := range []string{"sum", "min", "max"} {
		testkit.Must(t, s.mutate("r", add(family, "q", 1000, 5), add(family, "q", 2000, -4), add(family, "q", 1000, -2)))
		testkit.Must(t, r.native.Table(s.id()).Flush(t.Context()))
		testkit.Must(t, s.entry("r", toCell("merge", family, "q", 1000, fmt.Sprintf("raw_value: %+q", number(9))), toCell("merge", family, "q", 1000, "")))
	}
	s.expect(t, "", "r max:q@2000="+number(-4), "r max:q@1000="+number(9), "r min:q@2000="+number(-4), "r min:q@1000="+number(-2),
		"r sum:q@2000="+number(-4), "r sum:q@1000="+number(12))

	testkit.Must(t, s.mutate("r", add("sum", "q", 1000, 100), deleteRow, add("sum", "q", 1000, math.MaxInt64), add("sum", "q", 1000, 1)))
	s.expect(t, "", "r sum:q@1000="+number(math.MinInt64))

	var adders sync.WaitGroup
	for range 8 {
		adders.Go(func() {
			for range 10 {
				expectCode(t, codes.OK, map[string]error{"an addition": s.mutate("shared", add("sum", "q", 0, 1))})
			}
		})
	}
	adders.Wait()
	s.expect(t, `rows {row_keys: "shared"}`, "shared sum:q@0="+number(80))
}

func TestCheckAndMutate(t *testing.T) {
	t.Parallel()
	s := plainRig(t, 1).newTable(t)
	for i, c := range []struct {
		predicate string
		matched   bool
		value     string
	}{
		{"", false, "no"}, {"", true, "yes"},
		{`predicate_filter {value_regex_filter: "no"}`, false, "no"}, {`predicate_filter {value_regex_filter: "no"}`, true, "yes"},
	} {
		reply, err := s.check("r", c.predicate+" true_mutations "+set("f", "q", 0, "yes")+" false_mutations "+set("f", "q", 0, "no"))
		if err != nil || reply.PredicateMatched != c.matched {
			t.Errorf("step %d: %v, %v", i, reply, err)
		}
		s.expect(t, "", "r f:q@0="+c.value)
	}
}

func TestReadModifyWrite(t *testing.T) {
	t.Parallel()
	s := plainRig(t, 1).newTable(t)
	testkit.Must(t, s.mutate("r", set("f", "n", future, number(40)), set("g", "text", future, "a"), set("g", "untouched", 0, "")))
	got, err := s.update("r", `{family_name: "g" column_qualifier: "text" append_value: "b"}`, increment("f", "n", 3), increment("f", "n", -1))
	want := parse[data.ReadModifyWriteRowResponse](`row {key: "r" families [
		{name: "f" columns {qualifier: "n" cells {timestamp_micros: %d value: %+q}}},
		{name: "g" columns {qualifier: "text" cells {timestamp_micros: %[1]d value: "ab"}}}]}`, future, number(42))
	if err != nil || !proto.Equal(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
}

// future is after any time that a server will give, so an update of such a cell keeps its timestamp.
const future = 9_000_000_000_000_000

func TestEachEntryHasItsOwnResult(t *testing.T) {
	t.Parallel()
	r := plainRig(t, 1)
	s := r.newTable(t, "5")
	kinds := []*data.MutateRowRequest{s.mutation("", set("f", "q", 0, "v")), s.mutation("", set("h", "q", 0, "v")), s.mutation("", `{}`)}
	req, want := entries(), []codes.Code(nil)
	for i := range entriesAtOnce + 10 {
		req.Entries = append(req.Entries, &data.MutateRowsRequest_Entry{RowKey: fmt.Append(nil, i), Mutations: kinds[i%3].Mutations})
		want = append(want, []codes.Code{codes.OK, codes.NotFound, codes.InvalidArgument}[i%3])
	}
	if got, err := s.bulk(req); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %.100s, %v", fmt.Sprint(got), err)
	}
	if cells, err := s.read(""); err != nil || len(cells) != len(want)/3 {
		t.Errorf("%d cells were written, not %d: %v", len(cells), len(want)/3, err)
	}
	expectCode(t, codes.NotFound, map[string]error{"no table": errorOf(r.table(t.Context(), "absent").bulk(req))})
}
