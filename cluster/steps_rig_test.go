package cluster_test

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/sim"
)

// A rig is a simulated cluster whose tablets a test places by hand, and whose doings it counts.
type rig struct {
	*client.Client
	t      testkit.Failer
	ctx    context.Context
	w      *sim.World
	env    nodes.Env
	config cluster.Config
	mail   *mail.Client
	locks  *lock.Client

	mu     sync.Mutex
	counts map[probe.Event]int
	stops  map[string]context.CancelFunc // of each node's present life
}

// What a rig counts besides the probe's events.
const (
	logBytesRead   probe.Event = "log bytes read"
	collectionDone probe.Event = "collected" // the master's log message
)

func sortedBy(node string) probe.Event { return probe.Event("log file sorted by " + node) }

// runRig starts a master and some lock replicas, and calls f on a client's node.
func runRig(t testkit.Failer, seed uint64, replicas int, config cluster.Config, f func(*rig)) {
	r := &rig{t: t, config: config, counts: map[probe.Event]int{}, stops: map[string]context.CancelFunc{}}
	defer probe.Listen(func(e probe.Event) { r.add(e, 1) })()
	for i := range replicas {
		name := fmt.Sprint("lock-", i)
		r.config.Members = append(r.config.Members, cluster.Member{Name: name, Role: cluster.Lock, Address: byName(name, 1), RaftAddress: byName(name, 2)})
	}
	r.config.Members = append(r.config.Members, cluster.Member{Name: "master", Role: cluster.Master, Address: byName("master", 1)})
	testkit.Simulate(t, seed, func(w *sim.World) {
		// A run's goroutines are never freed, so thousands of runs must end theirs.
		defer time.Sleep(2 * time.Second)
		ctx, cancel := context.WithTimeout(context.Background(), time.Hour)
		defer cancel()
		r.w, r.ctx = w, ctx
		for _, m := range r.config.Members {
			r.start(m)
		}
		testkit.On(w, "client", func(_ context.Context, env nodes.Env) {
			r.env, r.Client, r.mail = env, r.config.Client(env.Net), mail.NewClient(env.Net)
			defer r.Close()
			defer r.mail.Close()
			r.locks = lock.NewClient(r.mail, r.config.LockAddresses())
			f(r)
		})
	})
}

func (r *rig) start(m cluster.Member) {
	r.w.Start(m.Name, func(_ context.Context, env nodes.Env) error {
		env.Store, env.Log = meteredStore{env.Store, r, m.Name}, slog.New(collectionWatch{env.Log.Handler(), r})
		ctx, stop := context.WithCancel(r.ctx)
		defer stop()
		r.mu.Lock()
		r.stops[m.Name] = stop
		r.mu.Unlock()
		return r.config.Actor(m)(ctx, env)
	})
}

// shutDown cuts the power of some servers once their actors have returned. They flush
// nothing as they do, so the files fare as in a crash, but no goroutine is left behind.
func (r *rig) shutDown(servers ...string) {
	r.mu.Lock()
	for _, name := range servers {
		r.stops[name]()
	}
	r.mu.Unlock()
	for _, name := range servers {
		r.await(name+" to stop", func() bool { return !r.w.Node(name).Up() })
		r.w.Node(name).PowerOff()
	}
}

// addServers returns once they have their locks, and the system tablets are served.
func (r *rig) addServers(names ...string) {
	for _, name := range names {
		r.start(cluster.Member{Name: name, Role: cluster.Tablet, Address: byName(name, 1)})
	}
	for _, name := range names {
		r.server(name)
	}
	r.states(metadata.MetadataName)
}

func (r *rig) add(e probe.Event, n int) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.counts[e] += n
	return r.counts[e]
}

func (r *rig) count(e probe.Event) int { return r.add(e, 0) }

func (r *rig) must(err error) {
	r.t.Helper()
	testkit.Must(r.t, err)
}

