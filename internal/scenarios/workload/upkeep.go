package workload

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/table"
)

// An administrator's step crosses every tablet, so it gets longer than an operation.
const upkeepTimeout = 30 * time.Second

// AdminName returns the name of the node that does the workload's upkeep.
func (s Spec) AdminName() string { return s.Table + "-admin" }

func (s Spec) hasUpkeep() bool { return s.Upkeep.Max > 0 }

// regroup deals the families out among up to three groups, each with options of its
// own, apart from those that the scenario fixes.
func (w *Workload) regroup(rng *rand.Rand) table.Schema {
	s := table.Schema{Families: w.families()}
	for _, name := range []string{table.DefaultGroup, "second", "third"}[:1+rng.IntN(3)] {
		s.Groups = append(s.Groups, table.Group{
			Name: name, BlockSize: pick(rng, []int{0, 0, 1, 200, 4 << 10}), MaxFiles: rng.IntN(4), InMemory: rng.IntN(4) == 0,
			Encoding:    cmp.Or(w.Group.Encoding, pick(rng, table.Encodings())),
			LongMatch:   cmp.Or(w.Group.LongMatch, pick(rng, table.LongMatches())),
			Compression: cmp.Or(w.Group.Compression, pick(rng, table.Compressions())),
			Bloom:       cmp.Or(w.Group.Bloom, pick(rng, table.Blooms())),
		})
	}
	for i := range s.Families {
		s.Families[i].Group = pick(rng, s.Groups).Name
	}
	return s
}

func pick[T any](rng *rand.Rand, choices []T) T { return choices[rng.IntN(len(choices))] }

// keepUp alters and flushes the table in turn, and compacts it meanwhile, until its
// node is killed or its life ends.
func (w *Workload) keepUp(life context.Context, n Node, rng *rand.Rand) {
	repeat := func(rng *rand.Rand, steps ...func(context.Context) error) {
		for i := 0; backoff.Sleep(life, w.Upkeep.Draw(rng)); i++ {
			ctx, cancel := context.WithTimeout(life, upkeepTimeout)
			if err := steps[i%len(steps)](ctx); err != nil && !diedOf(life, err) {
				w.note(w.AdminName(), fmt.Errorf("upkeep: %w", err))
			}
			cancel()
		}
	}
	var compacting sync.WaitGroup
	defer compacting.Wait()
	own := rand.New(rand.NewPCG(rng.Uint64(), 0))
	compacting.Go(func() { repeat(own, func(ctx context.Context) error { return w.compact(ctx, n) }) })
	t := n.Table(w.Table)
	repeat(rng, func(ctx context.Context) error { return alter(ctx, t, w.regroup(rng)) }, t.Flush)
}

// alter also adds a family, and requires every tablet to know of it at once.
func alter(ctx context.Context, t *client.Table, next table.Schema) error {
	var added string
	err := t.Alter(ctx, func(s *table.Schema) {
		if added == "" {
			added = fmt.Sprint("added-", min(len(s.Families), 50)) // a long run must stay within the limit
		}
		families := slices.Clone(next.Families)
		for _, f := range append(s.Families[len(families):], table.Family{Name: added}) {
			if !slices.ContainsFunc(families, func(other table.Family) bool { return other.Name == f.Name }) {
				families = append(families, f)
			}
		}
		*s = table.Schema{Families: families, Groups: next.Groups}
	})
	if err == nil {
		_, err = scan(ctx, t, []table.Range{{}}, false, client.Where(table.Column(added, "")))
	}
	if err == nil {
		probe.Hit(probe.Altered)
	}
	return err
}

func (w *Workload) compact(ctx context.Context, n Node) error {
	if v, ok := w.behaviour.(*versioned); ok {
		_, err := v.purge(ctx, n)
		return err
	}
	return n.Table(w.Table).Compact(ctx)
}
