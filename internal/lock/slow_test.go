package lock_test

import (
	"context"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

func exactly(d time.Duration) sim.Range { return sim.Range{Min: d, Max: d} }

// failover cuts the leader's power, and returns how long it is until a client that knew it is served again.
func (s *service) failover(t *testing.T, w *sim.World) (took time.Duration) {
	t.Helper()
	leader, _ := s.leader(t, w)
	promptly(t, w, time.Minute, func(ctx context.Context, env nodes.Env) error {
		c := s.client(env)
		for range 3 {
			if _, _, err := c.Read(ctx, "/"); err != nil {
				return err
			}
		}
		leader.PowerOff()
		began := w.Now()
		_, _, err := c.Read(ctx, "/")
		took = w.Now() - began
		return err
	})
	return took
}

// The times are simulated. With -v this prints the figures of docs/lock.md.
func TestFailover(t *testing.T) {
	const ms = time.Millisecond
	for _, c := range []struct {
		name   string
		world  sim.Config
		median time.Duration
	}{
		{"ordinary", sim.Config{}, 2 * time.Second},
		{"400 ms syncs", sim.Config{SyncLatency: exactly(400 * ms)}, 10 * time.Second},
		{"150 ms network", sim.Config{NetworkLatency: exactly(150 * ms)}, 6 * time.Second},
		{"both", sim.Config{SyncLatency: exactly(400 * ms), NetworkLatency: exactly(150 * ms)}, 15 * time.Second},
	} {
		var times []time.Duration
		for c.world.Seed = range uint64(41) {
			testkit.SimulateIn(t, c.world, func(w *sim.World) { times = append(times, start(w, 3).failover(t, w)) })
		}
		slices.Sort(times)
		median := times[len(times)/2]
		if t.Logf("%s: median %v, longest %v", c.name, median, slices.Max(times)); median > c.median {
			t.Errorf("%s: the median is over %v", c.name, c.median)
		}
	}
}

// The replica with the fast disk times out first, and each of its elections is over before the
// slow voter has saved its vote. Only its count of failures can tell it to wait longer.
func TestDisksThatTurnSlowAndRecover(t *testing.T) {
	for seed := range uint64(3) {
		testkit.Simulate(t, seed, func(w *sim.World) {
			s := start(w, 3)
			leader, rest := s.leader(t, w)
			s.disks[rest[0].Name()].delay.Store(int64(700 * time.Millisecond))
			leader.PowerOff()
			promptly(t, w, 30*time.Second, s.read)
			for range 10 {
				promptly(t, w, 5*time.Second, s.read)
			}

			s.disks[rest[0].Name()].delay.Store(0)
			leader.Restart()
			for range 70 {
				promptly(t, w, 5*time.Second, s.read)
				time.Sleep(time.Second)
			}
			if took := s.failover(t, w); took > 3*time.Second {
				t.Errorf("seed %d: a minute after the disk recovered, failover took %v", seed, took)
			}
		})
	}
}

func TestTimeoutSettingCoversSlowerDisks(t *testing.T) {
	testkit.SimulateIn(t, sim.Config{SyncLatency: exactly(3 * time.Second)}, func(w *sim.World) {
		s := startWith(w, 3, lock.Config{Timeout: 4 * time.Second})
		promptly(t, w, 3*time.Minute, s.read)
	})
}

// boundToAll gives listeners the address that they have with "bind: 0.0.0.0".
type boundToAll struct{ nodes.Network }

func (n boundToAll) Listen(addr string) (net.Listener, error) {
	l, err := n.Network.Listen(addr)
	return wildcardListener{l}, err
}

type wildcardListener struct{ net.Listener }

func (wildcardListener) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv6unspecified, Port: 7011} }

// A follower refuses its vote to all but its leader, which it knows by address, as it does the
// candidate that it has voted for. The replicas of these tests all listen on a wildcard.
func TestReplicasOnAWildcardAddressAreToldApart(t *testing.T) {
	elections := count(t, probe.LockLeader)
	testkit.Simulate(t, 1, func(w *sim.World) {
		s := start(w, 3)
		leader, rest := s.leader(t, w)
		time.Sleep(time.Second)
		elections.Store(0)
		w.Partition([]*sim.Node{leader}, rest[:1])
		time.Sleep(10 * time.Second)
	})
	if n := elections.Load(); n > 0 {
		t.Errorf("a follower took another for its leader, and let it win %d elections", n)
	}
}
