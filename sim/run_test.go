package sim_test

import (
	"context"
	crand "crypto/rand"
	"errors"
	"fmt"
	"iter"
	"math/rand"
	randv2 "math/rand/v2"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

func TestMain(m *testing.M) { sim.Main(m) }

var builtAtInit = func() map[int]bool {
	m := map[int]bool{}
	for i := range 100 {
		m[i] = true
	}
	return m
}()

// sourcesOfChance each write what they saw. Every one must repeat under one seed
// and vary across seeds.
var sourcesOfChance = map[string]func(out *strings.Builder){
	"goroutine order": func(out *strings.Builder) {
		var mu sync.Mutex
		var wg sync.WaitGroup
		for i := range 20 {
			wg.Go(func() {
				for range 5 {
					mu.Lock()
					fmt.Fprint(out, i, len(make([]byte, 1<<16+i)))
					time.Sleep(time.Millisecond)
					mu.Unlock()
					runtime.Gosched()
				}
			})
		}
		wg.Wait()
	},
	"select": func(out *strings.Builder) {
		c := make(chan int)
		close(c)
		for range 64 {
			select {
			case <-c:
				out.WriteByte('a')
			case <-c:
				out.WriteByte('b')
			}
		}
	},
	"timer ties": func(out *strings.Builder) {
		c := make(chan int)
		for i := range 20 {
			time.AfterFunc(time.Second, func() { c <- i })
		}
		runtime.GC()
		for range 20 {
			fmt.Fprint(out, <-c, " ")
		}
	},
	"map order": func(out *strings.Builder) {
		m := map[string]bool{}
		for k := range builtAtInit {
			m[fmt.Sprint(k)] = true
			fmt.Fprint(out, k)
		}
		for k := range m {
			out.WriteString(k)
		}
	},
	"cancellation order": func(out *strings.Builder) {
		parent, cancel := context.WithCancel(context.Background())
		c := make(chan int)
		for i := range 30 {
			context.AfterFunc(parent, func() { c <- i })
		}
		cancel()
		for range 30 {
			fmt.Fprint(out, <-c, " ")
		}
	},
	"coroutines": func(out *strings.Builder) {
		next, stop := iter.Pull(func(yield func(int) bool) {
			for yield(rand.Int()) {
				time.Sleep(time.Second)
			}
		})
		defer stop()
		for range 3 {
			v, _ := next()
			fmt.Fprint(out, v, time.Now())
		}
	},
	"math/rand":    func(out *strings.Builder) { fmt.Fprint(out, rand.Int63(), runtime.GOMAXPROCS(0)) },
	"math/rand/v2": func(out *strings.Builder) { fmt.Fprint(out, randv2.Uint64()) },
	"crypto/rand":  func(out *strings.Builder) { out.WriteString(crand.Text()) },
}

func TestSeedFixesEveryChoice(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	defer debug.SetGCPercent(debug.SetGCPercent(100))
	for name, source := range sourcesOfChance {
		observe := func(seed uint64, procs, gc int) string {
			runtime.GOMAXPROCS(procs)
			debug.SetGCPercent(gc)
			var out strings.Builder
			testkit.Simulate(t, seed, func(*sim.World) { source(&out) })
			return out.String()
		}
		seen := map[string]bool{}
		for seed := range uint64(5) {
			first, second := observe(seed, 1, 400), observe(seed, 4, 5)
			if first != second {
				t.Errorf("%s: seed %d gave\n%s\nand then\n%s", name, seed, first, second)
			}
			seen[first] = true
		}
		if len(seen) < 4 {
			t.Errorf("%s: 5 seeds gave only %d outcomes", name, len(seen))
		}
	}
}

// ticking starts a node that counts seconds on a ticker and on a chain of timers.
func ticking(w *sim.World) (n *sim.Node, ticks func() int) {
	var mu sync.Mutex
	count := 0
	add := func(by int) int {
		mu.Lock()
		defer mu.Unlock()
		count += by
		return count
	}
	n = w.Start("a", func(context.Context, nodes.Env) error {
		defer add(1000)
		var again func()
		again = func() { time.AfterFunc(time.Second, func() { add(1); again() }) }
		again()
		for range time.Tick(time.Second) {
			add(1)
		}
		return nil
	})
	time.Sleep(time.Second / 2)
	return n, func() int { return add(0) }
}

func TestKillRunsNothingMore(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		n, ticks := ticking(w)
		time.Sleep(3 * time.Second)
		if !n.Kill() || n.Kill() || n.Up() {
			t.Error("the first kill, and only that, should take effect")
		}
		time.Sleep(time.Hour)
		if ticks() != 6 {
			t.Errorf("counted %d, want the 6 from before the kill", ticks())
		}
		n.Restart()
		time.Sleep(1500 * time.Millisecond)
		if ticks() != 8 {
			t.Errorf("counted %d after the restart, want 8", ticks())
		}
	})
}

