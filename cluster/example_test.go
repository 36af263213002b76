package cluster_test

import (
	"context"
	"fmt"
	"time"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/table"
)

// The smallest cluster keeps a write through the loss of its only tablet server.
func Example() {
	config := cluster.Config{Members: []cluster.Member{
		{Name: "lock", Role: cluster.Lock, Address: "lock:7000", RaftAddress: "lock:7001"},
		{Name: "master", Role: cluster.Master, Address: "master:7000"},
		{Name: "tablet", Role: cluster.Tablet, Address: "tablet:7000"},
	}}
	result, err := sim.Run(sim.Config{Seed: 1}, func(w *sim.World) {
		for _, m := range config.Members {
			w.Start(m.Name, config.Actor(m))
		}
		w.Start("app", func(ctx context.Context, env nodes.Env) error {
			c := config.Client(env.Net)
			if err := c.CreateTable(ctx, "web", table.Schema{Families: []table.Family{{Name: "page"}}}); err != nil {
				return err
			}
			if err := c.Table("web").Apply(ctx, "com.example", table.Set("page", "title", []byte("Hello"))); err != nil {
				return err
			}
			w.Node("tablet").PowerOff()
			w.Node("tablet").Restart()
			row, err := c.Table("web").Get(ctx, "com.example")
			title, _ := row.Latest("page", "title")
			fmt.Println(string(title))
			return err
		})
		time.Sleep(time.Minute)
	})
	fmt.Println(result.Crashes, err)
	// Output:
	// Hello
	// [] <nil>
}
