package master_test

import (
	"context"
	"fmt"
	"time"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/master"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/table"
)

// A standby takes over from a master that has lost power. Package cluster starts both.
func Example() {
	config := cluster.Config{Lease: 2 * time.Second, Upkeep: master.Upkeep{Interval: time.Second}, Members: []cluster.Member{
		{Name: "lock", Role: cluster.Lock, Address: "lock:7000", RaftAddress: "lock:7001"},
		{Name: "tablet", Role: cluster.Tablet, Address: "tablet:7000"},
		{Name: "first", Role: cluster.Master, Address: "first:7000"},
		{Name: "standby", Role: cluster.Master, Address: "standby:7000"},
	}}
	result, err := sim.Run(sim.Config{Seed: 1}, func(w *sim.World) {
		for _, m := range config.Members {
			w.Start(m.Name, config.Actor(m))
			time.Sleep(2 * time.Second)
		}
		w.Node("first").PowerOff()
		w.Start("app", func(ctx context.Context, env nodes.Env) error {
			c := config.Client(env.Net)
			if err := c.CreateTable(ctx, "web", table.Schema{Families: []table.Family{{Name: "page"}}}); err != nil {
				return err
			}
			names, err := c.Tables(ctx)
			fmt.Println(names)
			return err
		})
		time.Sleep(20 * time.Second)
	})
	fmt.Println(result.Crashes, err)
	// Output:
	// [web]
	// [] <nil>
}
