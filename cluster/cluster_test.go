package cluster_test

import (
	"context"
	"fmt"
	"net"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/host"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/table"
	"github.com/kilnsim/kiln/tablet"
)

func TestMain(m *testing.M) { testkit.Main(m) }

var schema = table.Schema{Families: []table.Family{{Name: "f"}, {Name: "g"}}}

// layout returns three lock replicas, two masters and the given number of servers.
func layout(servers int, address func(name string, port int) string) cluster.Config {
	c := cluster.Config{Lease: 2 * time.Second, Storage: tablet.Storage{MemtableSize: 4 << 10, LogFileSize: 4 << 10, MaxFiles: 3, MaxLogFiles: 3}}
	for i, role := range slices.Concat([]cluster.Role{cluster.Lock, cluster.Lock, cluster.Lock, cluster.Master, cluster.Master},
		slices.Repeat([]cluster.Role{cluster.Tablet}, servers)) {
		name := fmt.Sprint(role, "-", i)
		c.Members = append(c.Members, cluster.Member{Name: name, Role: role, Address: address(name, 1), RaftAddress: address(name, 2)})
	}
	return c
}

func byName(name string, port int) string { return fmt.Sprintf("%s:%d", name, port) }

// A simulated is a running cluster, seen from a client's node.
type simulated struct {
	*client.Client
	w      *sim.World
	env    nodes.Env
	config cluster.Config
	nodes  map[cluster.Role][]*sim.Node

	// stall, once set, makes the next sync of a store file with that suffix take a minute.
	stall *atomic.Pointer[string]
}

type stallingStore struct {
	nodes.Store
	stall *atomic.Pointer[string]
}

type stallingWriter struct {
	nodes.Writer
	name  string
	stall *atomic.Pointer[string]
}

func (s stallingStore) Create(name string) (nodes.Writer, error) {
	w, err := s.Store.Create(name)
	return stallingWriter{w, name, s.stall}, err
}

func (w stallingWriter) Sync() error {
	if suffix := w.stall.Load(); suffix != nil && strings.HasSuffix(w.name, *suffix) {
		w.stall.Store(nil)
		time.Sleep(time.Minute)
	}
	return w.Writer.Sync()
}

func simulate(t *testing.T, seed uint64, servers int, test func(context.Context, simulated)) {
	t.Helper()
	simulateAs(t, seed, layout(servers, byName), test)
}

// atRest is a layout in which tablets stay where they are, and so do files.
func atRest(servers int) cluster.Config {
	c := layout(servers, byName)
	c.Upkeep.Interval = time.Hour
	return c
}

func simulateAs(t *testing.T, seed uint64, config cluster.Config, test func(context.Context, simulated)) {
	t.Helper()
	testkit.Simulate(t, seed, func(w *sim.World) {
		s := simulated{w: w, config: config, nodes: map[cluster.Role][]*sim.Node{}, stall: new(atomic.Pointer[string])}
		for _, m := range s.config.Members {
			s.nodes[m.Role] = append(s.nodes[m.Role], w.Start(m.Name, func(ctx context.Context, env nodes.Env) error {
				env.Store = stallingStore{env.Store, s.stall}
				return s.config.Actor(m)(ctx, env)
			}))
		}
		testkit.On(w, "client", func(ctx context.Context, env nodes.Env) {
			ctx, cancel := context.WithTimeout(ctx, 10*time.Minute)
			defer cancel()
			s.Client, s.env = s.config.Client(env.Net), env
			test(ctx, s)
		})
		if suffix := s.stall.Load(); suffix != nil {
			t.Errorf("seed %d: no sync of a file ending in %q was stalled", seed, *suffix)
		}
	})
}

func keys(ctx context.Context, t *testing.T, tbl *client.Table, r table.Range, options ...client.ReadOption) []string {
	t.Helper()
	return keysIn(ctx, t, tbl, []table.Range{r}, options...)
}

