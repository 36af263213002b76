package repair_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/repair"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/master"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/table"
	"github.com/kilnsim/kiln/tablet"
)

func TestMain(m *testing.M) { testkit.Main(m) }

// backup names one of the table "one", and the table that it is restored to.
const backup = "kept"

var (
	schema = table.Schema{Families: []table.Family{{Name: "f"}, {Name: "g", Group: "apart"}}, Groups: []table.Group{{Name: "apart", LongMatch: table.Classic}}}
	tables = []string{"one", "two"}
	harms  = []sim.Harm{sim.FlipBit, sim.FlipBits, sim.ZeroSectors, sim.Misdirect, sim.Truncate, sim.Lose}
)

// A site is a simulated cluster that splits, moves and collects, and can be stopped for a repair.
type site struct {
	t      *testing.T
	seed   uint64
	w      *sim.World
	config cluster.Config
	nodes  []*sim.Node

	stopped bool // the nodes that are up only lend their disks
	disks   map[string]nodes.FS
	written map[string]map[string]string // each table's rows; a deleted one's value is empty
}

func newSite(t *testing.T, seed uint64, w *sim.World) *site {
	s := &site{t: t, seed: seed, w: w, disks: map[string]nodes.FS{}, written: map[string]map[string]string{}, config: cluster.Config{
		Lease: 2 * time.Second, LockSnapshotEntries: 64, Upkeep: master.Upkeep{CollectInterval: 3 * time.Second},
		Storage: tablet.Storage{MemtableSize: 2 << 10, LogFileSize: 4 << 10, MaxFiles: 3, SplitSize: 4 << 10, BlockSize: 256},
	}}
	replicas := 1 + 2*int(seed%2)
	for i, role := range slices.Concat(slices.Repeat([]cluster.Role{cluster.Lock}, replicas), []cluster.Role{cluster.Master, cluster.Tablet, cluster.Tablet}) {
		name := fmt.Sprint(role, "-", i)
		s.config.Members = append(s.config.Members, cluster.Member{Name: name, Role: role, Address: name + ":1", RaftAddress: name + ":2"})
	}
	for _, m := range s.config.Members {
		s.nodes = append(s.nodes, w.Start(m.Name, func(ctx context.Context, env nodes.Env) error {
			if !s.stopped {
				return s.config.Actor(m)(ctx, env)
			} else if m.Role == cluster.Lock {
				s.disks[m.Name] = env.Disk
			}
			<-ctx.Done()
			return nil
		}))
	}
	return s
}

func (s *site) must(err error) {
	if s.t.Helper(); err != nil {
		s.t.Fatalf("seed %d: %v", s.seed, err)
	}
}

func (s *site) cyclePower(stopped bool) {
	for _, n := range s.nodes {
		n.PowerOff()
	}
	s.stopped = stopped
	for _, n := range s.nodes {
		n.Restart()
	}
	time.Sleep(time.Second)
}

func (s *site) fill(ctx context.Context, c *client.Client, rng *rand.Rand) {
	for _, name := range tables {
		s.must(c.CreateTable(ctx, name, schema))
		s.written[name] = map[string]string{}
	}
	for i := range 300 {
		name, key := tables[rng.IntN(len(tables))], fmt.Sprintf("%03d", rng.IntN(200))
		value := fmt.Sprintf("%s/%s/%d/%x%x", name, key, i, rng.Uint64(), rng.Uint64())
		mutations := []table.Mutation{table.DeleteRow(), table.Set("f", "", []byte(value)), table.Set("g", "", []byte(value))}
		if i%10 == 0 {
			value, mutations = "", mutations[:1]
		}
		for err := client.ErrOutcomeUnknown; errors.Is(err, client.ErrOutcomeUnknown); {
			if err = c.Table(name).Apply(ctx, key, mutations...); !errors.Is(err, client.ErrOutcomeUnknown) {
				s.must(err)
			}
		}
		s.written[name][key] = value
		if time.Sleep(20 * time.Millisecond); i == 150 {
			_, err := c.Table("one").CreateBackup(ctx, backup, time.Time{})
			s.must(err)
			s.written[backup] = maps.Clone(s.written["one"])
		}
	}
}

var errInterrupted = errors.New("the repair was interrupted")

// A fuse lets so many files be made, and then fails.
type fuse struct{ left int }

func (f *fuse) pass(create func(string) (nodes.Writer, error), name string) (nodes.Writer, error) {
	if f.left--; f.left < 0 {
		return nil, errInterrupted
	}
	return create(name)
}

type fusedStore struct {
	nodes.Store
	*fuse
}

func (s fusedStore) Create(name string) (nodes.Writer, error) { return s.pass(s.Store.Create, name) }

type fusedDisk struct {
	nodes.FS
	*fuse
}

func (d fusedDisk) Create(name string) (nodes.Writer, error) { return d.pass(d.FS.Create, name) }

