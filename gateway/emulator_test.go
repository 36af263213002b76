package gateway

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"

	data "cloud.google.com/go/bigtable/apiv2/bigtablepb"
	"cloud.google.com/go/bigtable/bttest"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/internal/testkit"
)

func emulator(tb testing.TB) *api {
	tb.Helper()
	server, err := bttest.NewServer("127.0.0.1:0", grpc.MaxRecvMsgSize(maxRequestSize))
	testkit.Must(tb, err)
	tb.Cleanup(server.Close)
	return dial(tb, server.Addr, insecure.NewCredentials())
}

// view is the result of a read, less what the API leaves open: the order of a row's
// families, and that of the copies of one cell.
func (s subject) view(fields string) string {
	cells, err := s.announce(&data.FeatureFlags{ReverseScans: true}).read(fields)
	if err != nil {
		return status.Code(err).String()
	}
	var lines []string
	for len(cells) > 0 {
		n := 1
		for n < len(cells) && cells[n].row == cells[0].row {
			n++
		}
		slices.SortStableFunc(cells[:n], func(a, b cell) int { return cmp.Compare(a.family, b.family) })
		for i := 0; i < n; {
			first, copies := cells[i], []string(nil)
			for ; i < n && cells[i].family == first.family && cells[i].qualifier == first.qualifier && cells[i].at == first.at; i++ {
				copies = append(copies, cells[i].String())
			}
			lines = append(lines, slices.Sorted(slices.Values(copies))...)
		}
		cells = cells[n:]
	}
	return strings.Join(lines, "; ")
}

