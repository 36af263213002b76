package script

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"go.starlark.net/starlark"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/internal/wire"
)

var small = Limits{Steps: 1 << 20, Time: time.Hour, Memory: 1 << 20, Output: 64 << 10}

// pageOf gives each row the cells f:a, holding its key, and g:n, holding the counter 7.
func pageOf(keys ...string) *pb.Page {
	var w wire.PageWriter
	for _, key := range keys {
		w.Add([]byte(key), []byte("f"), []byte("a"), 5, "", []byte(key))
		w.Add([]byte(key), []byte("g"), []byte("n"), 6, "tag", []byte("\x00\x00\x00\x00\x00\x00\x00\x07"))
	}
	return &pb.Page{Cells: w.Take(), Last: true}
}

func run(ctx context.Context, source string, limits Limits, pages ...*pb.Page) (*pb.ScriptReply, error) {
	return Run(ctx, []byte(source), limits, func(take func(*pb.Page) error) error {
		for _, page := range pages {
			if err := take(page); err != nil {
				return err
			}
		}
		return nil
	})
}

func describe(t *testing.T, reply *pb.ScriptReply) string {
	t.Helper()
	rows, err := wire.ParsePage(reply.Cells)
	testkit.Must(t, err)
	var parts []string
	for _, row := range rows {
		for _, c := range row.Cells {
			parts = append(parts, fmt.Sprintf("%s/%s:%s@%d%s=%s", row.Key, c.Family, c.Qualifier, c.Timestamp, c.Label, strings.Trim(string(c.Value), "\x00\a")))
		}
	}
	for _, total := range reply.Totals {
		parts = append(parts, fmt.Sprintf("%s[%s]=%d", total.Name, total.Key, total.Value))
	}
	return strings.Join(parts, " ")
}

func TestScriptsFilterTransformAndSummarise(t *testing.T) {
	for source, want := range map[string]string{
		``:                              "",
		`if row.key == "yy": emit(row)`: "yy/f:a@5=yy yy/g:n@6tag=",
		`emit(row.cells[0])`:            "x/f:a@5=x yy/f:a@5=yy",
		`emit(cell("h", "up", row.latest("f", "a").upper(), timestamp=9))`:           "x/h:up@9=X yy/h:up@9=YY",
		`for c in row.cells: count("cells", c.family + c.label)`:                     "cells[f]=2 cells[gtag]=2",
		`sum("n", counter(row.latest("g", "n")), key=str(row.latest("g", "other")))`: "n[None]=14",
		`minimum("lo", len(row.key)); maximum("hi", -len(row.key))`:                  "hi[]=-1 lo[]=1",
		// Nothing that one row does is there for the next.
		"seen = []\ndef f(memo={}):\n  memo[row.key] = 1\n  seen.append(1)\n  return len(memo) + len(seen)\nmaximum('n', f())": "n[]=2",
	} {
		reply, err := run(t.Context(), source, small, pageOf("x", "yy"))
		if err != nil {
			t.Errorf("%s: %v", source, err)
		} else if got := describe(t, reply); got != want || reply.Rows != 2 || !reply.Last {
			t.Errorf("%s: got %q from %d rows, want %q", source, got, reply.Rows, want)
		}
	}
}