func keysIn(ctx context.Context, t *testing.T, tbl *client.Table, set []table.Range, options ...client.ReadOption) (keys []string) {
	t.Helper()
	for row, err := range tbl.ScanSet(ctx, set, options...) {
		testkit.Must(t, err)
		keys = append(keys, row.Key)
	}
	return keys
}

// loopback hands out listeners that were bound beforehand, so that no other
// process can take a port between choosing and using it.
type loopback struct {
	nodes.Network
	bound *sync.Map
}

func (l loopback) Listen(addr string) (net.Listener, error) {
	held, _ := l.bound.LoadAndDelete(addr)
	if listener, ok := held.(net.Listener); ok {
		return listener, nil
	}
	return l.Network.Listen(addr)
}

// The actors that the simulator tests run unchanged on sockets and directories.
func TestRealClusterKeepsDataAcrossARestart(t *testing.T) {
	testkit.Long(t)
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(runtime.NumCPU()))
	dir, network := t.TempDir(), loopback{host.Network(), new(sync.Map)}
	config := layout(2, func(string, int) string {
		l, err := host.Network().Listen("127.0.0.1:0")
		testkit.Must(t, err)
		t.Cleanup(func() { l.Close() })
		network.bound.Store(l.Addr().String(), l)
		return l.Addr().String()
	})
	testkit.Must(t, config.Validate())
	whileUp := func(f func(context.Context, *client.Client)) {
		var actors sync.WaitGroup
		defer actors.Wait()
		ctx, stop := context.WithTimeout(t.Context(), 3*time.Minute)
		defer stop()
		for _, m := range config.Members {
			env, err := host.New(host.Config{Name: m.Name, DiskDir: filepath.Join(dir, m.Name), StoreDir: filepath.Join(dir, "store")})
			testkit.Must(t, err)
			env.Net = network
			actors.Go(func() {
				if err := config.Actor(m)(ctx, env); err != nil {
					t.Errorf("%s: %v", m.Name, err)
				}
			})
		}
		c := config.Client(network)
		defer c.Close()
		f(ctx, c)
	}

	var want []string
	whileUp(func(ctx context.Context, c *client.Client) {
		testkit.Must(t, c.CreateTable(ctx, "t", schema, "050"))
		for i := range 100 {
			want = append(want, fmt.Sprintf("%03d", i))
			// A busy machine can cost a server its lease, and a Set bears repeating.
			for c.Table("t").Apply(ctx, want[i], table.Set("f", "q", make([]byte, 200))) != nil {
				testkit.Must(t, ctx.Err())
			}
		}
	})
	whileUp(func(ctx context.Context, c *client.Client) {
		if got := keys(ctx, t, c.Table("t"), table.Range{}); !slices.Equal(got, want) {
			t.Errorf("found %q", got)
		}
	})
}

func TestValidateNamesTheMistake(t *testing.T) {
	for want, spoil := range map[string]func(*cluster.Config){
		"not 2":               func(c *cluster.Config) { c.Members = c.Members[1:] },
		"needs a master":      func(c *cluster.Config) { c.Members = c.Members[:5] },
		`"lock-0" is`:         func(c *cluster.Config) { c.Members[1].Name = "lock-0" },
		`role "gateway"`:      func(c *cluster.Config) { c.Members[4].Role = "gateway" },
		`address "lock-0:`:    func(c *cluster.Config) { c.Members[4].Address = c.Members[0].RaftAddress },
		`address "nowhere`:    func(c *cluster.Config) { c.Members[4].Address = "nowhere" },
		"over half the split": func(c *cluster.Config) { c.Storage.SplitSize, c.Upkeep.MergeSize = 100, 51 },
		`replaces "lock-9"`:   func(c *cluster.Config) { c.Members[0].Replaces = "lock-9" },
		"cannot be negative":  func(c *cluster.Config) { c.LockSnapshotEntries = -1 },
		"lease of 1ms":        func(c *cluster.Config) { c.Lease = time.Millisecond },
	} {
		c := layout(1, byName)
		spoil(&c)
		if err := c.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