func (s *site) files(store nodes.Store, f *fuse) repair.Cluster {
	c := repair.Cluster{Store: fusedStore{store, f}, Disks: map[string]nodes.FS{}}
	for _, m := range s.config.Members {
		if m.Role == cluster.Lock {
			c.Disks[m.Name] = fusedDisk{s.disks[m.Name], f}
			c.Peers = append(c.Peers, lock.Peer{Name: m.Name, Address: m.Address, RaftAddress: m.RaftAddress})
		}
	}
	return c
}

// repair is first interrupted at a random step, and returns what both attempts said may be lost.
func (s *site) repair(ctx context.Context, store nodes.Store, rng *rand.Rand) (losses []repair.Loss, needed bool) {
	for _, files := range []int{rng.IntN(20), 1 << 30} {
		plan, err := repair.Examine(ctx, s.files(store, &fuse{files}))
		s.must(err)
		losses, needed = append(losses, plan.Losses...), needed || plan.Needed()
		if _, err := plan.Apply(ctx); !errors.Is(err, errInterrupted) {
			s.must(err)
		}
	}
	return losses, needed
}

// audit reads every row, and returns how many differ from what was written.
func (s *site) audit(ctx context.Context, c *client.Client, losses []repair.Loss) (differ int) {
	for _, name := range slices.Sorted(maps.Keys(s.written)) {
		found := map[string][2]string{}
		for row, err := range c.Table(name).Scan(ctx, table.Range{}) {
			if errors.Is(err, client.ErrNotFound) && slices.ContainsFunc(losses, func(l repair.Loss) bool { return l.Table == "" }) {
				losses = append(losses, repair.Loss{Table: name})
				break
			}
			s.must(err)
			var values [2]string
			for i, family := range []string{"f", "g"} {
				value, ok := row.Latest(family, "")
				if values[i] = string(value); ok && !strings.HasPrefix(values[i], strings.Replace(name, backup, "one", 1)+"/"+row.Key+"/") {
					s.t.Errorf("seed %d: row %s of %s has %q", s.seed, row.Key, name, value)
				}
			}
			found[row.Key] = values
		}
		for key, value := range s.written[name] {
			if found[key] == [2]string{value, value} {
				continue
			}
			if differ++; !slices.ContainsFunc(losses, func(l repair.Loss) bool { return l.Table == name && l.Rows.Contains(key) }) {
				s.t.Fatalf("seed %d: row %s of %s is %q, not %q, and the repair said only %q", s.seed, key, name, found[key], value, losses)
			}
		}
	}
	return differ
}

// Up to six files are damaged at once, on any machines.
func TestRepairedClusterServesAndHasLostNoMoreThanWasSaid(t *testing.T) {
	repairs, lossy := 0, 0
	for seed := range testkit.Depth[uint64](12, 100) {
		config := sim.Config{Seed: seed}
		if seed%3 == 0 {
			config.Bucket = &sim.Bucket{PartSize: 700}
		}
		testkit.SimulateIn(t, config, func(w *sim.World) {
			s, rng := newSite(t, seed, w), w.Rand("test")
			testkit.On(w, "operator", func(ctx context.Context, env nodes.Env) {
				ctx, cancel := context.WithTimeout(ctx, 10*time.Minute)
				defer cancel()
				c := s.config.Client(env.Net)
				s.fill(ctx, c, rng)
				time.Sleep(2 * time.Second)
				s.cyclePower(true)
				for range 1 + rng.IntN(6) {
					patterns := []string{"*", "*.sst", "*.sst", "*.log"}
					s.nodes[rng.IntN(len(s.nodes))].DamageFile(harms[rng.IntN(len(harms))], patterns[rng.IntN(len(patterns))], false)
				}
				losses, needed := s.repair(ctx, env.Store, rng)
				s.cyclePower(false)
				if err := c.RestoreBackup(ctx, backup, backup, client.RestoreOptions{}); !errors.Is(err, client.ErrNotFound) {
					s.must(err)
				}
				differ := s.audit(ctx, c, losses)
				if needed {
					repairs, lossy = repairs+1, lossy+min(differ, 1)
				}

				names, err := c.Tables(ctx)
				s.must(err)
				for _, name := range names {
					s.must(errors.Join(c.Table(name).Apply(ctx, "later", table.DeleteRow()), c.Table(name).Compact(ctx)))
				}
				time.Sleep(10 * time.Second) // for the collector
				if again := s.audit(ctx, c, losses); again != differ {
					t.Errorf("seed %d: %d rows differed, and after a compaction %d", seed, differ, again)
				}
				s.cyclePower(true)
				if plan, err := repair.Examine(ctx, s.files(env.Store, new(fuse))); err != nil || plan.Needed() {
					t.Errorf("seed %d: a later repair finds %v, %v", seed, plan, err)
				}
			})
		})
	}
	if t.Logf("%d repairs, of which %d lost rows", repairs, lossy); lossy == 0 || lossy == repairs {
		t.Error("the damage is too light or too heavy to tell anything")
	}
}
