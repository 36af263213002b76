package lockload

import (
	"errors"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/scenarios/history"
)

var roomy = history.Limits{Steps: 1 << 20, Memory: 1 << 26}

// during places o from call to ret, 0 meaning that it is open.
func during(call, ret int64, o op) *op {
	o.call.Order, o.ret.Order = call, ret
	return &o
}

func TestCheck(t *testing.T) {
	var (
		wroteA   = during(1, 2, op{kind: write, data: "a", version: 10})
		wroteB   = during(3, 6, op{kind: write, expect: 10, data: "b", version: 20})
		perhapsB = during(3, 0, op{kind: write, expect: 10, data: "b", inDoubt: true})
		sawA     = op{kind: cachedRead, data: "a", version: 10}
		sawB     = op{kind: read, data: "b", version: 20}
		sawNone  = op{kind: cachedRead, refusal: lock.ErrNotFound}
		locked   = during(1, 2, op{kind: acquire, session: 1, data: "a", version: 10})
		expiry   = op{kind: expire, session: 1}
		rival    = op{kind: acquire, session: 2, data: "b", version: 20}
		refused  = op{kind: acquire, session: 2, refusal: lock.ErrHeld}
		unlock   = op{kind: release, session: 1, inDoubt: true}
	)
	for _, c := range []struct {
		name string
		good bool
		ops  []*op
	}{
		{"a read during a write sees the old", true, []*op{wroteA, wroteB, during(4, 5, sawA)}},
		{"or the new", true, []*op{wroteA, wroteB, during(4, 5, sawB)}},
		{"a stale cached read", false, []*op{wroteA, wroteB, during(7, 8, sawA)}},
		{"a stale cached absence", false, []*op{wroteA, during(3, 4, sawNone)}},
		{"a write in doubt never happens", true, []*op{wroteA, perhapsB, during(7, 8, sawA)}},
		{"or happens late", true, []*op{wroteA, perhapsB, during(7, 8, sawA), during(9, 10, sawB)}},
		{"or shows only as a conflict", true, []*op{wroteA, perhapsB, during(7, 8, op{kind: write, expect: 10, refusal: lock.ErrConflict})}},
		{"but is not undone", false, []*op{wroteA, perhapsB, during(7, 8, sawB), during(9, 10, sawA)}},
		{"nor seen at two versions", false, []*op{wroteA, perhapsB, during(7, 8, sawB), during(9, 10, op{kind: read, data: "b", version: 21})}},
		{"data from nowhere", false, []*op{wroteA, during(7, 8, sawB)}},
		{"two swaps of one version", false, []*op{wroteA, wroteB, during(4, 5, op{kind: write, expect: 10, data: "c", version: 30})}},
		{"a conflict with nothing", false, []*op{wroteA, during(3, 4, op{kind: write, expect: 10, refusal: lock.ErrConflict})}},
		{"a version that falls", false, []*op{wroteA, during(3, 4, op{kind: write, expect: 10, data: "b", version: 9})}},
		{"a delete", true, []*op{wroteA, during(3, 4, op{kind: remove, expect: 10}), during(5, 6, sawNone)}},
		{"a delete undone", false, []*op{wroteA, during(3, 4, op{kind: remove, expect: 10}), during(5, 6, sawA)}},
		{"a delete of the wrong version", false, []*op{wroteA, during(3, 4, op{kind: remove, expect: 9})}},
		{"a lock passes on after its holder was last valid", true, []*op{locked, during(3, 0, expiry), during(4, 5, refused), during(6, 7, rival)}},
		{"two valid holders", false, []*op{locked, during(4, 5, rival), during(6, 0, expiry)}},
		{"a valid holder's lock vanishes", false, []*op{locked, during(4, 5, sawNone), during(6, 0, expiry)}},
		{"a lock outlives its session", false, []*op{locked, during(3, 4, expiry), during(5, 6, refused)}},
		{"a token that does not rise", false, []*op{locked, during(3, 0, expiry), during(4, 5, op{kind: acquire, session: 2, data: "b", version: 10})}},
		{"an unlock in doubt happens", true, []*op{locked, during(3, 4, unlock), during(7, 8, rival)}},
		{"or does not", true, []*op{locked, during(3, 4, unlock), during(5, 6, refused)}},
		{"but not after it was settled", false, []*op{locked, during(3, 4, unlock), during(5, 6, refused), during(7, 8, rival)}},
	} {
		err := check(c.ops, roomy)
		if _, violation := errors.AsType[*Violation](err); c.good && err != nil || !c.good && !violation {
			t.Errorf("%s: got %v", c.name, err)
		}
	}
}

func TestLostWriteShowsInReadBack(t *testing.T) {
	err := check([]*op{during(1, 2, op{kind: write, data: "a", version: 10}), during(3, 4, op{kind: read, final: true})}, roomy)
	if v, ok := errors.AsType[*Violation](err); !ok || !v.Final {
		t.Errorf("got %v", err)
	}
}

func TestDoubtIsNeitherPassNorViolation(t *testing.T) {
	ops := []*op{during(1, 2, op{kind: write, data: "a", version: 10}), during(3, 4, op{kind: read, data: "a", version: 10})}
	for name, err := range map[string]error{
		"out of steps":    check(ops, history.Limits{Steps: 1, Memory: roomy.Memory}),
		"out of memory":   check(ops, history.Limits{Steps: roomy.Steps, Memory: 1}),
		"never read back": New(nil, roomy).Check(),
	} {
		if _, violation := errors.AsType[*Violation](err); err == nil || violation {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestWatchIsOverdueOnlyAfterSteadyService(t *testing.T) {
	c := &Client{watching: &watch{}}
	serve := func(from, to time.Duration) bool {
		for now := from; now <= to; now += steadyGap {
			c.reached(now)
		}
		return c.overdue()
	}
	if serve(0, patience) || serve(2*patience, 3*patience) || !serve(3*patience, 4*patience) {
		t.Errorf("misjudged at %v", c.lastReached)
	}
}
