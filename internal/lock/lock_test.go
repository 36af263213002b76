package lock_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/sim"
)

func TestMain(m *testing.M) { testkit.Main(m) }

const ttl = 2 * time.Second

type service struct {
	replicas         []*sim.Node
	names, addresses []string
	config           lock.Config
	disks            map[string]*hangingDisk
	instead          map[string]nodes.Actor // of a replica, when it next starts
}

func start(w *sim.World, replicas int) *service {
	return startWith(w, replicas, lock.Config{SnapshotEntries: 16})
}

func startWith(w *sim.World, replicas int, config lock.Config) *service {
	s := &service{disks: map[string]*hangingDisk{}, instead: map[string]nodes.Actor{}}
	for i := range replicas {
		name := fmt.Sprint("lock-", i)
		config.Peers = append(config.Peers, lock.Peer{Name: name, Address: name + ":1", RaftAddress: name + ":2"})
		s.names, s.addresses = append(s.names, name), append(s.addresses, name+":1")
	}
	for _, name := range s.names {
		disk := new(hangingDisk)
		s.disks[name] = disk
		s.replicas = append(s.replicas, w.Start(name, func(ctx context.Context, env nodes.Env) error {
			if other := s.instead[name]; other != nil {
				return other(ctx, env)
			}
			env.Disk, env.Net = hangingFS{env.Disk, disk}, boundToAll{env.Net}
			return lock.Replica(config)(ctx, env)
		}))
	}
	s.config = config
	return s
}

// leader returns the leader, and the other founders.
func (s *service) leader(t *testing.T, w *sim.World) (leader *sim.Node, rest []*sim.Node) {
	t.Helper()
	testkit.On(w, fmt.Sprint("scout-", w.Now().Nanoseconds()), func(ctx context.Context, env nodes.Env) {
		c := s.client(env)
		_, err := c.Replicas(ctx)
		testkit.Must(t, err)
		leader = w.Node(strings.TrimSuffix(c.Leader(), ":1"))
	})
	return leader, slices.DeleteFunc(slices.Clone(s.replicas), func(n *sim.Node) bool { return n == leader })
}

// promptly runs f on a new node, and fails the test unless it succeeds within limit.
func promptly(t *testing.T, w *sim.World, limit time.Duration, f func(context.Context, nodes.Env) error) {
	t.Helper()
	var err error
	testkit.On(w, fmt.Sprint("user-", w.Now().Nanoseconds()), func(ctx context.Context, env nodes.Env) {
		ctx, cancel := context.WithTimeout(ctx, limit)
		defer cancel()
		err = f(ctx, env)
	})
	if err != nil {
		t.Error(err)
	}
}

// count counts an event until the test ends.
func count(t *testing.T, event probe.Event) *atomic.Int64 {
	n := new(atomic.Int64)
	t.Cleanup(probe.Listen(func(e probe.Event) {
		if e == event {
			n.Add(1)
		}
	}))
	return n
}

func (s *service) client(env nodes.Env) *lock.Client {
	return lock.NewClient(mail.NewClient(env.Net), s.addresses)
}

func open(ctx context.Context, t *testing.T, c *lock.Client) *lock.Session {
	t.Helper()
	session, err := c.OpenSession(ctx, ttl)
	testkit.Must(t, err)
	return session
}

func TestHolderKnowsBeforeItsLockIsGivenAway(t *testing.T) {
	for seed := range uint64(10) {
		testkit.Simulate(t, seed, func(w *sim.World) {
			s := start(w, 3)
			var first *lock.Session
			var firstToken uint64
			holder := testkit.On(w, "holder", func(ctx context.Context, env nodes.Env) {
				first = open(ctx, t, s.client(env))
				var err error
				firstToken, err = first.TryLock(ctx, "/l", nil)
				testkit.Must(t, err)
			})
			time.Sleep(10 * ttl)
			if !first.Valid() {
				t.Fatal("a connected session lapsed")
			}
			heal := w.Partition([]*sim.Node{holder}, s.replicas)
			testkit.On(w, "rival", func(ctx context.Context, env nodes.Env) {
				token, err := open(ctx, t, s.client(env)).Lock(ctx, "/l", nil)
				if err != nil || token <= firstToken || first.Valid() {
					t.Errorf("token %d after %d, error %v, first holder valid: %v", token, firstToken, err, first.Valid())
				}
			})
			heal()
			<-first.Done()
		})
	}
}

func TestSessionsAndFilesOutliveEveryReplica(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		s := start(w, 3)
		testkit.On(w, "client", func(ctx context.Context, env nodes.Env) {
			c := s.client(env)
			session := open(ctx, t, c)
			token, err := session.TryLock(ctx, "/l", []byte("mine"))
			testkit.Must(t, err)
			time.Sleep(time.Minute) // long enough for snapshots
			for _, r := range s.replicas {
				r.PowerOff()
			}
			time.Sleep(5 * ttl)
			if session.Valid() {
				t.Error("the lease outlasted the service")
			}
			for _, r := range s.replicas {
				r.Restart()
			}
			time.Sleep(5 * ttl)
			if f, _, err := c.Read(ctx, "/l"); err != nil || !f.Lock || f.Version != token || string(f.Data) != "mine" || !session.Valid() {
				t.Errorf("read %+v, %v; session valid: %v", f, err, session.Valid())
			}
		})
	})
}

