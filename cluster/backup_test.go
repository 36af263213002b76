package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/table"
)

var noExpiry time.Time

// collecting is a layout in which garbage does not last.
func collecting(servers int) cluster.Config {
	c := layout(servers, byName)
	c.Upkeep.CollectInterval = time.Second
	return c
}

func putRows(ctx context.Context, t *testing.T, tbl *client.Table, rows ...string) {
	t.Helper()
	for _, row := range rows {
		testkit.Must(t, tbl.Apply(ctx, row, table.Set("f", "q", []byte(row))))
	}
}

func (s simulated) wantRestored(ctx context.Context, t *testing.T, backup, to string, want ...string) {
	t.Helper()
	testkit.Must(t, s.RestoreBackup(ctx, backup, to, client.RestoreOptions{}))
	if got := keys(ctx, t, s.Table(to), table.Range{}); !slices.Equal(got, want) {
		t.Errorf("backup %s has the rows %q, want %q", backup, got, want)
	}
}

func wantError(t *testing.T, doing string, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("%s: got %v, want %v", doing, err, want)
	}
}

func errOf[T any](_ T, err error) error { return err }

func TestBackupSharesFilesAndOutlivesItsTable(t *testing.T) {
	simulateAs(t, 1, collecting(2), func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema, "m"))
		tbl := s.Table("t")
		putRows(ctx, t, tbl, "a", "z")
		b, err := tbl.CreateBackup(ctx, "b", noExpiry)
		testkit.Must(t, err)
		if !b.Ready || b.Table != "t" || b.Size == 0 || b.Ended.Before(b.Started) || !b.Expires.IsZero() {
			t.Errorf("the backup is %+v", b)
		}
		own := filesOf(ctx, t, s, "t")
		if shared := filesOf(ctx, t, s, "b"); len(own) != 2 || !slices.Equal(own, shared) {
			t.Errorf("the table has the files %q, and its backup %q", own, shared)
		}
		putRows(ctx, t, tbl, "later")
		testkit.Must(t, errors.Join(tbl.Compact(ctx), tbl.Delete(ctx)))
		time.Sleep(10 * time.Second)
		s.wantRestored(ctx, t, "b", "t", "a", "z")
		if from, err := tbl.RestoredFrom(ctx); from.Name != "b" || !from.Started.Equal(b.Started) {
			t.Errorf("the table was restored from %+v, %v", from, err)
		}
		putRows(ctx, t, tbl, "more")
		testkit.Must(t, tbl.Compact(ctx))
		s.wantRestored(ctx, t, "b", "u", "a", "z")

		wantError(t, "a name that is taken", errOf(tbl.CreateBackup(ctx, "b", noExpiry)), client.ErrExists)
		wantError(t, "a bad name", errOf(tbl.CreateBackup(ctx, "../root", noExpiry)), client.ErrInvalid)
		wantError(t, "a missing table", errOf(s.Table("none").CreateBackup(ctx, "c", noExpiry)), client.ErrNotFound)
		wantError(t, "restoring over a table", s.RestoreBackup(ctx, "b", "u", client.RestoreOptions{}), client.ErrExists)
		wantError(t, "restoring to a bad name", s.RestoreBackup(ctx, "b", ".root", client.RestoreOptions{}), client.ErrInvalid)

		testkit.Must(t, errors.Join(s.DeleteBackup(ctx, "b"), s.Table("u").Delete(ctx)))
		wantError(t, "a deleted backup", s.RestoreBackup(ctx, "b", "v", client.RestoreOptions{}), client.ErrNotFound)
		time.Sleep(10 * time.Second)
		if left := files(t, s.env.Store, metadata.SSTablesDir); slices.Contains(left, own[0]) || slices.Contains(left, own[1]) {
			t.Errorf("the store still has some of %q: %q", own, left)
		}
	})
}

// filesOf returns the SSTables that METADATA gives to a table or a backup.
func filesOf(ctx context.Context, t *testing.T, s simulated, name string) (names []string) {
	t.Helper()
	tablets, err := metadata.ParseTablets(s.Table(metadata.MetadataName).Scan(ctx, table.Range{}))
	testkit.Must(t, err)
	for _, tablet := range tablets {
		for _, f := range tablet.Contents.GetFiles() {
			if tablet.TableName == name {
				names = append(names, f.Name)
			}
		}
	}
	return names
}