// These are the known differences from Google's emulator, each with the rule in the API's
// comments that settles it. Both servers start with one cell. The random test keeps clear of these.
func TestWhereTheEmulatorDiffers(t *testing.T) {
	t.Parallel()
	const one, invalid = "r f:q@3000=v", "InvalidArgument"
	reading := func(fields string) func(subject) string { return func(s subject) string { return s.view(fields) } }
	filtering := func(filter string) func(subject) string { return reading("filter {" + filter + "}") }
	doing := func(call func(subject) error) func(subject) string {
		return func(s subject) string { return status.Code(call(s)).String() + ": " + s.view("") }
	}
	writing := func(mutations ...string) func(subject) string {
		return doing(func(s subject) error { return s.mutate("r", mutations...) })
	}
	r, other := plainRig(t, 1), emulator(t)
	for _, c := range []struct {
		rule           string
		ask            func(subject) string
		kiln, emulator string
	}{
		{"a row's mutations are atomic", writing(deleteRow, set("h", "q", 0, "")), "NotFound: " + one, "Unknown: "},
		{"every mutation needs its family", writing(`{delete_from_family {family_name: "h"}}`), "NotFound: " + one, "OK: " + one},
		{
			"an entry has its own status", doing(func(s subject) error { return s.entry("r", set("f", "q", 1, "")) }),
			invalid + ": " + one, "Internal: " + one,
		},
		{"a range is judged whatever the row holds", writing(deleteTimes("g", "q", 5000, 2000)), invalid + ": " + one, "OK: " + one},
		{"a range without its end may be empty", writing(deleteTimes("f", "q", 3000, 3000)), "OK: " + one, invalid + ": " + one},
		{"an aggregate takes only its input type", writing(set("sum", "q", 0, "x")), invalid + ": " + one, "OK: " + one + "; r sum:q@0=x"},
		{
			"a maximum is the greatest input, not the last", writing(deleteRow, add("max", "q", 0, 2), add("max", "q", 0, 1)),
			"OK: r max:q@0=" + number(2), "OK: r max:q@0=" + number(1),
		},
		{
			"a minimum is the least", writing(deleteRow, add("min", "q", 0, 1), add("min", "q", 0, 2)),
			"OK: r min:q@0=" + number(1), "OK: r min:q@0=" + number(2),
		},
		{"merging NULL is allowed", writing(toCell("merge", "sum", "q", 0, "")), "OK: " + one, "Unknown: " + one},
		{
			"one branch must have a mutation", doing(func(s subject) error { return errorOf(s.check("r", "")) }),
			invalid + ": " + one, "OK: " + one,
		},
		{"there must be a rule", doing(func(s subject) error { return errorOf(s.update("r")) }), invalid + ": " + one, "OK: " + one},
		{
			"a bad increment fails the whole request", func(s subject) string {
				return status.Code(errorOf(s.update("r", increment("g", "n", 1), increment("f", "q", 1)))).String() +
					fmt.Sprint(" ", strings.Count(s.view(""), "@"))
			}, invalid + " 1", "Unknown 2",
		},
		{
			"modifications are atomic", doing(func(s subject) error { return s.modify(`{id: "f" drop: true}`, `{id: "g" create {}}`) }),
			"AlreadyExists: " + one, "AlreadyExists: ",
		},
		{"a prefix cannot be empty", doing(func(s subject) error { return s.drop(`row_key_prefix: ""`) }), invalid + ": " + one, "OK: "},
		{"false drops nothing", doing(func(s subject) error { return s.drop(`delete_all_data_from_table: false`) }), "OK: " + one, "Unknown: " + one},
		{"a sink's cells skip later filters", filtering(`chain {filters [{sink: true}, {block_all_filter: true}]}`), one, ""},
		{"a mask must match", filtering(`value_bitmask_filter {mask: "\xff"}`), "", one},
		{"any pattern will do for a key", filtering(`row_key_regex_filter: ""`), "", invalid},
		{"a chain has no least length", filtering(`chain {filters {pass_all_filter: true}}`), one, invalid},
		{"1 is a probability", filtering(`row_sample_filter: 1`), one, invalid},
		{
			"stripping changes only the value", filtering(`chain {filters [{apply_label_transformer: "l"}, {strip_value_transformer: true}]}`),
			"r f:q@3000= l", "r f:q@3000=",
		},
		{"a chain has one label", filtering(`chain {filters [{apply_label_transformer: "a"}, {apply_label_transformer: "b"}]}`), invalid, one + " b"},
		{"a family's pattern has no colon", filtering(`family_name_regex_filter: "(?:f)"`), invalid, one},
		{"the empty key stands for the table's end", reading(`rows {row_ranges {end_key_closed: ""}}`), one, ""},
		// The API's comments are silent on these. The service refuses the first; the second can only be a mistake.
		{"a family that is named must exist", filtering(`family_name_regex_filter: "h"`), "NotFound", ""},
		{"no range ends before it starts", filtering(`value_range_filter {start_value_open: "z" end_value_open: "a"}`), invalid, ""},
	} {
		ours := r.newTable(t)
		theirs := ours.through(other)
		testkit.Must(t, cmp.Or(theirs.create(usualTable), ours.mutate("r", set("f", "q", 3000, "v")), theirs.mutate("r", set("f", "q", 3000, "v"))))
		if kiln, emulator := c.ask(ours), c.ask(theirs); kiln != c.kiln || emulator != c.emulator {
			t.Errorf("%s: Kiln gave %q and the emulator %q; want %q and %q", c.rule, kiln, emulator, c.kiln, c.emulator)
		}
	}
}

// A pair is one table on each server, and the source of requests to both.
type pair struct {
	*rapid.T
	ours, theirs subject
}

func oneOf[T any](p pair, choices ...T) T {
	return choices[rapid.IntRange(0, len(choices)-1).Draw(p.T, "choice")]
}

func (p pair) some(least, most int, draw func() string) (all []string) {
	for range rapid.IntRange(least, most).Draw(p.T, "count") {
		all = append(all, draw())
	}
	return all
}

func (p pair) row() string       { return oneOf(p, "a", "b", "a\x00", "b\xff", "c\n") }
func (p pair) family() string    { return oneOf(p, "f", "g", "f", "sum") }
func (p pair) qualifier() string { return oneOf(p, "q", "", "q\xff") }
func (p pair) value() string     { return oneOf(p, "a", "", "ab", "\xff\x80", "\n", number(7)) }
func (p pair) time() int64       { return oneOf[int64](p, 1000, 0, 2000, 3000) }

