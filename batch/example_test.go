package batch_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/kilnsim/kiln/batch"
	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/table"
)

var config = cluster.Config{Lease: 2 * time.Second, Members: []cluster.Member{
	{Name: "lock", Role: cluster.Lock, Address: "lock:7000", RaftAddress: "lock:7001"},
	{Name: "master", Role: cluster.Master, Address: "master:7000"},
	{Name: "tablet", Role: cluster.Tablet, Address: "tablet:7000"},
}}

// This fills a table of three tablets, and reads them all at once.
func Example() {
	job := func(ctx context.Context, env nodes.Env) error {
		c := config.Client(env.Net)
		if err := c.CreateTable(ctx, "t", table.Schema{Families: []table.Family{{Name: "f"}}}, "3", "6"); err != nil {
			return err
		}
		w := batch.NewWriter(ctx, c.Table("t"), batch.WriterConfig{})
		for i := range 1000 {
			if err := w.Write(fmt.Sprint(i), table.Set("f", "", []byte("x"))); err != nil {
				return fmt.Errorf("%w; %w", err, w.Close())
			}
		}
		if err := w.Close(); err != nil {
			return err
		}

		splits, err := c.Table("t").Splits(ctx, table.Range{})
		if err != nil {
			return err
		}
		var rows atomic.Int64
		err = batch.Scan(ctx, c.Table("t"), splits, 4, func(table.Row) error {
			rows.Add(1)
			return nil
		})
		fmt.Println(rows.Load(), "rows in", len(splits), "splits")
		return err
	}
	result, err := sim.Run(sim.Config{Seed: 1}, func(w *sim.World) {
		for _, m := range config.Members {
			w.Start(m.Name, config.Actor(m))
		}
		w.Start("job", job)
		time.Sleep(time.Minute)
	})
	fmt.Println(result.Crashes, err)
	// Output:
	// 1000 rows in 3 splits
	// [] <nil>
}