func TestBackupsExpireAndAreAutomated(t *testing.T) {
	simulate(t, 1, 1, func(ctx context.Context, s simulated) {
		policy := table.BackupPolicy{Every: 10 * time.Second, Keep: 25 * time.Second}
		testkit.Must(t, s.CreateTable(ctx, "t", table.Schema{Families: schema.Families, Backups: policy, Protected: true}))
		tbl := s.Table("t")
		putRows(ctx, t, tbl, "a")
		for _, name := range []string{"brief", "extended"} {
			testkit.Must(t, errOf(tbl.CreateBackup(ctx, name, time.Now().Add(5*time.Second))))
		}
		testkit.Must(t, errOf(s.SetBackupExpiry(ctx, "extended", time.Now().Add(time.Hour))))

		// A client that predates backups sends a schema with no policy.
		m := mail.NewClient(s.env.Net)
		locks := lock.NewClient(m, s.config.LockAddresses())
		file, _, err := locks.Read(ctx, metadata.TableFile("t"))
		testkit.Must(t, err)
		stored, err := metadata.ParseTable(file.Data)
		testkit.Must(t, err)
		master, _, err := locks.Read(ctx, metadata.MasterLock)
		testkit.Must(t, err)
		stored.Schema.Backups = nil
		testkit.Must(t, errOf(wire.AlterTable.Call(ctx, m, string(master.Data),
			&pb.AlterRequest{Name: "t", Id: stored.Id, Version: stored.Version, Change: &pb.AlterRequest_Schema{Schema: stored.Schema}})))

		time.Sleep(time.Minute)
		all, err := s.Backups(ctx)
		testkit.Must(t, err)
		automated := slices.DeleteFunc(slices.Clone(all), func(b client.Backup) bool { return !b.Automated })
		if n := len(automated); n < 2 || n > 3 || len(all) != n+1 || all[n].Name != "extended" {
			t.Fatalf("the backups are %+v", all)
		}
		s.wantRestored(ctx, t, automated[1].Name, "u", "a")
		if got, err := s.Table("u").Schema(ctx); err != nil || got.Protected || got.Backups != (table.BackupPolicy{}) {
			t.Errorf("the restored table has the schema %+v, %v", got, err)
		}
		testkit.Must(t, tbl.Alter(ctx, func(s *table.Schema) { s.Backups = table.BackupPolicy{} }))
		time.Sleep(30 * time.Second)
		if all, err := s.Backups(ctx); len(all) != 1 {
			t.Errorf("without a policy, the backups are %+v, %v", all, err)
		}
	})
}

func TestRestoreCanDropRetention(t *testing.T) {
	simulate(t, 1, 1, func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", table.Schema{Families: []table.Family{{Name: "f", Retention: table.Retention{MaxAge: 10 * time.Second}}}}))
		putRows(ctx, t, s.Table("t"), "a")
		testkit.Must(t, errOf(s.Table("t").CreateBackup(ctx, "b", noExpiry)))
		time.Sleep(20 * time.Second)
		s.wantRestored(ctx, t, "b", "aged")
		testkit.Must(t, s.RestoreBackup(ctx, "b", "kept", client.RestoreOptions{DropRetention: true}))
		if got := keys(ctx, t, s.Table("kept"), table.Range{}); len(got) != 1 {
			t.Errorf("without retention, the table has the rows %q", got)
		}
	})
}

func TestBackupsFollowTheAccessList(t *testing.T) {
	guarded(t, func(ctx context.Context, s simulated, boss, clerk *client.Table) {
		as := func(user string) *client.Client {
			return client.New(client.Config{Network: s.env.Net, Lock: s.config.LockAddresses(), User: user})
		}
		refused := func(c *client.Client) {
			t.Helper()
			wantError(t, "restoring", c.RestoreBackup(ctx, "b", "stolen", client.RestoreOptions{}), client.ErrDenied)
			wantError(t, "changing the expiry", errOf(c.SetBackupExpiry(ctx, "b", time.Now())), client.ErrDenied)
			wantError(t, "deleting", c.DeleteBackup(ctx, "b"), client.ErrDenied)
		}
		wantError(t, "taking", errOf(clerk.CreateBackup(ctx, "b", noExpiry)), client.ErrDenied)
		testkit.Must(t, errOf(boss.CreateBackup(ctx, "b", noExpiry)))
		refused(as("clerk"))

		testkit.Must(t, boss.Alter(ctx, func(s *table.Schema) { s.Families[1].Access.Admins = []string{"clerk"} }))
		refused(as("boss"))
		testkit.Must(t, clerk.Alter(ctx, func(s *table.Schema) { s.Families[1].Access.Admins = []string{"boss"} }))

		testkit.Must(t, boss.Delete(ctx))
		refused(as("clerk"))
		testkit.Must(t, as("boss").RestoreBackup(ctx, "b", "t", client.RestoreOptions{}))
		if got := keys(ctx, t, clerk, table.Range{}); !slices.Equal(got, []string{"both"}) {
			t.Errorf("in the restored table, the clerk reads the rows %q", got)
		}
	})
}

