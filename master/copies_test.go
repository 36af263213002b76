package master

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/backup"
	"github.com/kilnsim/kiln/internal/catalog"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/sim"
)

func TestAScanDuringWhichABackupChangesIsNotUsed(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		w.Start("lock", lock.Replica(lock.Config{Peers: []lock.Peer{{Name: "lock", Address: "lock:1", RaftAddress: "lock:2"}}}))
		testkit.On(w, "master", func(ctx context.Context, env nodes.Env) {
			locks := lock.NewClient(mail.NewClient(env.Net), []string{"lock:1"})
			session, err := locks.OpenSession(ctx, time.Minute)
			testkit.Must(t, err)
			m := &master{catalog: &catalog.Catalog{Locks: locks, Session: session}}
			create := func() error { return m.saveBackup(ctx, newBackup("b", 1, new(pb.Table), 0), 0) }
			remove := func() error {
				b, err := backup.Get(ctx, locks, "b")
				return errors.Join(err, session.Delete(ctx, metadata.BackupFile("b"), b.FileVersion))
			}
			nothing := func() error { return nil }
			for _, c := range []struct {
				what   string
				during func() error
				want   error
			}{
				{"there has never been a backup", nothing, nil},
				{"the first is made", create, errCopying},
				{"it stays as it is", nothing, nil},
				{"it is deleted", remove, errCopying},
				{"one comes and goes", func() error { return errors.Join(create(), remove()) }, errCopying},
			} {
				_, err := m.withoutCopies(ctx, func(context.Context) ([]*pb.Tablet, error) { return nil, c.during() })
				if !errors.Is(err, c.want) {
					t.Errorf("%s: got %v, want %v", c.what, err, c.want)
				}
			}
		})
	})
}