func TestWatchWaitsForAChange(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		s := start(w, 1)
		testkit.On(w, "client", func(ctx context.Context, env nodes.Env) {
			c := s.client(env)
			session, other := open(ctx, t, c), open(ctx, t, c)
			testkit.Must(t, session.Mkdir(ctx, "/d"))
			for _, step := range []struct {
				path   string
				change func() error
			}{
				{"/d", func() error { _, err := other.TryLock(ctx, "/d/l", nil); return err }},
				{"/d/f", func() error { _, err := session.Write(ctx, "/d/f", nil, 0); return err }},
				{"/d/l", func() error { return other.Close(ctx) }},
			} {
				_, index, err := c.List(ctx, "/d")
				testkit.Must(t, err)
				began := time.Now()
				time.AfterFunc(time.Minute, func() { testkit.Must(t, step.change()) })
				testkit.Must(t, c.Watch(ctx, step.path, index))
				if waited := time.Since(began); waited < time.Minute || waited > time.Minute+time.Second {
					t.Errorf("the watch of %s ended after %v", step.path, waited)
				}
			}
		})
	})
}

func TestBadRequestsAreRefused(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		s := start(w, 1)
		testkit.On(w, "client", func(ctx context.Context, env nodes.Env) {
			c := s.client(env)
			session := open(ctx, t, c)
			_, shortLease := c.OpenSession(ctx, time.Millisecond)
			_, bigFile := session.Write(ctx, "/f", make([]byte, lock.MaxFileSize+1), 0)
			errs := []error{shortLease, bigFile}
			for _, path := range []string{"", "a", "/a/", "/a/../b", "/.", "/\xff", "/" + strings.Repeat("a", lock.MaxPathSize)} {
				errs = append(errs, session.Mkdir(ctx, path), c.Watch(ctx, path, 0))
			}
			for i, err := range errs {
				if !errors.Is(err, lock.ErrInvalid) {
					t.Errorf("request %d gave %v", i, err)
				}
			}
		})
	})
}

// Clients count by compare-and-swap while replicas fail. A lost write, a stale
// read or a retry applied twice would each make two of them claim one number.
func TestCounterIsExactUnderFaults(t *testing.T) {
	restored := count(t, probe.LockRestore)
	var mu sync.Mutex
	for seed := range testkit.Depth[uint64](4, 20) {
		testkit.Simulate(t, seed, func(w *sim.World) {
			s := start(w, 3+2*int(seed%2))
			claimed := map[int]bool{}
			for i := range 3 {
				w.Start(fmt.Sprint("client-", i), func(ctx context.Context, env nodes.Env) error {
					return countUp(ctx, s.client(env), &mu, claimed)
				})
			}
			plan := faults.Template{
				// A replica exits on these, and nothing here would start it again. The swarm scenario does.
				Kinds:   slices.DeleteFunc(faults.Kinds(), func(k faults.Kind) bool { return k == faults.DiskError || k == faults.DiskFull || k.Damages() }),
				Targets: [][]string{s.names}, From: [][]string{s.names},
				Count: 1 + int(seed%3), For: sim.Range{Max: 8 * time.Second},
			}.Repeat(w.Rand("faults"), sim.Range{Min: time.Second, Max: 5 * time.Second}, 40*time.Second)
			_, err := faults.Inject(w, plan, 40*time.Second)
			testkit.Must(t, err)
			mu.Lock()
			before := len(claimed)
			mu.Unlock()
			time.Sleep(10 * time.Second)
			mu.Lock()
			defer mu.Unlock()
			if len(claimed) == before {
				t.Errorf("seed %d: no progress after the faults", seed)
			}
			for n := 1; n <= len(claimed)-3; n++ { // the last few may be unreported yet
				if !claimed[n] {
					t.Errorf("seed %d: %d was written, but its writer was told otherwise", seed, n)
				}
			}
		})
	}
	if restored.Load() == 0 {
		t.Error("no replica ever loaded a snapshot")
	}
}

func countUp(ctx context.Context, c *lock.Client, mu *sync.Mutex, claimed map[int]bool) error {
	session, err := c.OpenSession(ctx, time.Hour)
	for err == nil || errors.Is(err, lock.ErrConflict) {
		time.Sleep(100 * time.Millisecond)
		mu.Lock()
		least := len(claimed)
		mu.Unlock()
		f, _, _ := c.Read(ctx, "/n") // missing at first
		n, _ := strconv.Atoi(string(f.Data))
		if n < least {
			return fmt.Errorf("read %d after %d had been claimed", n, least)
		}
		if _, err = session.Write(ctx, "/n", strconv.AppendInt(nil, int64(n+1), 10), f.Version); err == nil {
			mu.Lock()
			twice := claimed[n+1]
			claimed[n+1] = true
			mu.Unlock()
			if twice {
				return fmt.Errorf("%d was claimed twice", n+1)
			}
		}
	}
	return err
}