// Each of these leaves its answer in out.
var programs = []string{
	`out = [1 + 2 * 3, 7 // 2, -7 % 3, 1 << 70, 6 & 3 | 8 ^ 1, 1 / 4, ~5, 1 < 2.5, "a" not in "abc", 0 or [] or "z", 1 and 0, not 1]`,
	"a = [1]\nb = a\na += (2, 3)\nd = {1: 2}\ne = d\nd |= {3: 4}\n(a) += [9]\nout = (b, e)",
	"log = []\ndef note(x):\n  log.append(x)\n  return x\nd = {'k': [5]}\nnote(d)[note('k')][note(0)] -= note(2)\nout = (d, log)",
	"def inner(d):\n  d['i'] += 1\n  return 10\ndef outer(d):\n  d['o'] += inner(d)\n  return d\nout = outer({'i': 0, 'o': 1})",
	"def f(a, b=2, *c, d=4, **e): return (a, b, c, d, e)\nout = [f(1), f(1, d=5, z=6, *[7, 8], **{'y': 9})]",
	`out = [{x: y for x in range(3) if x for y in range(x)}, [(a, b) for a, b in zip("ab".elems(), [1, 2])], [x for x in [1] for x in [x, 2]]]`,
	`out = [sorted(["bb", "a", "ccc"], key=len, reverse=True), sorted([1, 2], lambda x: -x), max([1, -3], key=abs), min(4, 2)]`,
	`out = ["%s=%d" % ("a", 1), "%(k)r" % {"k": "v"}, "{} {x}".format(1, x=[2]), "-".join("a b  c".split()), "aXb".replace("X", "--")]`,
	"i, out = 0, {}\nwhile i < 9:\n  i += 1\n  if i % 2: continue\n  elif i > 6: break\n  else: out[i], [out[-i]] = 'abcdef'[i::-2], ['abcdef'[1:i]]",
	"def adder(n): return lambda x, by=n: x + by + n\nout = adder(2)(3) if adder else None",
}

func TestRewritingKeepsTheMeaning(t *testing.T) {
	for _, source := range programs {
		plain, err := starlark.ExecFileOptions(&dialect, new(starlark.Thread), fileName, source, nil)
		testkit.Must(t, err)
		reply, err := run(t.Context(), source+"\ncount('out', repr(out))", small, pageOf("x"))
		testkit.Must(t, err)
		if got, want := string(reply.Totals[0].Key), plain["out"].String(); got != want {
			t.Errorf("%s\ngot  %s\nwant %s", source, got, want)
		}
	}
}

func TestFaultsNameTheirPlace(t *testing.T) {
	for source, want := range map[string]string{
		"x = 1\ny = (":                             "line 2, column 6: got end of file",
		"\n  \nx = nothing":                        "line 3, column 5: undefined: nothing",
		`load("a", "b")`:                           "line 1, column 1: a script cannot load",
		`print("hello")`:                           `line 1, column 6, on row "x": a script cannot call print`,
		`sorted([1], key=print)`:                   "cannot call print",
		"def f():\n  return 1 // 0\nf()":           `line 2, column 12, on row "x": floored division by zero`,
		"d = {}\nd['k'] += 1":                      `line 2, column 2, on row "x": key "k" not in dict`,
		`row.key += "x"`:                           "line 1, column 9: += needs a variable",
		`row.cells[0] = 1`:                         "does not support item assignment",
		`row.kye`:                                  "no .kye field",
		"def f(): f()\nf()":                        "called recursively",
		`fail("bad", row.key)`:                     "fail: bad x",
		`emit("x")`:                                "got string, want row or cell",
		`cell("f", "q", "v", -1)`:                  "timestamp -1 is negative",
		`counter("abc")`:                           "3 bytes, not 8",
		`count("")`:                                "a total's name",
		`sum("n", 1.5)`:                            "want int",
		`count("n"); maximum("n", 1)`:              "more than one of",
		`sum("n", 1<<62); sum("n", 1<<62)`:         "overflows",
		`while True: pass`:                         "limit of 1048576 steps",
		`while True: emit(row)`:                    `line 1, column 17, on row "x": over the limit of 65536 bytes of output`,
		`for i in range(9999): count("n", str(i))`: "bytes of output",
		"x = 1" + strings.Repeat("+1", 300):        "nested more than 200 deep",
		"x = " + strings.Repeat("(", 5000):         "excessive nesting",
		"x = " + strings.Repeat("9", 100):          "more than 256 bits",
		strings.Repeat("#", wire.MaxScriptSize+1):  "65537 bytes is over the limit",
	} {
		if _, err := run(t.Context(), source, small, pageOf("x")); !errors.Is(err, wire.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%.50s: got %v, want %q", source, err, want)
		}
	}
}

