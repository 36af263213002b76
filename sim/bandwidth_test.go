package sim_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

// Every transfer is of this many bytes, and so takes a second at this rate.
const load = 1_000_000

// A yard is four nodes, a to d, with a file of their own name on each disk and in the store.
type yard struct {
	t    *testing.T
	w    *sim.World
	envs map[string]nodes.Env
}

func withYard(t *testing.T, config sim.Config, f func(yard)) {
	t.Helper()
	brief := sim.Range{Min: time.Microsecond, Max: 10 * time.Microsecond}
	config.NetworkLatency, config.DiskLatency, config.SyncLatency = brief, brief, brief
	if config.Bucket != nil {
		config.Bucket.Latency = brief
	}
	testkit.SimulateIn(t, config, func(w *sim.World) {
		y := yard{t, w, map[string]nodes.Env{}}
		for _, name := range []string{"a", "b", "c", "d"} {
			testkit.On(w, name, func(_ context.Context, env nodes.Env) { y.envs[name] = env })
			y.put(y.envs[name].Disk.Create(name))
			y.put(y.envs[name].Store.Create(name))
		}
		f(y)
	})
}

// transfer makes one such as "a>b", "a>store" or "disk>a".
func (y yard) transfer(way string, number int) {
	switch from, to, _ := strings.Cut(way, ">"); {
	case to == "store":
		y.put(y.envs[from].Store.Create(fmt.Sprint(number)))
	case to == "disk":
		y.put(y.envs[from].Disk.Create(fmt.Sprint(number)))
	case from == "store":
		y.get(y.envs[to].Store.Open(to))
	case from == "disk":
		y.get(y.envs[to].Disk.Open(to))
	default:
		near, far := y.connect(from, to)
		go func() { _, _ = near.Write(make([]byte, load)) }()
		testkit.Must(y.t, second(io.ReadFull(far, make([]byte, load))))
	}
}

func (y yard) connect(from, to string) (near, far net.Conn) {
	l, err := y.envs[to].Net.Listen(":0")
	testkit.Must(y.t, err)
	near, err = y.envs[from].Net.Dial(context.Background(), l.Addr().String())
	testkit.Must(y.t, err)
	far, err = l.Accept()
	testkit.Must(y.t, err)
	return near, far
}

func (y yard) put(f nodes.Writer, err error) {
	testkit.Must(y.t, err)
	testkit.Must(y.t, second(f.Write(make([]byte, load))))
	testkit.Must(y.t, f.Sync())
}

func (y yard) get(f nodes.Reader, err error) {
	testkit.Must(y.t, err)
	testkit.Must(y.t, second(f.ReadAt(make([]byte, load), 0)))
}

func TestTransfersTakeTheirTime(t *testing.T) {
	for _, c := range []struct {
		limit   sim.Bandwidth
		atOnce  string
		seconds float64
	}{
		{sim.Bandwidth{}, "a>b a>store store>a a>disk disk>a", 0},
		{sim.Bandwidth{Interface: load}, "a>b", 1},
		{sim.Bandwidth{Interface: load}, "a>b b>a c>d", 1},
		{sim.Bandwidth{Interface: load}, "a>b a>c a>d", 3},
		{sim.Bandwidth{Interface: load}, "b>a c>a d>a", 3},
		{sim.Bandwidth{Interface: load}, "a>b a>store", 2},
		{sim.Bandwidth{Interface: load}, "b>a store>a", 2},
		{sim.Bandwidth{Interface: load}, "a>store store>a b>store", 1},
		{sim.Bandwidth{Interface: load, Switch: load}, "a>a a>disk disk>a", 0},
		{sim.Bandwidth{Switch: load}, "a>b c>d b>store store>c", 4},
		{sim.Bandwidth{Interface: load, Switch: 2 * load}, "a>b b>c c>d d>a", 2},
		{sim.Bandwidth{Disk: load}, "a>disk disk>a b>disk", 2},
		{sim.Bandwidth{Disk: load}, "a>store a>b", 0},
		{sim.Bandwidth{Store: load}, "a>store", 0.25},
		{sim.Bandwidth{Store: load}, "a>store b>store store>c a>disk", 0.75},
		{sim.Bandwidth{Store: load, Interface: load}, "store>a", 1},
	} {
		for _, bucket := range []*sim.Bucket{nil, {}} {
			withYard(t, sim.Config{Bandwidth: c.limit, Bucket: bucket}, func(y yard) {
				start := y.w.Now()
				var all sync.WaitGroup
				for i, way := range strings.Fields(c.atOnce) {
					all.Go(func() { y.transfer(way, i) })
				}
				all.Wait()
				if over := (y.w.Now() - start).Seconds() - c.seconds; over < 0 || over > 0.005 {
					t.Errorf("%s under %+v, bucket %t: took %v, want %v s", c.atOnce, c.limit, bucket != nil, y.w.Now()-start, c.seconds)
				}
			})
		}
	}
}

func TestTheStoreGrowsWithTheNodes(t *testing.T) {
	withYard(t, sim.Config{Bandwidth: sim.Bandwidth{Store: load}}, func(y yard) {
		y.w.Start("fifth", echo)
		start := y.w.Now()
		y.transfer("store>a", 0)
		if took := (y.w.Now() - start).Round(time.Millisecond); took != time.Second/5 {
			t.Errorf("took %v", took)
		}
	})
}

func TestAMessageOvertakesALargeWrite(t *testing.T) {
	withYard(t, sim.Config{Bandwidth: sim.Bandwidth{Interface: load}}, func(y yard) {
		near, far := y.connect("a", "b")
		go y.transfer("a>store", 0)
		time.Sleep(time.Millisecond)
		start := y.w.Now()
		write(t, near, "x")
		testkit.Must(t, second(far.Read(make([]byte, 1))))
		if took := y.w.Now() - start; took < 60*time.Millisecond || took > 70*time.Millisecond {
			t.Errorf("took %v, and not the rest of one piece of 64 KiB", took)
		}
	})
}

func TestBandwidthIgnoresANodesClock(t *testing.T) {
	testkit.SimulateIn(t, sim.Config{ClockDrift: 0.5, Bandwidth: sim.Bandwidth{Disk: load}}, func(w *sim.World) {
		for _, name := range []string{"a", "b", "c", "d"} {
			testkit.On(w, name, func(_ context.Context, env nodes.Env) {
				start := w.Now()
				yard{t: t}.put(env.Disk.Create("file"))
				if took := w.Now() - start; took < time.Second || took > 1010*time.Millisecond {
					t.Errorf("%s took %v", name, took)
				}
			})
		}
	})
}

func TestNegativeBandwidthIsRefused(t *testing.T) {
	if _, err := sim.Run(sim.Config{Bandwidth: sim.Bandwidth{Store: -1}}, func(*sim.World) {}); err == nil || !strings.Contains(err.Error(), "Store:-1") {
		t.Errorf("got %v", err)
	}
}
