package simtest_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/history"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/expect"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/simtest"
)

const minute = time.Minute

var (
	sane   = expect.Always("test: sane")
	common = expect.Sometimes("test: common")
	_      = expect.Sometimes("test: impossible")
)

func insane(context.Context, nodes.Env) error {
	sane.Check(false)
	return nil
}

func idle(context.Context, nodes.Env) error { select {} }

// hosting is a test that runs an actor for a second, and returns err.
func hosting(actor nodes.Actor, err error) simtest.Test {
	return simtest.Test{Run: func(w *simtest.World) error {
		w.Start("node", actor)
		w.Inject(time.Second)
		return err
	}}
}

func doing(f func(*simtest.World)) simtest.Test {
	return simtest.Test{Run: func(w *simtest.World) error { f(w); return nil }}
}

// misread returns the verdict on a register that returns what nobody wrote.
func misread(limits history.Limits) error {
	ops := history.NewRecorder[int, int](func() time.Duration { return 0 })
	ops.Call("client", 1).Return(0)
	ops.Call("client", 2).Return(7)
	return history.Model[int, int, int]{Limits: limits, Step: func(old, next int) (int, int) { return next, old }}.Check(ops.Ops())
}

func TestVerdicts(t *testing.T) {
	panics := func(context.Context, nodes.Env) error { panic("boom") }
	tolerating := func(cause string) simtest.Test {
		test := hosting(panics, nil)
		test.Tolerate = func(c sim.Crash) bool { return strings.Contains(c.Cause, cause) }
		return test
	}
	kill := faults.Plan{{Kind: faults.Kill, Nodes: []string{"node"}}}
	gaveUp := misread(history.Limits{Steps: 1})
	for name, c := range map[string]struct {
		test          simtest.Test
		plan          faults.Plan
		verdict, text string
	}{
		"nothing wrong":          {hosting(idle, nil), kill, "pass", ""},
		"an error":               {hosting(idle, errors.New("wrong")), kill, "fail", "wrong"},
		"a crash comes first":    {hosting(panics, errors.New("wrong")), nil, "fail", "node crashed at 0s: panic: boom"},
		"a breach":               {hosting(insane, nil), nil, "fail", "test: sane"},
		"a tolerated crash":      {tolerating("boom"), nil, "pass", ""},
		"another crash":          {tolerating("bang"), nil, "fail", "boom"},
		"a violation":            {hosting(idle, misread(history.Limits{})), nil, "fail", "no order of operations"},
		"a violation and doubt":  {hosting(idle, errors.Join(gaveUp, misread(history.Limits{}))), nil, "fail", "no order of operations"},
		"the checker gave up":    {hosting(idle, gaveUp), nil, "unknown", "gave up"},
		"the user's own gave up": {hosting(idle, fmt.Errorf("too hard: %w", simtest.ErrUnknown)), nil, "unknown", "too hard"},
		"it never ends":          {doing(func(w *simtest.World) { w.Start("node", panics); select {} }), nil, "unknown", "before that, node crashed"},
		"it panics":              {doing(func(*simtest.World) { panic("oops") }), nil, "unknown", "oops"},
		"it exits":               {doing(func(*simtest.World) { runtime.Goexit() }), nil, "unknown", "without returning"},
		"it opens a real file":   {doing(func(*simtest.World) { _, _ = os.ReadFile(os.DevNull) }), nil, "unknown", "leak"},
		"it forgets the faults":  {doing(func(*simtest.World) {}), kill, "unknown", "must call Inject"},
		"it does not wait":       {doing(func(w *simtest.World) { w.Start("node", idle); go w.Inject(minute); time.Sleep(time.Second) }), kill, "unknown", "wait for it"},
		"it injects twice":       {doing(func(w *simtest.World) { w.Inject(1); w.Inject(1) }), nil, "unknown", "twice"},
		"a fault has no node":    {doing(func(w *simtest.World) { w.Inject(1) }), kill, "unknown", `unknown node "node"`},
		"no Run":                 {simtest.Test{}, nil, "unknown", "no Run"},
	} {
		err, verdict := simtest.Try(c.test, 1, c.plan), "pass"
		if _, failed := errors.AsType[*simtest.Failure](err); failed {
			verdict = "fail"
		} else if errors.Is(err, simtest.ErrUnknown) {
			verdict = "unknown"
		} else if err != nil {
			verdict = "an error of neither kind"
		}
		if verdict != c.verdict || !strings.Contains(fmt.Sprint(err), c.text) {
			t.Errorf("%s: got %s (%v), want %s (%s)", name, verdict, err, c.verdict, c.text)
		}
	}
}
