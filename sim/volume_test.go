package sim_test

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

// fates returns the distinct things that look finds, over many seeds, when prepare
// has run on a node and crash has then been done to it.
func fates(t *testing.T, prepare func(nodes.Env), crash func(*sim.World, *sim.Node), look func(nodes.Env) string) []string {
	t.Helper()
	seen := map[string]bool{}
	for seed := range uint64(300) {
		testkit.Simulate(t, seed, func(w *sim.World) {
			lives := make(chan func(nodes.Env), 1)
			done := make(chan string, 1)
			lives <- prepare
			n := w.Start("a", func(_ context.Context, env nodes.Env) error {
				(<-lives)(env)
				select {}
			})
			crash(w, n)
			lives <- func(env nodes.Env) { done <- look(env) }
			n.Restart()
			seen[<-done] = true
		})
	}
	return slices.Sorted(maps.Keys(seen))
}

func powerOffLater(_ *sim.World, n *sim.Node) {
	time.Sleep(time.Second)
	n.PowerOff()
}

func wantFates(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("found %q, want %q", got, want)
	}
}

const synced, unsynced = "durable.", "not yet durable"

func halfSynced(t *testing.T, create func(string) (nodes.Writer, error)) {
	t.Helper()
	f, err := create("f")
	testkit.Must(t, err)
	write(t, f, synced)
	testkit.Must(t, f.Sync())
	write(t, f, unsynced)
}

func fateOf(from nodes.Opener) string {
	data, err := nodes.ReadFile(from, "f")
	tail, ok := strings.CutPrefix(string(data), synced)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return "no file"
	case !ok:
		return "synced bytes lost"
	case tail == unsynced:
		return "whole"
	case tail == "":
		return "lost"
	case strings.HasPrefix(unsynced, tail):
		return "cut"
	}
	return "torn"
}

func TestPowerLossTakesOnlyWhatIsUnsynced(t *testing.T) {
	onDisk := func(env nodes.Env) { halfSynced(t, env.Disk.Create) }
	lookAtDisk := func(env nodes.Env) string { return fateOf(env.Disk) }
	inStore := func(env nodes.Env) { halfSynced(t, env.Store.Create) }
	lookAtStore := func(env nodes.Env) string { return fateOf(env.Store) }

	wantFates(t, fates(t, onDisk, powerOffLater, lookAtDisk), "cut", "lost", "no file", "torn", "whole")
	wantFates(t, fates(t, inStore, powerOffLater, lookAtStore), "cut", "lost", "torn", "whole")

	wantFates(t, fates(t, onDisk, func(_ *sim.World, n *sim.Node) {
		time.Sleep(time.Second)
		n.Kill()
	}, lookAtDisk), "whole")

	wantFates(t, fates(t, inStore, func(w *sim.World, n *sim.Node) {
		time.Sleep(time.Second)
		testkit.On(w, "bystander", func(context.Context, nodes.Env) {}).PowerOff()
		testkit.On(w, "heir", func(_ context.Context, env nodes.Env) { testkit.Must(t, second(env.Store.Settle("f"))) })
		n.PowerOff()
	}, lookAtStore), "whole")
}

func TestUnsyncedNamesAreLostIndependently(t *testing.T) {
	wantFates(t, fates(t, func(env nodes.Env) {
		testkit.Must(t, errors.Join(nodes.ReplaceFile(env.Disk, "a", nil), env.Disk.Remove("a"), env.Disk.Mkdir("b")))
	}, powerOffLater, func(env nodes.Env) string {
		names, err := env.Disk.List(".")
		testkit.Must(t, err)
		return strings.Join(names, "")
	}), "", "a", "ab", "b")
}

func TestReplaceFileIsAtomic(t *testing.T) {
	first := make(chan struct{}, 1)
	wantFates(t, fates(t, func(env nodes.Env) {
		testkit.Must(t, nodes.ReplaceFile(env.Disk, "f", []byte("old")))
		first <- struct{}{}
		testkit.Must(t, nodes.ReplaceFile(env.Disk, "f", []byte("new")))
	}, func(w *sim.World, n *sim.Node) {
		<-first
		time.Sleep(sim.Range{Max: 10 * time.Millisecond}.Draw(w.Rand("crash")))
		n.PowerOff()
	}, func(env nodes.Env) string {
		data, err := nodes.ReadFile(env.Disk, "f")
		testkit.Must(t, err)
		return string(data)
	}), "new", "old")
}