func (p pair) mutation() string {
	family, qualifier, at, n := p.family(), p.qualifier(), p.time(), oneOf[int64](p, 1, -5, 1<<62)
	switch kind := rapid.IntRange(0, 15).Draw(p.T, "kind"); {
	case kind == 10:
		return deleteRow
	case kind == 11:
		return fmt.Sprintf(`{delete_from_family {family_name: %q}}`, family)
	case kind == 12 || kind == 13:
		return deleteTimes(family, qualifier, at, oneOf(p, 0, at+1000, at+2000))
	case len(family) == 1:
		return set(family, qualifier, at, p.value())
	case kind%2 == 0:
		return add(family, qualifier, at, n)
	default:
		return toCell("merge", family, qualifier, at, fmt.Sprintf("raw_value: %+q", number(n)))
	}
}

// span gives the fields of a range, with each end open, closed or missing.
func (p pair) span(of string, draw func() string) (fields string) {
	a, b := draw(), draw()
	for _, end := range [][2]string{{"start", min(a, b)}, {"end", max(a, b)}} {
		if kind := oneOf(p, "closed", "open", ""); kind != "" {
			fields += fmt.Sprintf("%s_%s_%s: %+q ", end[0], of, kind, end[1])
		}
	}
	return fields
}

// filter draws one whose result the API fixes. So it counts a row's cells only within one
// family, and makes no copies that differ, of which a later count could take either.
func (p pair) filter(depth int, copied bool) string {
	part := func() string { return p.filter(depth-1, copied) }
	if depth > 0 {
		switch oneOf(p, "chain", "interleave", "condition", "leaf") {
		case "chain":
			return "{chain {filters " + list(p.some(2, 3, part)...) + "}}"
		case "interleave":
			copied = true
			return "{interleave {filters " + list(p.some(2, 3, part)...) + "}}"
		case "condition":
			return "{condition {predicate_filter " + part() + oneOf(p, " true_filter "+part(), "") + oneOf(p, " false_filter "+part(), "") + "}}"
		}
	}
	pattern, n, at := oneOf(p, ".*", "a|q", ".", "[^a]*", ".*\xff.?", "(?s).+"), oneOf(p, 1, 2, 3), p.time()
	leaves := []string{
		fmt.Sprintf(`{column_qualifier_regex_filter: %+q}`, pattern),
		fmt.Sprintf(`{cells_per_column_limit_filter: %d}`, n),
		fmt.Sprintf(`{value_regex_filter: %+q}`, pattern),
		fmt.Sprintf(`{row_key_regex_filter: %+q}`, pattern),
		fmt.Sprintf(`{family_name_regex_filter: %q}`, oneOf(p, "f", "f|g", "s..", ".*")),
		fmt.Sprintf(`{timestamp_range_filter {start_timestamp_micros: %d end_timestamp_micros: %d}}`, at, oneOf(p, 0, at, at+1, at+2000)),
		fmt.Sprintf(`{column_range_filter {family_name: %q %s}}`, p.family(), p.span("qualifier", p.qualifier)),
		fmt.Sprintf(`{value_range_filter {%s}}`, p.span("value", p.value)),
		fmt.Sprintf(`{chain {filters [{family_name_regex_filter: "f"}, {cells_per_row_%s_filter: %d}]}}`, oneOf(p, "limit", "offset"), n),
		`{pass_all_filter: true}`, `{block_all_filter: true}`,
	}
	if !copied {
		leaves = append(leaves, `{strip_value_transformer: true}`)
	}
	return oneOf(p, leaves...)
}

func (p pair) compare(ask func(subject) string) string {
	ours, theirs := ask(p.ours), ask(p.theirs)
	if ours != theirs {
		p.Fatalf("Kiln gave\n%q\nand the emulator\n%q", ours, theirs)
	}
	return ours
}

func (p pair) both(do func(subject) error) {
	testkit.Must(p, do(p.ours))
	testkit.Must(p, do(p.theirs))
}

func (p pair) write() {
	row, mutations := p.row(), p.some(1, 6, p.mutation)
	p.Logf("%q %s", row, mutations)
	send := oneOf(p, subject.mutate, subject.entry)
	p.both(func(s subject) error { return send(s, row, mutations...) })
}

// badWrite goes only to Kiln, since the emulator would apply a part of it.
func (p pair) badWrite() {
	bad := oneOf(p, set("h", "q", 0, ""), set("f", "q", 1, ""), deleteTimes("f", "q", 2000, 1000), add("f", "q", 0, 1))
	if err := p.ours.mutate(p.row(), append(p.some(1, 3, p.mutation), bad)...); status.Code(err) != codes.NotFound && status.Code(err) != codes.InvalidArgument {
		p.Fatalf("%s gave %v", bad, err)
	}
}