func TestPauseHoldsGoroutinesButNotClocks(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		n, ticks := ticking(w)
		n.Pause()
		time.Sleep(time.Minute)
		if ticks() != 0 {
			t.Errorf("counted %d while paused", ticks())
		}
		n.Resume()
		time.Sleep(time.Millisecond)
		if ticks() < 2 {
			t.Errorf("counted %d on resuming; overdue timers should fire at once", ticks())
		}
	})
}

func TestCrashEndsOneNode(t *testing.T) {
	for cause, actor := range map[string]nodes.Actor{
		"panic: boom": func(context.Context, nodes.Env) error { go panic("boom"); select {} },
		"os.Exit(3)":  func(context.Context, nodes.Env) error { os.Exit(3); return nil },
		"gave up":     func(context.Context, nodes.Env) error { return errors.New("gave up") },
	} {
		result, err := sim.Run(sim.Config{}, func(w *sim.World) {
			good, ticks := ticking(w)
			bad := w.Start("bad", actor)
			time.Sleep(time.Second)
			if bad.Up() || !good.Up() || ticks() != 2 {
				t.Errorf("%s: bad up %v, good up %v, %d ticks", cause, bad.Up(), good.Up(), ticks())
			}
		})
		if err != nil || len(result.Crashes) != 1 || result.Crashes[0].Cause != cause {
			t.Errorf("%s: error %v, crashes %v", cause, err, result.Crashes)
		}
	}
}

func TestCrashedNodeIsRestarted(t *testing.T) {
	result, err := sim.Run(sim.Config{RestartAfter: time.Second}, func(w *sim.World) {
		n := w.Start("a", func(context.Context, nodes.Env) error {
			time.Sleep(time.Second)
			panic("again")
		})
		time.Sleep(3500 * time.Millisecond)
		n.PowerOff()
		time.Sleep(time.Minute)
	})
	if got := fmt.Sprint(result.Lives); err != nil || got != "[{a 0s 1s} {a 2s 3s}]" || len(result.Crashes) != 2 {
		t.Errorf("lives %s, %v", got, err)
	}
}

func TestBlockedDeferCannotHideAPanic(t *testing.T) {
	for _, kill := range []bool{true, false} {
		result, err := sim.Run(sim.Config{}, func(w *sim.World) {
			w.Start("recovered", func(context.Context, nodes.Env) error {
				defer time.Sleep(time.Hour)
				func() {
					defer func() { _ = recover() }()
					panic("handled")
				}()
				runtime.Goexit()
				return nil
			})
			n := w.Start("stuck", func(context.Context, nodes.Env) error {
				defer time.Sleep(time.Hour)
				panic("boom")
			})
			if time.Sleep(time.Second); kill {
				n.Kill()
			}
		})
		if c := result.Crashes; err != nil || len(c) != 1 || !strings.HasSuffix(c[0].Cause, "boom") || !strings.Contains(c[0].Stack, "run_test.go:") {
			t.Errorf("error %v, crashes %+v", err, c)
		}
	}
}

func TestWhatARunMadeOutlivesIt(t *testing.T) {
	parent, cancelParent := context.WithCancel(t.Context())
	var results chan context.Context
	testkit.Simulate(t, 1, func(*sim.World) {
		ctx, cancel := context.WithTimeout(parent, time.Hour)
		t.Cleanup(cancel)
		go func() { <-ctx.Done() }()
		time.Sleep(time.Second)
		results = make(chan context.Context, 1)
		results <- ctx
	})
	cancelParent()
	wantErr(t, (<-results).Err(), context.Canceled)
}

func TestBrokenRunsAreErrors(t *testing.T) {
	for want, main := range map[string]func(*sim.World){
		"something waits forever": func(*sim.World) { select {} },
		"panic: in main":          func(*sim.World) { panic("in main") },
		"opened a real file": func(*sim.World) {
			if f, err := os.Open("run_test.go"); err == nil {
				f.Close()
			}
		},
		"keyed by address": func(*sim.World) {
			m := map[*int]bool{}
			for range 20 {
				m[new(int)] = true
			}
			for k := range m {
				*k = 1
			}
		},
		"a map keyed by address": func(*sim.World) {
			type key struct{ cause error }
			m := map[key]bool{}
			for range 20 {
				m[key{errors.New("each its own")}] = true
			}
			for k := range m {
				m[k] = false
			}
		},
	} {
		_, err := sim.Run(sim.Config{}, main)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		} else if first, _, _ := strings.Cut(err.Error(), "\n"); strings.Contains(first, "leak") && !strings.Contains(first, "run_test.go:") ||
			want != "something waits forever" && !strings.Contains(err.Error(), "run_test.go:") {
			t.Errorf("%q does not name its line: %v", want, err)
		}
	}
}

// BenchmarkHandOff is compared with the stock runtime by bench/ratios.
func BenchmarkHandOff(b *testing.B) {
	testkit.Simulate(b, 1, func(*sim.World) {
		c := make(chan int)
		go func() {
			for range c {
				c <- 0
			}
		}()
		for i := range b.N / 2 {
			c <- 0
			<-c
			if i%(1<<20) == 0 {
				time.Sleep(time.Nanosecond)
			}
		}
		close(c)
	})
}
