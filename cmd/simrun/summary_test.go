package main

import (
	"errors"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/internal/testkit"
)

func TestASweepWhosePassesAreAllExcusedIsNoPass(t *testing.T) {
	whole, other := scenarios.Result{Scenario: "a", Verdict: scenarios.Pass}, scenarios.Result{Scenario: "b", Verdict: scenarios.Pass}
	excused := whole
	excused.Excused = "damage"
	inWindow := excused
	inWindow.InWindow = true
	for _, c := range []struct {
		results []scenarios.Result
		status  int
		want    string
	}{
		{[]scenarios.Result{excused}, exitPass, "damage"},
		{[]scenarios.Result{whole, excused, excused, inWindow}, exitPass, "a: 3 of 4 passes were excused, as a fault destroyed data: in 2 that was reported, and in 1 it fell"},
		{[]scenarios.Result{excused, inWindow, other}, exitNoVerdict, "a: 2 of 2 passes were excused"},
	} {
		var out strings.Builder
		cmd := new(cobra.Command)
		cmd.SetOut(&out)
		p := newPrinter(cmd, false, 1)
		for _, result := range c.results {
			testkit.Must(t, p.add(result))
		}
		if got, _ := errors.AsType[exit](p.finish(t.Context())); got.status != c.status || !strings.Contains(out.String(), c.want) {
			t.Errorf("got %+v, want status %d and %q in\n%s", got, c.status, c.want, &out)
		}
	}
}
