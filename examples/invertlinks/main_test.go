package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"testing"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/table"
)

func TestMain(m *testing.M) { sim.Main(m) }

var config = cluster.Config{Lease: 2 * time.Second, Members: []cluster.Member{
	{Name: "lock", Role: cluster.Lock, Address: "lock:7000", RaftAddress: "lock:7001"},
	{Name: "master", Role: cluster.Master, Address: "master:7000"},
	{Name: "a", Role: cluster.Tablet, Address: "a:7000"},
	{Name: "b", Role: cluster.Tablet, Address: "b:7000"},
}}

type link struct{ from, to string }

// crawl fills the table of pages, and returns the text of each link.
func crawl(ctx context.Context, t *testing.T, w *sim.World, c *client.Client) map[link]string {
	t.Helper()
	testkit.Must(t, c.CreateTable(ctx, "pages", table.Schema{Families: []table.Family{{Name: "link"}, {Name: "body"}}}, "page3", "page6"))
	rng, links := w.Rand("web"), map[link]string{}
	var pages []client.Entry
	for i := range 300 {
		page := client.Entry{Row: fmt.Sprint("page", i), Mutations: []table.Mutation{table.Set("body", "", []byte("no link"))}}
		for n := range 8 {
			l := link{page.Row, fmt.Sprint("page", rng.IntN(300))}
			links[l] = fmt.Sprintf("%0400d", rng.Int())
			page.Mutations = append(page.Mutations, table.SetAt("link", l.to, table.Timestamp(n), []byte(links[l])))
		}
		pages = append(pages, page)
	}
	testkit.Must(t, errors.Join(c.Table("pages").ApplyBatch(ctx, pages)...))
	return links
}

func TestJobInvertsEveryLinkThroughACrash(t *testing.T) {
	for seed := range uint64(6) {
		testkit.Simulate(t, seed, func(w *sim.World) {
			for _, m := range config.Members {
				w.Start(m.Name, config.Actor(m))
			}
			testkit.On(w, "job", func(ctx context.Context, env nodes.Env) {
				ctx, cancel := context.WithTimeout(ctx, 10*time.Minute)
				defer cancel()
				c := config.Client(env.Net)
				want := crawl(ctx, t, w, c)

				// The power fails once the job has written something.
				done := make(chan error, 1)
				go func() { done <- invert(ctx, c) }()
				for begun := false; !begun && len(done) == 0; time.Sleep(time.Millisecond) {
					for _, err := range c.Table("backlinks").Scan(ctx, table.Range{}, client.MaxRows(1)) {
						begun = err == nil
					}
				}
				if len(done) > 0 {
					t.Fatalf("seed %d: the job ended before the crash: %v", seed, <-done)
				}
				victim := w.Node([]string{"a", "b"}[seed%2])
				victim.PowerOff()
				victim.Restart()
				testkit.Must(t, <-done)

				got, cells := map[link]string{}, 0
				for row, err := range c.Table("backlinks").Scan(ctx, table.Range{}) {
					testkit.Must(t, err)
					for _, cell := range row.Cells {
						got[link{cell.Qualifier, row.Key}] = string(cell.Value)
						cells++
					}
				}
				if !maps.Equal(got, want) || cells != len(want) {
					t.Errorf("seed %d: got %d links in %d cells, which are not the %d that were crawled", seed, len(got), cells, len(want))
				}
			})
		})
	}
}
