package lock_test

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

func TestShortestLeaseSurvivesOutages(t *testing.T) {
	for _, outage := range []struct {
		name       string
		whole      bool
		begin, end func(*sim.Node) bool
	}{
		{"the leader loses power", false, (*sim.Node).PowerOff, (*sim.Node).Restart},
		{"the leader pauses", false, (*sim.Node).Pause, (*sim.Node).Resume},
		{"all lose power", true, (*sim.Node).PowerOff, (*sim.Node).Restart},
		{"all pause", true, (*sim.Node).Pause, (*sim.Node).Resume},
	} {
		for seed := range uint64(5) {
			testkit.Simulate(t, seed, func(w *sim.World) {
				s := start(w, 3)
				testkit.On(w, "holder", func(ctx context.Context, env nodes.Env) {
					c := s.client(env)
					session, err := c.OpenSession(ctx, lock.MinTTL)
					testkit.Must(t, err)
					token, err := session.TryLock(ctx, "/l", nil)
					testkit.Must(t, err)
					time.Sleep(5 * time.Second)
					victims := s.replicas
					if !outage.whole {
						leader, _ := s.leader(t, w)
						victims = []*sim.Node{leader}
					}
					for _, fault := range []func(*sim.Node) bool{outage.begin, outage.end} {
						for _, n := range victims {
							fault(n)
						}
						time.Sleep(10 * time.Second)
					}
					if f, _, err := c.Read(ctx, "/l"); err != nil || f.Version != token || !session.Valid() {
						t.Errorf("%s, seed %d: read %+v, %v; session valid: %v", outage.name, seed, f, err, session.Valid())
					}
				})
			})
		}
	}
}

// A replica that is alone stays the leader through its pauses, each of which is longer than a lease.
func TestLeaderThatKeepsPausingExpiresOnlyTheDead(t *testing.T) {
	for seed := range uint64(5) {
		testkit.Simulate(t, seed, func(w *sim.World) {
			s := start(w, 1)
			hold := func(name string) *sim.Node {
				return testkit.On(w, name, func(ctx context.Context, env nodes.Env) {
					_, err := open(ctx, t, s.client(env)).TryLock(ctx, "/"+name, nil)
					testkit.Must(t, err)
				})
			}
			hold("living")
			hold("dead").Kill()
			stutter := func(times int, awake time.Duration) {
				for range times {
					s.replicas[0].Pause()
					time.Sleep(2 * ttl)
					s.replicas[0].Resume()
					time.Sleep(awake)
				}
			}
			stutter(3, time.Millisecond) // too brief for a renewal
			stutter(6, ttl/2)
			promptly(t, w, ttl/4, func(ctx context.Context, env nodes.Env) error {
				c := s.client(env)
				if _, _, err := c.Read(ctx, "/dead"); !errors.Is(err, lock.ErrNotFound) {
					t.Errorf("seed %d: reading the dead holder's lock gave %v", seed, err)
				}
				_, _, err := c.Read(ctx, "/living")
				return err
			})
		})
	}
}

func TestSessionReportsJeopardyAndGivesUpAfterTheGracePeriod(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		s := start(w, 1)
		testkit.On(w, "client", func(ctx context.Context, env nodes.Env) {
			session := open(ctx, t, s.client(env))
			time.AfterFunc(10*time.Second, func() { s.replicas[0].PowerOff() })
			time.AfterFunc(5*time.Second+lock.GracePeriod, func() { s.replicas[0].Restart() })
			pending := make(chan error, 1)
			time.AfterFunc(2*lock.GracePeriod, func() {
				s.replicas[0].PowerOff()
				pending <- session.Mkdir(ctx, "/d")
			})
			var seen []lock.Health
			var at []time.Duration
			for health := range session.Health(ctx) {
				seen, at = append(seen, health), append(at, w.Now())
				if session.Valid() != (health == lock.Safe) {
					t.Errorf("%s, but valid: %v", health, session.Valid())
				}
			}
			if !slices.Equal(seen, []lock.Health{lock.Safe, lock.Jeopardy, lock.Safe, lock.Jeopardy, lock.Expired}) {
				t.Errorf("saw %v at %v", seen, at)
			} else if grace := at[4] - at[3]; grace < lock.GracePeriod || grace > lock.GracePeriod+2*time.Second {
				t.Errorf("gave up after %v", grace)
			}
			if err := <-pending; !errors.Is(err, lock.ErrExpired) {
				t.Errorf("a change that was waiting gave %v", err)
			}
		})
	})
}
