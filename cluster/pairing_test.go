package cluster_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/catalog"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/table"
)

func TestNodeWithAnotherStoreStops(t *testing.T) {
	simulate(t, 1, 1, func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema))
		for _, role := range []cluster.Role{cluster.Master, cluster.Tablet} {
			m := cluster.Member{Name: "stray-" + string(role), Role: role, Address: "stray-" + string(role) + ":1"}
			testkit.On(s.w, m.Name, func(_ context.Context, env nodes.Env) {
				env.Store = nodes.DirStore(env.Disk) // as if the store were not mounted
				err := s.config.Actor(m)(ctx, env)
				written, listErr := env.Store.List(".")
				testkit.Must(t, listErr)
				if !errors.Is(err, catalog.ErrWrongStore) || len(written) > 0 {
					t.Errorf("%s wrote %q, and returned %v", m.Name, written, err)
				}
			})
		}
	})
}

func TestNewLockServiceLeavesAUsedStoreAlone(t *testing.T) {
	simulate(t, 1, 1, func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema))
		tbl := s.Table("t")
		testkit.Must(t, errors.Join(tbl.Apply(ctx, "row", table.Set("f", "", []byte("kept"))), tbl.Flush(ctx)))

		other := layout(1, func(name string, port int) string { return byName("other-"+name, port) })
		for i := range other.Members {
			other.Members[i].Name = "other-" + other.Members[i].Name
		}
		for _, m := range other.Members {
			if m.Role == cluster.Lock {
				s.w.Start(m.Name, other.Actor(m))
				continue
			}
			testkit.On(s.w, m.Name, func(_ context.Context, env nodes.Env) {
				if err := other.Actor(m)(ctx, env); !errors.Is(err, catalog.ErrWrongStore) {
					t.Errorf("%s returned %v", m.Name, err)
				}
			})
		}

		server := s.nodes[cluster.Tablet][0]
		server.Kill()
		time.Sleep(time.Second)
		server.Restart()
		if row, err := tbl.Get(ctx, "row"); len(row.Cells) != 1 {
			t.Errorf("the row is now %+v, %v", row, err)
		}
	})
}
