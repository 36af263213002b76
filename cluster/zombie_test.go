package cluster_test

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/table"
)

// createApart gives the table a server of its own, out of three. A write to METADATA
// would otherwise tell a zombie what it is.
func (s simulated) createApart(ctx context.Context, t *testing.T) {
	t.Helper()
	time.Sleep(5 * time.Second)
	testkit.Must(t, s.CreateTable(ctx, "t", schema))
	testkit.Must(t, s.Table("t").Apply(ctx, "r", table.DeleteRow()))
}

func (s simulated) owner(ctx context.Context, t *testing.T) *sim.Node {
	t.Helper()
	tablets, err := s.Table("t").Tablets(ctx)
	testkit.Must(t, err)
	return s.w.Node(strings.TrimSuffix(tablets[0].Server, ":1"))
}

// A server that has been replaced does not know it, and a client still calls it.
func TestZombieNeitherReadsNorWrites(t *testing.T) {
	for seed := range uint64(5) {
		simulateAs(t, seed, atRest(3), func(ctx context.Context, s simulated) {
			s.createApart(ctx, t)
			other := s.config.Client(s.env.Net)
			stale := []*client.Table{s.Table("t"), other.Table("t")}
			for _, tbl := range stale {
				testkit.Must(t, tbl.Apply(ctx, "r", table.Set("f", "q", []byte("old"))))
			}
			zombie := s.owner(ctx, t)
			zombie.JumpClock(time.Hour) // the heir's timestamps must still come after this one
			testkit.Must(t, stale[0].Apply(ctx, "r", table.Set("f", "q", []byte("old"))))

			s.w.Partition([]*sim.Node{zombie}, s.nodes[cluster.Lock])
			time.Sleep(10 * time.Second)
			fresh := s.config.Client(s.env.Net).Table("t")
			testkit.Must(t, fresh.Apply(ctx, "r", table.Set("f", "q", []byte("new"))))

			if got, err := value(ctx, stale[0]); got != "new" || err != nil {
				t.Errorf("a client of the zombie read %q, %v", got, err)
			}
			if err := stale[1].Apply(ctx, "r", table.Set("f", "q", []byte("lost"))); !errors.Is(err, client.ErrOutcomeUnknown) {
				t.Errorf("a write to the zombie gave %v", err)
			}
			if got, err := value(ctx, fresh); got != "new" || err != nil {
				t.Errorf("the heir read %q, %v", got, err)
			}
		})
	}
}

// A server is deposed in the middle of a compaction, and then tries to commit it.
func TestZombieCannotCommit(t *testing.T) {
	var refusals atomic.Int32
	defer probe.Listen(func(e probe.Event) {
		if e == probe.CommitRefused {
			refusals.Add(1)
		}
	})()
	simulateAs(t, 1, atRest(3), func(ctx context.Context, s simulated) {
		s.createApart(ctx, t)
		tbl := s.Table("t")
		testkit.Must(t, errors.Join(tbl.Apply(ctx, "r", table.Set("f", "q", []byte("old"))), tbl.Flush(ctx)))
		s.stall.Store(new(".sst"))
		brief, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		if err := tbl.Compact(brief); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("the compaction gave %v", err)
		}
		time.Sleep(45 * time.Second) // so that the zombie is still within its grace period
		s.w.Partition([]*sim.Node{s.owner(ctx, t)}, s.nodes[cluster.Lock])
		time.Sleep(5 * time.Second)
		fresh := s.config.Client(s.env.Net).Table("t")
		testkit.Must(t, errors.Join(fresh.Apply(ctx, "r", table.Set("f", "q", []byte("new"))), fresh.Flush(ctx)))

		time.Sleep(20 * time.Second)
		s.owner(ctx, t).PowerOff()
		if got, err := value(ctx, fresh); got != "new" || refusals.Load() != 1 {
			t.Errorf("read %q, %v, after %d commits were refused", got, err, refusals.Load())
		}
	})
}
