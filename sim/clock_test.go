package sim_test

import (
	"context"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

// A node cannot tell that its clock drifts, and the world can.
func TestEachNodeHasAClockOfItsOwn(t *testing.T) {
	var slow, fast, behind, ahead bool
	testkit.SimulateIn(t, sim.Config{ClockOffset: time.Hour, ClockDrift: 0.1}, func(w *sim.World) {
		w.Start("server", echo)
		for i := range 20 {
			offset := w.Now()
			testkit.On(w, fmt.Sprint("node-", i), func(ctx context.Context, env nodes.Env) {
				off := time.Now().Round(0).Sub(time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)) - offset
				behind, ahead = behind || off < -20*time.Minute, ahead || off > 20*time.Minute
				conn, err := env.Net.Dial(ctx, "server:7")
				testkit.Must(t, err)
				const span = 10 * time.Second
				for name, wait := range map[string]func(){
					"sleep":  func() { time.Sleep(span) },
					"timer":  func() { <-time.After(span) },
					"ticker": func() { ticks := time.Tick(span / 2); <-ticks; <-ticks },
					"deadline": func() {
						testkit.Must(t, conn.SetDeadline(time.Now().Add(span)))
						wantErr(t, second(conn.Read(make([]byte, 1))), os.ErrDeadlineExceeded)
					},
				} {
					own, world := time.Now(), w.Now()
					wait()
					felt, truly := time.Since(own), w.Now()-world
					if felt < span || felt > span+10 || truly < span*10/11 || truly > span*10/9 {
						t.Errorf("a %s of %v felt like %v, and took %v", name, span, felt, truly)
					}
					var same time.Time
					w.Node("server").WithClock(func() { w.Node(env.Name).WithClock(func() { same = time.Now() }); own = time.Now() })
					if !same.Equal(time.Now()) || own.Equal(same) {
						t.Errorf("it is %v, and %v by the node's own clock and %v by the server's", time.Now(), same, own)
					}
					slow, fast = slow || truly > span*21/20, fast || truly < span*19/20
				}
			})
		}
	})
	if !slow || !fast || !behind || !ahead {
		t.Errorf("slow %v, fast %v, behind %v, ahead %v", slow, fast, behind, ahead)
	}
}

func TestClockJumpMovesOnlyTheWallClock(t *testing.T) {
	const longAgo = 300_000*time.Hour + time.Millisecond // before 1970
	testkit.Simulate(t, 1, func(w *sim.World) {
		time.AfterFunc(time.Second, func() { w.Node("a").JumpClock(-longAgo) })
		testkit.On(w, "a", func(context.Context, nodes.Env) {
			start := time.Now()
			time.Sleep(2 * time.Second)
			mono, wall := time.Since(start), time.Now().Round(0).Sub(start)
			if mono != 2*time.Second || wall != 2*time.Second-longAgo {
				t.Errorf("monotonic %v, wall %v", mono, wall)
			}
		})
	})
}
