package history_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/history"
	"github.com/kilnsim/kiln/internal/testkit"
)

// An input is "get", "set" or "add", on the number at a key.
type input struct {
	verb, key string
	n         int
}

type op = history.Op[input, int]

var numbers = history.Model[int, input, int]{
	Key: func(in input) string { return in.key },
	Step: func(n int, in input) (int, int) {
		switch in.verb {
		case "set":
			return in.n, 0
		case "add":
			return n + in.n, n + in.n
		}
		return n, n
	},
}

// record plays steps such as "a set x 1", which is a call by client a; "a 0",
// its answer; and "a no", its refusal. Each takes a second.
func record(t *testing.T, script string) []op {
	t.Helper()
	var now time.Duration
	r := history.NewRecorder[input, int](func() time.Duration { return now })
	calls := map[string]history.Call[input, int]{}
	for step := range strings.SplitSeq(script, "; ") {
		now += time.Second
		client, rest, _ := strings.Cut(step, " ")
		var in input
		if _, err := fmt.Sscan(rest, &in.n); err == nil {
			calls[client].Return(in.n)
		} else if rest == "no" {
			calls[client].Refuse()
		} else {
			_, err := fmt.Sscan(rest+" 0", &in.verb, &in.key, &in.n)
			testkit.Must(t, err)
			calls[client] = r.Call(client, in)
		}
	}
	return r.Ops()
}

