package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/paper"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

const (
	valueSize = 1000
	blockSize = 64 << 10

	usualRows, usualCallers = 1024, 16 // for each server

	// With the usual rows and callers, a tablet is one block and one range. Ranges so short that
	// straddled blocks would have most blocks fetched twice, which the paper's long ones did not.
	tabletsEach = 16

	gigabit = 1_000_000_000 / 8
)

// hardware is what the paper says of its machines. None of it comes from the paper's results.
var hardware = sim.Config{
	NetworkLatency: sim.Range{Min: 100 * time.Microsecond, Max: 400 * time.Microsecond}, // a round trip is under 1 ms
	Bandwidth: sim.Bandwidth{
		Interface: gigabit,
		Switch:    150 * gigabit, // 100 to 200 at the root
		Disk:      100_000_000,   // two IDE disks, whose speed is our guess
		Store:     100_000_000,
	},
}

// An experiment is one benchmark on a cluster of its own.
type experiment struct {
	Benchmark     paper.Benchmark
	Servers       int
	Rows, Callers int // for each server
	Seed          uint64
}

func (e experiment) workload() paper.Config {
	return paper.Config{
		Benchmark: e.Benchmark, Rows: e.Rows * e.Servers, ValueSize: valueSize, Callers: e.Callers * e.Servers,
		Tablets: tabletsEach * e.Servers, Patience: 10 * time.Minute,
	}
}

func (e experiment) validate() error {
	const mostServers, fewestRows, mostRows = 600, 10 * tabletsEach, 1 << 20
	if e.Servers < 1 || e.Servers > mostServers || e.Rows < fewestRows || e.Rows > mostRows || e.Callers > e.Rows {
		return fmt.Errorf("there must be 1 to %d servers, each with %d to %d rows and no more callers than rows, not %d with %d and %d",
			mostServers, fewestRows, mostRows, e.Servers, e.Rows, e.Callers)
	}
	return e.workload().Validate()
}

func (e experiment) cluster() cluster.Config {
	var c cluster.Config
	add := func(role cluster.Role, count int) {
		for i := range count {
			name := fmt.Sprintf("%s-%d", role, i)
			c.Members = append(c.Members, cluster.Member{Name: name, Role: role, Address: name + ":7000", RaftAddress: name + ":7001"})
		}
	}
	add(cluster.Lock, 3)
	add(cluster.Master, 1)
	add(cluster.Tablet, e.Servers)
	c.Storage.BlockSize = blockSize
	if e.Benchmark == paper.RandomReads {
		// Each of the paper's fetched a block. With so few rows, only no cache at all does the
		// same. The other reads begin with a cold cache, and so fetch each block once.
		c.Storage.BlockCache, c.Storage.ScanCache = 1, 1
	}
	return c
}

func (e experiment) run() (result paper.Result, failure error) {
	world, config := hardware, e.cluster()
	world.Seed = e.Seed
	run, err := sim.Run(world, func(w *sim.World) {
		for _, m := range config.Members {
			w.Start(m.Name, config.Actor(m))
		}
		c := config.Client(startClients(w, config))
		time.Sleep(10 * time.Second) // for every server to join
		result, failure = e.measure(context.Background(), c)
	})
	if len(run.Crashes) > 0 {
		err = cmp.Or(err, errors.New(run.Crashes[0].String()))
	} else if len(run.Breaches) > 0 {
		err = cmp.Or(err, fmt.Errorf("an assertion failed: %v", run.Breaches[0]))
	}
	return result, cmp.Or(err, failure)
}

func (e experiment) measure(ctx context.Context, c *client.Client) (paper.Result, error) {
	trial := paper.NewTrial(c, e.workload())
	if err := trial.Prepare(ctx); err != nil {
		return paper.Result{}, err
	}
	tablets, err := c.Table(trial.Table()).Tablets(ctx)
	if err != nil {
		return paper.Result{}, err
	}
	serving := map[string]bool{}
	for _, t := range tablets {
		serving[t.Server] = true
	}
	if len(serving) != e.Servers || serving[""] {
		return paper.Result{}, fmt.Errorf("the table is on %d servers", len(serving))
	}
	return trial.Measure(ctx)
}

// clients is the network of as many client machines as there are tablet servers. Each carries
// all the traffic with one server, so that connections number N and not N squared.
type clients struct {
	nodes.Network // for the other members
	byServer      map[string]nodes.Network
}

func startClients(w *sim.World, config cluster.Config) clients {
	start := func(name string) nodes.Network {
		started := make(chan nodes.Network)
		w.Start(name, func(_ context.Context, env nodes.Env) error {
			started <- env.Net
			select {}
		})
		return <-started
	}
	c := clients{byServer: map[string]nodes.Network{}}
	for _, m := range config.Members {
		if m.Role == cluster.Tablet {
			c.Network = start("client-of-" + m.Name)
			c.byServer[m.Address] = c.Network
		}
	}
	return c
}

func (c clients) Dial(ctx context.Context, address string) (net.Conn, error) {
	if own := c.byServer[address]; own != nil {
		return own.Dial(ctx, address)
	}
	return c.Network.Dial(ctx, address)
}
