package lock_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

func (s *service) replace(w *sim.World, old, name string) *sim.Node {
	self := lock.Peer{Name: name, Address: name + ":1", RaftAddress: name + ":2"}
	s.config.Peers = append(slices.Clone(s.config.Peers), self)
	config := s.config
	config.Replaces = old
	return w.Start(name, lock.Replica(config))
}

// The leader goes first. On odd seeds each old replica is dead beforehand, and
// every new one loses power again and again while it joins.
func TestEveryReplicaIsReplacedUnderAClient(t *testing.T) {
	for seed := range uint64(6) {
		testkit.Simulate(t, seed, func(w *sim.World) {
			s, rng := start(w, 3), w.Rand("crashes")
			testkit.On(w, "client", func(ctx context.Context, env nodes.Env) {
				c := s.client(env)
				session, err := c.OpenSession(ctx, 10*time.Second)
				testkit.Must(t, err)
				token, err := session.TryLock(ctx, "/l", nil)
				testkit.Must(t, err)
				leader, rest := s.leader(t, w)
				var want []string
				for i, old := range append([]*sim.Node{leader}, rest...) {
					if seed%2 == 1 {
						old.PowerOff()
					}
					n := s.replace(w, old.Name(), fmt.Sprint("new-", i))
					for range 10 {
						time.Sleep(sim.Range{Max: 150 * time.Millisecond}.Draw(rng))
						n.PowerOff()
						n.Restart()
					}
					time.Sleep(20 * time.Second)
					old.PowerOff()
					want = append(want, n.Name()+":1")
				}
				ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
				defer cancel()
				if got, err := c.Replicas(ctx); !slices.Equal(got, want) {
					t.Errorf("seed %d: the replicas are %v, %v", seed, got, err)
				}
				if f, _, err := c.Read(ctx, "/l"); err != nil || f.Version != token || !session.Valid() {
					t.Errorf("seed %d: read %+v, %v; session valid: %v", seed, f, err, session.Valid())
				}
			})
		})
	}
}

func TestReplacingAStrangerIsRefused(t *testing.T) {
	result, err := sim.Run(sim.Config{}, func(w *sim.World) {
		start(w, 3).replace(w, "misspelt", "new")
		time.Sleep(10 * time.Second)
	})
	if err != nil || len(result.Crashes) != 1 || !strings.Contains(result.Crashes[0].Cause, "misspelt is not a voting replica") {
		t.Errorf("got %v, %v", result.Crashes, err)
	}
}