func (p pair) read() (found bool) {
	ranges := p.some(0, 2, func() string { return "{" + p.span("key", p.row) + "}" })
	keys := p.some(0, 2, func() string { return fmt.Sprintf("%+q", p.row()) })
	filter := p.filter(oneOf(p, 0, 1, 2, 3), false)
	if oneOf(p, false, false, true) {
		filter = `{interleave {filters [` + filter + `, {chain {filters [` + p.filter(1, false) + `, {apply_label_transformer: "l"}]}}]}}`
	}
	fields := fmt.Sprintf("rows {row_keys %s row_ranges %s} filter %s rows_limit: %d reversed: %v",
		": "+list(keys...), list(ranges...), filter, oneOf(p, 0, 1, 2), oneOf(p, false, true))
	p.Logf("%s", fields)
	return strings.Contains(p.compare(func(s subject) string { return s.view(fields) }), "@")
}

func (p pair) check() {
	row := p.row()
	fields := oneOf(p, "predicate_filter "+p.filter(2, false), "") + " true_mutations " + list(p.some(1, 2, p.mutation)...) +
		" false_mutations " + list(p.some(0, 2, p.mutation)...)
	p.Logf("%q %s", row, fields)
	p.compare(func(s subject) string {
		reply, err := s.check(row, fields)
		return fmt.Sprint(reply.GetPredicateMatched(), err)
	})
}

// update then deletes the new cells, which have each server's own time.
func (p pair) update() {
	const recent = 1_000_000
	row, undo := p.row(), []string(nil)
	rules := p.some(1, 3, func() string {
		family, qualifier := oneOf(p, "f", "g"), p.qualifier()
		undo = append(undo, deleteTimes(family, qualifier, recent, 0))
		return oneOf(p, increment(family, qualifier, -3), fmt.Sprintf(`{family_name: %q column_qualifier: %+q append_value: %+q}`, family, qualifier, p.value()))
	})
	p.Logf("%q %s", row, rules)
	p.compare(func(s subject) string {
		reply, err := s.update(row, rules...)
		var values []string
		for _, f := range reply.GetRow().GetFamilies() {
			for _, c := range f.Columns {
				values = append(values, fmt.Sprintf("%s:%s=%s", f.Name, c.Qualifier, c.Cells[0].Value))
			}
		}
		slices.Sort(values)
		return fmt.Sprint(values, err == nil)
	})
	p.both(func(s subject) error { return s.mutate(row, undo...) })
}

func (p pair) erase() {
	prefix, family := p.row(), oneOf(p, "f", "g")
	p.both(oneOf(p,
		func(s subject) error { return s.drop(fmt.Sprintf("row_key_prefix: %+q", prefix)) },
		func(s subject) error {
			return s.modify(fmt.Sprintf(`{id: %q drop: true}`, family), fmt.Sprintf(`{id: %q create {}}`, family))
		}))
}

func TestRandomRequestsMatchTheEmulator(t *testing.T) {
	r, other := plainRig(t, 1), emulator(t)
	reads, fruitful := 0, 0
	testkit.CheckSlow(t, func(draws *rapid.T) {
		ours := r.newTable(t, "b")
		p := pair{draws, ours, ours.through(other)}
		testkit.Must(p, p.theirs.create(usualTable))
		defer p.both(subject.delete)
		flush := func() { testkit.Must(p, r.native.Table(ours.id()).Flush(ours.ctx)) }
		for range 6 {
			p.write()
		}
		for range rapid.IntRange(1, 20).Draw(draws, "steps") {
			oneOf(p, p.write, p.check, p.update, p.write, p.badWrite, p.write, p.check, flush, p.erase, p.write, p.write, p.write)()
			p.compare(func(s subject) string { return s.view("") })
			for range 3 {
				if reads++; p.read() {
					fruitful++
				}
			}
		}
	})
	if t.Logf("%d reads of %d found cells", fruitful, reads); fruitful < reads/4 {
		t.Error("that is too few to show anything")
	}
}