// await polls until done, and ends the test after a minute.
func (r *rig) await(what string, done func() bool) {
	r.t.Helper()
	ctx, cancel := context.WithTimeout(r.ctx, time.Minute)
	defer cancel()
	for pause := (backoff.Backoff{Longest: 100 * time.Millisecond}); !done(); {
		if pause.Wait(ctx, nil) != nil {
			r.t.Fatalf("waited a minute for %s", what)
		}
	}
}

// server returns the latest life of the named server.
func (r *rig) server(name string) *pb.Server {
	s := &pb.Server{Address: byName(name, 1)}
	r.await(name+" to take its lock", func() bool {
		files, _, _ := r.locks.List(r.ctx, metadata.ServersDir)
		for _, f := range files {
			if string(f.Data) == s.Address {
				s.Id = max(s.Id, f.Version)
			}
		}
		return s.Id != 0
	})
	return s
}

// states returns the stored states of a table's tablets.
func (r *rig) states(name string) []*pb.Tablet {
	if name == metadata.RootName {
		file, _, err := r.locks.Read(r.ctx, metadata.RootFile)
		r.must(err)
		root, err := metadata.ParseTablet(file.Data)
		r.must(err)
		return []*pb.Tablet{root}
	}
	parent := metadata.MetadataName
	if name == metadata.MetadataName {
		parent = metadata.RootName
	}
	var states []*pb.Tablet
	r.await("the tablets of "+name+" to have owners", func() bool {
		all, err := metadata.ParseTablets(r.Table(parent).Scan(r.ctx, allRows, client.Where(metadata.States())))
		r.must(err)
		states = slices.DeleteFunc(all, func(t *pb.Tablet) bool { return t.TableName != name })
		return len(states) > 0 && !slices.ContainsFunc(states, func(t *pb.Tablet) bool { return t.Owner == nil })
	})
	return states
}

func ownerOf(t *pb.Tablet) string { return strings.TrimSuffix(t.Owner.Address, ":1") }

func (r *rig) move(ctx context.Context, t *pb.Tablet, heir *pb.Server) error {
	_, err := wire.Move.Call(ctx, r.mail, t.Owner.Address, &pb.MoveRequest{Tablet: t.Id, Heir: heir})
	return err
}

// place moves all the tablets of some tables to one server.
func (r *rig) place(server string, tables ...string) {
	for _, name := range tables {
		r.await(name+" to be on "+server, func() bool {
			heir := r.server(server)
			astray := slices.DeleteFunc(r.states(name), func(t *pb.Tablet) bool { return t.Owner.Id == heir.Id })
			for _, t := range astray {
				_ = r.move(r.ctx, t, heir) // one that is still loading is asked again
			}
			return len(astray) == 0
		})
	}
}

type collectionWatch struct {
	slog.Handler
	r *rig
}

func (collectionWatch) Enabled(context.Context, slog.Level) bool { return true }

func (c collectionWatch) Handle(ctx context.Context, record slog.Record) error {
	if record.Message == string(collectionDone) {
		c.r.add(collectionDone, 1)
	}
	return c.Handler.Handle(ctx, record)
}

type meteredStore struct {
	nodes.Store
	r    *rig
	node string
}

func (s meteredStore) Create(name string) (nodes.Writer, error) {
	if strings.HasSuffix(name, ".sorted") {
		s.r.add(sortedBy(s.node), 1)
	}
	return s.Store.Create(name)
}

func (s meteredStore) Open(name string) (nodes.Reader, error) {
	file, err := s.Store.Open(name)
	if err == nil && strings.HasPrefix(name, metadata.LogsDir+"/") {
		file = meteredLog{file, s.r}
	}
	return file, err
}

// PutOnce answers with a file's contents, which counts as reading them.
func (s meteredStore) PutOnce(name string, data []byte) ([]byte, error) {
	kept, err := s.Store.PutOnce(name, data)
	if strings.HasPrefix(name, metadata.LogsDir+"/") {
		s.r.add(logBytesRead, len(kept))
	}
	return kept, err
}

type meteredLog struct {
	nodes.Reader
	r *rig
}

func (l meteredLog) ReadAt(b []byte, offset int64) (int, error) {
	n, err := l.Reader.ReadAt(b, offset)
	l.r.add(logBytesRead, n)
	return n, err
}