func TestGoodHistoriesPass(t *testing.T) {
	for name, script := range map[string]string{
		"in turn":                     "a set x 1; a 0; b get x; b 1; b get y; b 0",
		"overlapping, either way":     "a set x 1; b get x; c get x; c 1; b 0; a 0",
		"an unknown write never does": "a set x 1; b get x; b 0",
		"or does, much later":         "a set x 1; b set x 2; b 0; b get x; b 2; b get x; b 1",
		"two unknown ones combine":    "a add x 1; c set x 10; b get x; b 11",
		"a refused write is not seen": "a set x 1; a no; b get x; b 0",
	} {
		if err := numbers.Check(record(t, script)); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// In each of these the last call is the one whose answer cannot be.
func TestBadHistoriesAreRejected(t *testing.T) {
	for name, script := range map[string]string{
		"lost write":                  "a set x 1; a 0; b get x; b 0",
		"read from the wrong key":     "a set x 1; a 0; b get y; b 1",
		"read goes back":              "a set x 1; b get x; b 1; b get x; b 0; a 0",
		"refused write takes effect":  "a set x 1; a no; b get x; b 1",
		"unknown write applied twice": "a set x 1; b get x; b 1; b set x 2; b 0; b get x; b 1",
		"unknown add applied twice":   "a add x 5; b get x; b 10",
		"the earlier of two keys":     "a get x; b get y; b 7; a 7",
	} {
		ops := record(t, script)
		if v, ok := errors.AsType[*history.Violation](numbers.Check(ops)); !ok || v.Op != len(ops)-1 {
			t.Errorf("%s: %v", name, v)
		}
	}
}

func TestAViolationExplainsItself(t *testing.T) {
	got := numbers.Check(record(t, "a set x 1; a 0; a set x 2; b get x; b 2; b get x; b 1"))
	want := `no order of operations explains key "x": b's {verb:get key:x n:0} returned 1 at 7.000s, ` +
		`but the model gives 2, as its state was 2 since a's {verb:set key:x n:2} got no answer after 3.000s`
	if fmt.Sprint(got) != want {
		t.Errorf("got  %v\nwant %s", got, want)
	}
}

// everyOrder is the definition of linearizability, with no short cuts.
func everyOrder(state int, ops []op) bool {
	if !slices.ContainsFunc(ops, func(o op) bool { return o.Outcome == history.Done }) {
		return true
	}
	for i, o := range ops {
		next, output := numbers.Step(state, o.Input)
		mustWait := slices.ContainsFunc(ops, func(p op) bool { return p.Outcome == history.Done && p.Return.Order < o.Call.Order })
		possible := o.Outcome == history.Unknown || o.Outcome == history.Done && output == o.Output
		if possible && !mustWait && everyOrder(next, slices.Concat(ops[:i], ops[i+1:])) {
			return true
		}
	}
	return false
}

func TestTheSearchAgreesWithTryingEveryOrder(t *testing.T) {
	anOp := rapid.Custom(func(t *rapid.T) (o op) {
		o.Input = input{rapid.SampledFrom([]string{"get", "set", "add"}).Draw(t, "verb"), "x", rapid.IntRange(-1, 2).Draw(t, "n")}
		o.Outcome = rapid.SampledFrom([]history.Outcome{history.Unknown, history.Done, history.Unknown, history.Done, history.Refused}).Draw(t, "outcome")
		if o.Input.verb != "set" {
			o.Output = rapid.IntRange(0, 3).Draw(t, "output")
		}
		o.Call.Order = rapid.Int64Range(0, 8).Draw(t, "call")
		o.Return.Order = o.Call.Order + rapid.Int64Range(1, 4).Draw(t, "length")
		return o
	})
	verdicts := map[bool]int{}
	testkit.Check(t, func(t *rapid.T) {
		for _, ops := range rapid.SliceOfN(rapid.SliceOfN(anOp, 3, 7), 40, 40).Draw(t, "histories") {
			v, rejected := errors.AsType[*history.Violation](numbers.Check(ops))
			if verdicts[rejected]++; rejected == everyOrder(0, ops) {
				t.Fatalf("rejected is %v for %#v", rejected, ops)
			}
			if rejected && ops[v.Op].Outcome != history.Done {
				t.Fatalf("%v is blamed", ops[v.Op])
			}
		}
	})
	if verdicts[true] < 500 || verdicts[false] < 500 {
		t.Errorf("too few of one verdict to compare: %v", verdicts)
	}
}

func unknowns(verb string) (script string) {
	for i := range 40 {
		script += fmt.Sprintf("c%d %s x %d; ", i, verb, i+1)
	}
	return script + "a get x; a -1"
}

func TestManyUnknownWritesDoNotHideAViolation(t *testing.T) {
	if _, ok := errors.AsType[*history.Violation](numbers.Check(record(t, unknowns("set")))); !ok {
		t.Error("no violation")
	}
}

func TestDoubtIsNotAPass(t *testing.T) {
	for _, limits := range []history.Limits{{Steps: 10_000, Memory: 1 << 30}, {Steps: 1 << 30, Memory: 1 << 20}} {
		model := numbers
		model.Limits = limits
		if u, ok := errors.AsType[*history.Undecided](model.Check(record(t, unknowns("add")))); !ok || u.Key != "x" || u.Unknown != 40 {
			t.Errorf("within %+v: %v", limits, u)
		}
		if v, ok := errors.AsType[*history.Violation](model.Check(record(t, unknowns("add")+"; a get y; a 1"))); !ok || v.Key != "y" {
			t.Errorf("within %+v, with another key that is wrong: %v", limits, v)
		}
	}
	if _, ok := errors.AsType[*history.Undecided](numbers.Check(record(t, "a set x 1; a no; b get x"))); !ok {
		t.Error("a history with no answers passed")
	}
}

func TestMisuseIsNamed(t *testing.T) {
	for want, err := range map[string]error{
		"no Step":                    history.Model[int, input, int]{}.Check(nil),
		"must return after its call": numbers.Check([]op{{Outcome: history.Done}}),
		"invalid outcome 9":          numbers.Check([]op{{Outcome: 9}}),
	} {
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	defer func() {
		if r := recover(); !strings.Contains(fmt.Sprint(r), "ended twice") {
			t.Errorf("got %v", r)
		}
	}()
	record(t, "a get x; a 0; a no")
}

func TestTheViewIsAWindowWithTheSameViolation(t *testing.T) {
	script := []byte("lost set x -5; ")
	for i := 1; i <= 1000; i++ {
		if script = fmt.Appendf(script, "a add x 1; a %d; ", i); i == 600 {
			script = append(script, "b get x; b 3; "...)
		}
	}
	v, ok := errors.AsType[*history.Violation](numbers.Check(record(t, string(script)+"a get x")))
	if !ok {
		t.Fatal("no violation")
	}
	model, info := v.View()
	longest := slices.MaxFunc(info.PartialLinearizationsOperations()[0], func(a, b []porcupine.Operation) int { return len(a) - len(b) })
	if first := longest[0]; len(longest) > 100 || first.Call != (1062*time.Second).Microseconds() {
		t.Errorf("the valid order has %d operations, from %+v", len(longest), first)
	}
	var page strings.Builder
	testkit.Must(t, porcupine.Visualize(model, info, &page))
	for text, shown := range map[string]bool{
		"returned 3 at 1203.000s": true, "returned 600 at": true, "returned 610 at": true, "called at 1.000000s, never answered": true,
		"returned 500 at": false, "returned 700 at": false,
	} {
		if strings.Contains(page.String(), text) != shown {
			t.Errorf("%s is shown: %v", text, !shown)
		}
	}
}
