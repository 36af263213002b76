package cluster_test

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/catalog"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/internal/vitals"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/sim"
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

func TestTableWhoseFileIsLostIsKeptAndReported(t *testing.T) {
	simulate(t, 1, 1, func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema))
		testkit.Must(t, errors.Join(s.Table("t").Apply(ctx, "row", table.Set("f", "", []byte("kept"))), s.Table("t").Flush(ctx)))
		m := mail.NewClient(s.env.Net)
		defer m.Close()
		locks := lock.NewClient(m, s.config.LockAddresses())
		session, err := locks.OpenSession(ctx, time.Minute)
		testkit.Must(t, err)
		file, _, err := locks.Read(ctx, metadata.TableFile("t"))
		testkit.Must(t, errors.Join(err, session.Delete(ctx, file.Path, file.Version)))
		server := s.nodes[cluster.Tablet][0]
		server.Kill()
		server.Restart()
		time.Sleep(time.Minute)

		master, _, err := locks.Read(ctx, metadata.MasterLock)
		testkit.Must(t, err)
		if report, err := vitals.Ask(ctx, m, string(master.Data)); err != nil || !slices.Equal(report.Master.Orphans, []string{"t"}) {
			t.Errorf("the master says %+v, %v", report, err)
		}
		_, err = session.Write(ctx, file.Path, file.Data, 0)
		testkit.Must(t, err)
		if row, err := s.Table("t").Get(ctx, "row"); len(row.Cells) != 1 {
			t.Errorf("with the file back, the row is %+v, %v", row, err)
		}
	})
}

// No watermark shows the loss, as in a store of format 1.
func TestNoClusterIsFoundedOverAUsedStore(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		config := layout(1, byName)
		for _, m := range config.Members {
			if m.Role != cluster.Master {
				w.Start(m.Name, config.Actor(m))
			}
		}
		time.Sleep(10 * time.Second)
		m := config.Members[slices.IndexFunc(config.Members, func(m cluster.Member) bool { return m.Role == cluster.Master })]
		testkit.On(w, m.Name, func(ctx context.Context, env nodes.Env) {
			_, err := env.Store.PutOnce("sstables/1/old.sst", []byte("rows"))
			testkit.Must(t, err)
			ctx, cancel := context.WithTimeout(ctx, time.Minute)
			defer cancel()
			if err := config.Actor(m)(ctx, env); !errors.Is(err, catalog.ErrWrongStore) {
				t.Errorf("the master returned %v", err)
			}
		})
	})
}