// A master stalls with a list of files in hand. Meanwhile the original lets go of those files,
// and the collector has many chances at them.
func TestFilesBeingCopiedAreNotCollected(t *testing.T) {
	simulateAs(t, 1, collecting(1), func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema))
		tbl := s.Table("t")
		putRows(ctx, t, tbl, "a")
		stalled := make(chan struct{})
		var once bool
		defer probe.Listen(func(e probe.Event) {
			if e == probe.MidBackup && !once {
				once = true
				close(stalled)
				time.Sleep(2500 * time.Millisecond) // less than a round may take
			}
		})()
		testkit.Must(t, errOf(tbl.StartBackup(ctx, "b", noExpiry)))
		wantError(t, "restoring too soon", s.RestoreBackup(ctx, "b", "u", client.RestoreOptions{}), client.ErrPrecondition)
		<-stalled
		putRows(ctx, t, tbl, "b")
		testkit.Must(t, errors.Join(tbl.Compact(ctx), errOf(s.AwaitBackup(ctx, "b"))))
		time.Sleep(5 * time.Second)
		s.wantRestored(ctx, t, "b", "u", "a")
	})
}

func TestBackupsAndRestoresSurviveTheDeathOfTheMaster(t *testing.T) {
	for _, at := range []probe.Event{probe.MidBackup, probe.BackupTaken, probe.MidRestore, probe.BackupRestored} {
		simulateAs(t, 1, collecting(1), func(ctx context.Context, s simulated) {
			testkit.Must(t, s.CreateTable(ctx, "t", schema, "m"))
			putRows(ctx, t, s.Table("t"), "a", "z")
			reached := make(chan struct{}, 1)
			defer probe.Listen(func(e probe.Event) {
				if e == at && reached != nil {
					reached <- struct{}{}
					reached = nil
					time.Sleep(time.Second)
				}
			})()
			killed := make(chan struct{})
			go func(reached chan struct{}) {
				defer close(killed)
				<-reached
				for _, master := range s.nodes[cluster.Master] {
					master.Kill()
					master.Restart()
				}
			}(reached)
			testkit.Must(t, errOf(s.Table("t").CreateBackup(ctx, "b", noExpiry)))
			s.wantRestored(ctx, t, "b", "u", "a", "z")
			<-killed
		})
	}
}

func TestAnUnreadableBackupStopsCollection(t *testing.T) {
	simulateAs(t, 1, collecting(2), func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema))
		tbl := s.Table("t")
		putRows(ctx, t, tbl, "a")
		testkit.Must(t, errOf(tbl.CreateBackup(ctx, "b", noExpiry)))
		locks := lock.NewClient(mail.NewClient(s.env.Net), s.config.LockAddresses())
		session, err := locks.OpenSession(ctx, time.Minute)
		testkit.Must(t, err)
		sound, _, err := locks.Read(ctx, metadata.BackupFile("b"))
		testkit.Must(t, err)
		version, err := session.Write(ctx, sound.Path, []byte("nonsense"), sound.Version)
		testkit.Must(t, err)

		before := files(t, s.env.Store, metadata.SSTablesDir)
		putRows(ctx, t, tbl, "b")
		testkit.Must(t, tbl.Compact(ctx))
		time.Sleep(10 * time.Second)
		after := files(t, s.env.Store, metadata.SSTablesDir)
		if slices.ContainsFunc(filesOf(ctx, t, s, "b"), func(name string) bool { return !slices.Contains(after, name) }) {
			t.Errorf("the files went from %q to %q", before, after)
		}
		if _, err := s.Backups(ctx); !errors.Is(err, client.ErrCorrupt) || !strings.Contains(fmt.Sprint(err), sound.Path) {
			t.Errorf("listing the backups: %v", err)
		}
		// Tablets still find new servers.
		for _, server := range s.nodes[cluster.Tablet] {
			server.Kill()
			server.Restart()
		}
		if got := keys(ctx, t, tbl, table.Range{}); len(got) != 2 {
			t.Errorf("the table has the rows %q", got)
		}
		testkit.Must(t, errOf(session.Write(ctx, sound.Path, sound.Data, version)))
		s.wantRestored(ctx, t, "b", "u", "a")
	})
}

