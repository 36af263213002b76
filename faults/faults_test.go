package faults_test

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

func TestMain(m *testing.M) { sim.Main(m) }

func ExampleInject() {
	plan := faults.Plan{
		{At: 1 * time.Second, For: 3 * time.Second, Kind: faults.Kill, Nodes: []string{"a"}},
		{At: 2 * time.Second, For: time.Second, Kind: faults.Pause, Nodes: []string{"a"}}, // of a dead node
		{At: 3 * time.Second, For: time.Hour, Kind: faults.PowerLoss, Nodes: []string{"a"}},
	}
	_, err := sim.Run(sim.Config{}, func(w *sim.World) {
		w.Start("a", func(context.Context, nodes.Env) error {
			fmt.Println("started at", w.Now())
			select {}
		})
		applied, err := faults.Inject(w, plan, 10*time.Second)
		time.Sleep(time.Second)
		fmt.Println(applied, err)
	})
	fmt.Println(err)
	// Output:
	// started at 0s
	// started at 10s
	// [kill of a for 3s power-loss of a for 7s] <nil>
	// <nil>
}

// clock tells each caller the year, for as long as its disk works.
func clock(_ context.Context, env nodes.Env) error {
	l, err := env.Net.Listen(":1")
	for err == nil {
		conn, err := l.Accept()
		if err != nil {
			return err
		}
		go func() {
			for ; err == nil; time.Sleep(90 * time.Millisecond) {
				if err = nodes.ReplaceFile(env.Disk, conn.RemoteAddr().String(), nil); err == nil {
					_, err = fmt.Fprintln(conn, time.Now().Year())
				}
			}
		}()
	}
	return err
}

// Each kind must show on the node while it lasts, and not after.
func TestFaultsBeginAndEnd(t *testing.T) {
	for _, kind := range faults.AllKinds() {
		if kind.Damages() {
			continue // it never ends
		}
		testkit.Simulate(t, 1, func(w *sim.World) {
			w.Start("clock", clock)
			go func() {
				f := faults.Fault{At: 10500 * time.Millisecond, For: 5 * time.Second, Kind: kind, Nodes: []string{"clock"}, From: []string{"user"},
					Shift: -time.Hour, Odds: 1, Delay: time.Minute, Rate: 1}
				if applied, err := faults.Inject(w, faults.Plan{f}, time.Minute); len(applied) != 1 || err != nil {
					t.Errorf("%s: applied %v, %v", kind, applied, err)
				}
			}()
			testkit.On(w, "user", func(ctx context.Context, env nodes.Env) {
				var got []bool
				for _, at := range []time.Duration{time.Second, 10 * time.Second, 20 * time.Second} {
					time.Sleep(at - w.Now())
					got = append(got, tellsTheYear(ctx, env))
				}
				if !slices.Equal(got, []bool{true, false, true}) {
					t.Errorf("%s: before, during and after, the node worked: %v", kind, got)
				}
			})
		})
	}
}

func TestDiskErrorThatFailsNothingIsNotCounted(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		testkit.On(w, "idle", func(context.Context, nodes.Env) {})
		f := faults.Fault{For: time.Second, Kind: faults.DiskError, Nodes: []string{"idle"}, Odds: 1}
		if applied, err := faults.Inject(w, faults.Plan{f}, time.Minute); len(applied) != 0 || err != nil {
			t.Errorf("applied %v, %v", applied, err)
		}
	})
}

// tellsTheYear listens to the clock for two seconds.
func tellsTheYear(ctx context.Context, env nodes.Env) bool {
	conn, err := env.Net.Dial(ctx, "clock:1")
	if err != nil || conn.SetDeadline(time.Now().Add(3*time.Second)) != nil {
		return false
	}
	defer conn.Close()
	for range 20 {
		var year int
		if _, err := fmt.Fscanln(conn, &year); err != nil || year != 2000 {
			return false
		}
	}
	return true
}

func TestTemplateKeepsToItsChoices(t *testing.T) {
	group := []string{"a", "b", "c"}
	template := faults.Template{
		Kinds: []faults.Kind{faults.Partition}, Targets: [][]string{group}, From: [][]string{group},
		Count: 2, For: sim.Range{Min: time.Second, Max: 2 * time.Second},
	}
	plan := template.Repeat(sim.Stream(1, "faults"), sim.Range{Min: time.Second, Max: 3 * time.Second}, time.Minute)
	alone := map[string]bool{}
	for _, f := range plan {
		if sides := slices.Sorted(slices.Values(slices.Concat(f.Nodes, f.From))); len(f.From) != 1 || !slices.Equal(sides, group) ||
			f.At >= time.Minute || f.For < time.Second || f.For > 2*time.Second {
			t.Fatalf("drew %+v", f)
		}
		alone[f.From[0]] = true
	}
	if len(plan) < 20 || len(alone) != 3 {
		t.Errorf("%d faults isolated only %v", len(plan), alone)
	}
}

func TestEachKindOfDamageStrikesItsFile(t *testing.T) {
	for _, kind := range slices.DeleteFunc(faults.AllKinds(), func(k faults.Kind) bool { return !k.Damages() }) {
		testkit.Simulate(t, 1, func(w *sim.World) {
			testkit.On(w, "a", func(_ context.Context, env nodes.Env) {
				for _, name := range []string{"old.log", "new.log", "spared"} {
					testkit.Must(t, nodes.ReplaceFile(env.Disk, name, []byte(name)))
				}
			})
			template := faults.Template{Kinds: []faults.Kind{kind}, Targets: [][]string{{"a"}}, Files: "*.log", Tail: true}
			applied, err := faults.Inject(w, faults.Plan{template.Draw(w.Rand("plan"), 0)}, time.Second)
			if want := fmt.Sprintf("[%s of a at the tail of new.log]", kind); err != nil || fmt.Sprint(applied) != want || string(w.Damages()[0].Harm) != string(kind) {
				t.Errorf("applied %v, %v; want %s", applied, err, want)
			}
		})
	}
}