func TestTimeAndContextStopALoop(t *testing.T) {
	limits := small
	limits.Steps, limits.Time = vast, time.Nanosecond
	if _, err := run(t.Context(), "while True: pass", limits, pageOf("x")); err == nil || !strings.Contains(err.Error(), "time limit of 1ns") {
		t.Errorf("got %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	limits.Time = time.Hour
	if _, err := run(ctx, "while True: pass", limits, pageOf("x")); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

// greed is what the greedy scripts build on: s is 100 kB, l has 1,000 elements, and
// tree is a few tuples that stand for 2^40 leaves.
const greed = "s = 'x' * 100000\nl = [0] * 1000\nbig = range(1 << 30)\ntree = (1,)\nfor i in range(40): tree = (tree, tree)\n"

var greedy = []string{
	`"x" * (1 << 29)`, `(1 << 29) * b"x"`, `l * 100000`, `l *= 100000`, `d = [s]; d[0] *= 5000`, `l += big`,
	`while True: s += s`, `while True: l = l + l`, `while True: l.extend(l)`, `while True: l.append(s[::-1])`,
	`while True: l = [l]`, `while True: l = {1: l}`, `while True: l = l[:]`, `while True: l.insert(0, 1)`,
	"def f(x): return lambda: x\nwhile True: l = f(l)", "def f(*a, **k): return a, k\nwhile True: l = f(l, a=l)",
	"n = 3\nwhile True: n *= n", "n = 3\nwhile True: n = n << 500", `int("9" * 100000)`,
	`list(big)`, `tuple(big)`, `sorted(big)`, `reversed(big)`, `enumerate(big)`, `zip(big, big)`, `max(big)`, `all(big)`, `bytes(big)`,
	`len(*big)`, `[0 for i in big]`, `{i: i for i in big}`, "d = {}\nfor i in big: d[i] = i", "d = {}\nfor i in big: d.setdefault(i, '')",
	"d = {}\nfor d[len(d)] in big: pass", `[list(s.codepoints()) for i in l]`, `dict([big] * 9)`,
	"d = dict(enumerate(l))\nx = [d.items() for i in l]", "d = dict(enumerate(l))\nx = [d | d for i in l]",
	`sorted([big], key=list)`, `sorted([big], list)`, `max([[s] * 999], key="".join)`, `min([tree], key=str)`, `max(l, key=lambda x: tree)`,
	`str([s] * 999)`, `repr(tree)`, `fail(tree)`, `fail(sep=s, *l)`, `"%s" % (tree,)`, `"%(a)s" * 9999 % {"a": s}`, `("{0}" * 9999).format(s)`,
	`s.join([""] * 999)`, `"".join([s] * 999)`, `s.replace("x", s)`, `s.replace("", s)`, `"a b".rsplit(None, 1 << 30)`,
	`[s.split("x") for i in l]`, `[("\n" * 9999).splitlines() for i in l]`, `[s.upper() for i in l]`, `[dir(s) for i in big]`,
	`{}[tree]`, `{tree: 1}`, `{}.get(tree)`, `{}[(s,) * 999]`, `tree in {}`, `tree == tree`, `[tree].index(tree)`, `dict([(tree, 1)])`,
	`l.append(l); str(l)`, `s.strip(s)`, `{}[("\x01" * 9999,) * 99]`, `sorted(l, **{s: 1})`,
}

func TestGreedyScriptsAreStoppedBeforeTheyAllocate(t *testing.T) {
	limit := regexp.MustCompile(`script line [67], .*(over the limit|more than \d+ (bits|digits|deep))`)
	for _, source := range greedy {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := run(t.Context(), greed+source, small, pageOf("x"))
		runtime.ReadMemStats(&after)
		if !errors.Is(err, wire.ErrInvalid) || !limit.MatchString(err.Error()) {
			t.Errorf("%s: got %v", source, err)
		}
		// This counts garbage too, of which each step leaves a little.
		if used := int64(after.TotalAlloc - before.TotalAlloc); used > 16*small.Memory {
			t.Errorf("%s allocated %d bytes", source, used)
		}
	}
}

func TestEveryBuiltinIsPricedOrMeantToBeRefused(t *testing.T) {
	var refused []string
	for name, v := range starlark.Universe {
		if _, isFunction := v.(*starlark.Builtin); isFunction && prices[name] == nil {
			refused = append(refused, name)
		}
	}
	for _, v := range []starlark.HasAttrs{starlark.String(""), starlark.Bytes(""), new(starlark.List), new(starlark.Dict)} {
		for _, method := range v.AttrNames() {
			if name := v.Type() + "." + method; prices[name] == nil {
				refused = append(refused, name)
			}
		}
	}
	if slices.Sort(refused); !slices.Equal(refused, []string{"getattr", "print", "set"}) {
		t.Errorf("refused: %q", refused)
	}
}

func TestReplyCoversExactlyTheRowsThatItCounts(t *testing.T) {
	// The last page that a reply has room for ends in the middle of a row.
	pages := slices.Repeat([]*pb.Page{{Through: []byte("a")}}, replyPages-1)
	cut := pageOf("b", "d")
	cut.Last, cut.Open, cut.Through = false, true, []byte("c")
	reply, err := run(t.Context(), `sum("cells", len(row.cells), row.key)`, small, append(pages, cut, pageOf("d"))...)
	testkit.Must(t, err)
	// A slow machine may end the reply sooner.
	want := map[string]string{"a": "", "b": "cells[b]=2", "c": "cells[b]=2"}
	if got, ok := want[string(reply.Through)]; !ok || describe(t, reply) != got || reply.Last {
		t.Errorf("got %q through %q", describe(t, reply), reply.Through)
	}

	open := pageOf("d")
	open.Last, open.Open = false, true
	reply, err = run(t.Context(), `sum("cells", len(row.cells), row.key)`, small, open, pageOf("d"))
	testkit.Must(t, err)
	if got := describe(t, reply); got != "cells[d]=4" || reply.Rows != 1 {
		t.Errorf("a row in two pages gave %q", got)
	}
	if _, err := run(t.Context(), "", small, slices.Repeat([]*pb.Page{open}, 9999)...); err == nil || !strings.Contains(err.Error(), `row "d" is over`) {
		t.Errorf("an endless row gave %v", err)
	}
}

func TestReplyKeepsNothingOfAPage(t *testing.T) {
	through := []byte("m")
	reply, err := run(t.Context(), "", small, slices.Repeat([]*pb.Page{{Through: through}}, replyPages)...)
	testkit.Must(t, err)
	through[0] = 'z' // as the next read does, which is given the page's memory
	if string(reply.Through) != "m" {
		t.Errorf("the reply goes through %q, want m: its client would skip the rows between", reply.Through)
	}
}

func FuzzScript(f *testing.F) {
	for _, source := range programs {
		f.Add(source)
	}
	for _, source := range greedy {
		f.Add(greed + source)
	}
	placed := regexp.MustCompile(`script line [1-9]\d*, column [1-9]|a script of \d+ bytes`)
	f.Fuzz(func(t *testing.T, source string) {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		reply, err := run(t.Context(), source, Limits{Steps: 50_000, Time: time.Hour, Memory: 1 << 20, Output: 4 << 10}, pageOf("x"))
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; used > 64<<20+4096*uint64(len(source)) {
			t.Errorf("allocated %d bytes", used)
		}
		if err == nil {
			describe(t, reply)
		} else if !errors.Is(err, wire.ErrInvalid) || !placed.MatchString(err.Error()) {
			t.Errorf("got %v", err)
		}
	})
}