func TestABackupWhoseFileIsLostKeepsItsData(t *testing.T) {
	simulateAs(t, 1, collecting(1), func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema, "m"))
		putRows(ctx, t, s.Table("t"), "a", "z")
		testkit.Must(t, errors.Join(errOf(s.Table("t").CreateBackup(ctx, "b", noExpiry)), s.Table("t").Delete(ctx)))
		locks := lock.NewClient(mail.NewClient(s.env.Net), s.config.LockAddresses())
		session, err := locks.OpenSession(ctx, time.Minute)
		testkit.Must(t, err)
		file, _, err := locks.Read(ctx, metadata.BackupFile("b"))
		testkit.Must(t, errors.Join(err, session.Delete(ctx, file.Path, file.Version)))
		time.Sleep(20 * time.Second)
		testkit.Must(t, errOf(session.Write(ctx, file.Path, file.Data, 0)))
		s.wantRestored(ctx, t, "b", "u", "a", "z")
	})
}

// The rows are written after the backup has been deleted and its file removed, as by a deposed master.
func TestALateCopyOfRowsIsRemoved(t *testing.T) {
	simulateAs(t, 1, collecting(1), func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema))
		putRows(ctx, t, s.Table("t"), "a")
		locks := lock.NewClient(mail.NewClient(s.env.Net), s.config.LockAddresses())
		session, err := locks.OpenSession(ctx, time.Minute)
		testkit.Must(t, err)
		stalled := make(chan struct{})
		defer probe.Listen(func(e probe.Event) {
			if e == probe.MidBackup {
				close(stalled)
				time.Sleep(time.Second)
			}
		})()
		testkit.Must(t, errOf(s.Table("t").StartBackup(ctx, "b", noExpiry)))
		<-stalled
		file, _, err := locks.Read(ctx, metadata.BackupFile("b"))
		testkit.Must(t, errors.Join(err, session.Delete(ctx, file.Path, file.Version)))
		for len(filesOf(ctx, t, s, "b")) == 0 { // which fails the test if ctx ends
			time.Sleep(time.Millisecond)
		}
		time.Sleep(10 * time.Second)
		if left := filesOf(ctx, t, s, "b"); len(left) > 0 {
			t.Errorf("METADATA still gives the backup the files %q", left)
		}
	})
}

// A master died after it wrote a new table's rows, and METADATA split among them before the next
// took over. Restores and imports write their rows in the same way.
func TestRowsThatWereWrittenAreFoundAfterMetadataSplits(t *testing.T) {
	simulateAs(t, 1, splitting(2), func(ctx context.Context, s simulated) {
		var splits []string
		for i := range 80 {
			splits = append(splits, fmt.Sprintf("%03d", i))
		}
		testkit.Must(t, s.CreateTable(ctx, "t", schema, splits...))
		for len(keys(ctx, t, s.Table(metadata.RootName), table.Range{})) < 2 {
			time.Sleep(time.Second)
		}
		locks := lock.NewClient(mail.NewClient(s.env.Net), s.config.LockAddresses())
		session, err := locks.OpenSession(ctx, time.Minute)
		testkit.Must(t, err)
		file, _, err := locks.Read(ctx, metadata.TableFile("t"))
		testkit.Must(t, err)
		stored, err := metadata.ParseTable(file.Data)
		testkit.Must(t, err)
		stored.Ready = false
		for _, key := range splits {
			stored.Splits = append(stored.Splits, []byte(key))
		}
		data, err := proto.Marshal(stored)
		testkit.Must(t, errors.Join(err, errOf(session.Write(ctx, file.Path, data, file.Version))))
		soon, cancel := context.WithTimeout(ctx, 20*time.Second)
		defer cancel()
		testkit.Must(t, errOf(s.Table("t").Schema(soon)))
	})
}
