package history

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/anishathalye/porcupine"
	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/internal/testkit"
)

var ample = Limits{Steps: 1 << 20, Memory: 1 << 26}

func set(value string) Op { return Op{Kind: SetBoth, Value: value, Outcome: Done} }
func get(value string) Op {
	return Op{Kind: Read, Seen: State{Left: value, Right: value}, Outcome: Done}
}
func add(delta, sum int64) Op { return Op{Kind: Increment, Delta: delta, Sum: sum, Outcome: Done} }
func swap(from, to string, swapped bool) Op {
	return Op{Kind: SwapIfEqual, Expect: from, Value: to, Swapped: swapped, Outcome: Done}
}

func with(outcome Outcome, op Op) Op {
	op.Outcome = outcome
	return op
}

// slow makes an operation last until the end of the history.
func slow(op Op) Op {
	op.Return.Order = 1000
	return op
}

func inTurn(ops ...Op) (history []*Op) {
	for i := range ops {
		op := &ops[i]
		op.Call.Order, op.Return.Order = int64(2*i), max(op.Return.Order, int64(2*i+1))
		history = append(history, op)
	}
	return history
}

func TestGoodHistoriesPass(t *testing.T) {
	for name, ops := range map[string][]*Op{
		"in order":                     inTurn(get(""), set("a"), swap("b", "c", false), swap("a", "b", true), get("b"), add(2, 2), add(3, 5)),
		"a slow write lands late":      inTurn(slow(set("a")), get(""), set("b"), get("b"), get("a")),
		"an unknown write never does":  inTurn(with(Unknown, set("a")), get(""), with(Unknown, add(1, 0)), add(2, 2)),
		"or does, much later":          inTurn(with(Unknown, set("a")), set("b"), get("b"), get("a")),
		"an unknown read says nothing": inTurn(with(Unknown, get("z"))),
	} {
		if err := Check(ops, ample); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// In each of these the last operation is the one that cannot be.
func TestBadHistoriesAreRejected(t *testing.T) {
	for name, ops := range map[string][]*Op{
		"lost write":                    inTurn(set("a"), get("")),
		"stale read":                    inTurn(set("a"), set("b"), get("a")),
		"value from nowhere":            inTurn(get("a")),
		"read goes back":                inTurn(slow(set("a")), get("a"), get("")),
		"half a mutation":               inTurn(set("a"), slow(set("b")), Op{Kind: Read, Seen: State{Left: "b", Right: "a"}, Outcome: Done}),
		"deleted data returns":          inTurn(set("a"), Op{Kind: DeleteRow, Outcome: Done}, get("a")),
		"increment applied twice":       inTurn(with(Unknown, add(5, 0)), add(1, 11)),
		"increment lost":                inTurn(add(5, 5), add(1, 1)),
		"two swaps win":                 inTurn(swap("", "a", true), swap("", "b", true)),
		"swap wrongly refused":          inTurn(set("a"), swap("a", "b", false)),
		"refused write takes effect":    inTurn(with(Refused, set("a")), get("a")),
		"unknown write applied twice":   inTurn(with(Unknown, set("a")), get("a"), set("b"), get("a")),
		"unknown swap ignores its test": inTurn(with(Unknown, swap("x", "a", false)), get("a")),
	} {
		err := Check(ops, ample)
		if v, ok := errors.AsType[*Violation](err); !ok || v.Op != ops[len(ops)-1] {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestAnyAlteredSumIsRejected(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		var ops []Op
		var sum int64
		for _, delta := range rapid.SliceOfN(rapid.Int64Range(1, 100), 1, 30).Draw(t, "deltas") {
			if rapid.IntRange(0, 9).Draw(t, "unknown") == 9 {
				ops = append(ops, with(Unknown, add(1000, 0)))
			}
			sum += delta
			ops = append(ops, add(delta, sum))
		}
		testkit.Must(t, Check(inTurn(ops...), ample))
		if victim := &ops[rapid.IntRange(0, len(ops)-1).Draw(t, "victim")]; victim.Outcome == Done {
			victim.Sum++
			if _, ok := errors.AsType[*Violation](Check(inTurn(ops...), ample)); !ok {
				t.Fatalf("%v passed", victim)
			}
		}
	})
}

func TestAHardHistoryIsUndecidedNotPassed(t *testing.T) {
	var hard []Op
	for i := range 40 {
		hard = append(hard, Op{Kind: Increment, Delta: 1 << i, Outcome: Unknown})
	}
	hard = append(hard, get("never written"))
	for _, limits := range []Limits{{Steps: 10_000, Memory: 1 << 40}, {Steps: 1 << 40, Memory: 1 << 20}} {
		if u, ok := errors.AsType[*Undecided](Check(inTurn(hard...), limits)); !ok || u.Unknown != 40 {
			t.Errorf("within %+v: %v", limits, u)
		}
		// A doubt about one row does not hide a violation in another.
		wrong := get("a")
		wrong.Row = "z"
		if v, ok := errors.AsType[*Violation](Check(inTurn(append(hard, wrong)...), limits)); !ok || v.Row != "z" {
			t.Errorf("within %+v: %v", limits, v)
		}
	}
}

func TestWritesInDoubtThatNobodySawCostLittle(t *testing.T) {
	var ops []Op
	for i := range 40 {
		ops = append(ops, with(Unknown, set(fmt.Sprint(i))))
	}
	limits := Limits{Steps: 100_000, Memory: 1 << 30}
	if err := Check(inTurn(append(ops, get("39"), get("0"))...), limits); err != nil {
		t.Error(err)
	}
	if _, ok := errors.AsType[*Violation](Check(inTurn(append(ops, get("never written"))...), limits)); !ok {
		t.Error("a value that nobody wrote was not found out")
	}
}

func TestManyAdditionsInDoubtThatNeverHappenedAreDecided(t *testing.T) {
	var ops []Op
	for i := range 40 {
		ops = append(ops, Op{Kind: Increment, Delta: 1 << i, Outcome: Unknown})
	}
	for range 10 { // none of which sees the counter
		ops = append(ops, set("a"))
	}
	if err := Check(inTurn(append(ops, get("a"))...), Limits{Steps: 100_000, Memory: 1 << 30}); err != nil {
		t.Error(err)
	}
}

func TestAViolationShowsTheOperationsRoundIt(t *testing.T) {
	var ops []Op
	for i := range 1000 {
		ops = append(ops, set(fmt.Sprint("v", i)))
	}
	ops[500] = get("v7")
	v, ok := errors.AsType[*Violation](Check(inTurn(ops...), ample))
	if !ok || v.Write != &ops[499] || v.State.Left != "v499" {
		t.Fatalf("got %v", v)
	}
	var page strings.Builder
	model, info := v.View()
	testkit.Must(t, porcupine.Visualize(model, info, &page))
	for text, shown := range map[string]bool{"read {left": true, "v499": true, "v450": true, "v510": true, "v400": false, "v600": false} {
		if strings.Contains(page.String(), text) != shown {
			t.Errorf("%s is shown: %v", text, !shown)
		}
	}
}
