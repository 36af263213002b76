//go:build google

// Google's client has a tag of its own because it takes about as long to compile as all of Kiln.

package gateway

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"time"

	"cloud.google.com/go/bigtable"
	"google.golang.org/api/iterator"
	"google.golang.org/api/option"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/table"
)

// google returns Google's client. With a connection of ours and no metrics, it looks for
// neither credentials nor a metadata server.
func (a *api) google(tb testing.TB, table string) *bigtable.Table {
	tb.Helper()
	config := bigtable.ClientConfig{MetricsProvider: bigtable.NoopMetricsProvider{}, DisableDirectAccess: true, DisableSession: true}
	c, err := bigtable.NewClientWithConfig(tb.Context(), "p", "i", config, option.WithGRPCConn(a.conn))
	testkit.Must(tb, err)
	return c.Open(table[strings.LastIndex(table, "/")+1:])
}

func TestGooglesClientWritesAndReadsAsItsCertificatesUser(t *testing.T) {
	t.Parallel()
	r, load := secureRig(t, "reader", "writer")
	address, _ := r.gateway(t, Config{}, usualBounds, r.network)
	as := func(user string) *bigtable.Table {
		return dial(t, address, credentials.NewTLS(load(user).ClientTLS())).google(t, "t")
	}
	testkit.Must(t, r.native.CreateTable(t.Context(), "t", table.Schema{Families: []table.Family{
		{Name: "f", Access: table.Access{Readers: []string{"reader"}, Writers: []string{"writer"}, Admins: []string{"node"}}},
		{Name: "secret", Access: table.Access{Writers: []string{"writer"}, Admins: []string{"node"}}},
	}}))
	change := bigtable.NewMutation()
	change.Set("f", "q", 0, []byte("open"))
	change.Set("secret", "q", 0, []byte("hidden"))
	testkit.Must(t, as("writer").Apply(t.Context(), "r", change))
	if row, err := as("reader").ReadRow(t.Context(), "r"); err != nil || len(row) != 1 || string(row["f"][0].Value) != "open" {
		t.Errorf("read %v, %v", row, err)
	}
}

func TestGooglesClientDoesNotRepeatAWriteInDoubt(t *testing.T) {
	t.Parallel()
	r := plainRig(t, 1)
	s := r.newTable(t)
	s.expect(t, "") // until its tablet has opened, the reply that is lost could be a refusal
	address, _ := r.gateway(t, Config{}, usualBounds, deaf{r.network, hangUp})
	addition := bigtable.NewMutation()
	addition.AddIntToCell("sum", "n", 0, 1)
	err := dial(t, address, insecure.NewCredentials()).google(t, s.name).Apply(s.ctx, "r", addition)
	expectCode(t, codes.Unknown, map[string]error{"an addition": err})
	s.expectNumber(t, "r", 1)
}

// It takes no row in several messages.
func TestGooglesClientReadsALargeRow(t *testing.T) {
	t.Parallel()
	r := plainRig(t, 1)
	s, value := r.newTable(t), noise(10<<20)
	testkit.Must(t, errorOf(s.MutateRow(s.ctx, s.setValues(value, nil, value[:messageSize], value[:messageSize+1]))))
	roomy := dial(t, r.conn.Target(), insecure.NewCredentials(), grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(1<<28)))
	row, err := roomy.google(t, s.name).ReadRow(s.ctx, "r")
	if err != nil || len(row["f"]) != 4 || !bytes.Equal(row["f"][0].Value, value) {
		t.Errorf("read %d cells, %v", len(row["f"]), err)
	}
}

func TestGooglesClientTakesAndRestoresABackup(t *testing.T) {
	t.Parallel()
	r, ctx := plainRig(t, 1), t.Context()
	admin, err := bigtable.NewAdminClient(ctx, "p", "i", option.WithGRPCConn(r.conn), option.WithoutAuthentication())
	testkit.Must(t, err)
	testkit.Must(t, admin.CreateTableFromConf(ctx, &bigtable.TableConf{
		TableID: "t", ColumnFamilies: map[string]bigtable.Family{"f": {GCPolicy: bigtable.MaxVersionsPolicy(1)}},
	}))
	put := func(value string) {
		change := bigtable.NewMutation()
		change.Set("f", "q", 0, []byte(value))
		testkit.Must(t, r.google(t, "t").Apply(ctx, "r", change))
	}
	put("before")

	// The store is full for longer than CreateBackup waits, so the client has to poll the operation.
	r.full.Store(true)
	testkit.Must(t, errorOf(r.native.Table("t").StartBackup(ctx, "for-ever", time.Time{})))
	if b, err := admin.BackupInfo(ctx, clusterID, "for-ever"); err != nil || b.State != "CREATING" {
		t.Errorf("a backup that has neither ended nor an expiry is %+v, %v", b, err)
	}
	testkit.Must(t, admin.DeleteBackup(ctx, clusterID, "for-ever"))
	defer time.AfterFunc(backupWait+200*time.Millisecond, func() { r.full.Store(false) }).Stop()
	expires := time.Now().Add(8 * time.Hour).Truncate(time.Second)
	testkit.Must(t, admin.CreateBackup(ctx, "t", clusterID, "b", expires))
	put("after")

	testkit.Must(t, admin.UpdateBackup(ctx, clusterID, "b", expires.Add(time.Hour)))
	listed := admin.Backups(ctx, "-")
	if b, err := listed.Next(); err != nil || b.Name != "b" || b.SourceTable != "t" || b.State != "READY" || !b.ExpireTime.Equal(expires.Add(time.Hour)) {
		t.Errorf("the first backup is %+v, %v", b, err)
	}
	if b, err := listed.Next(); !errors.Is(err, iterator.Done) {
		t.Errorf("a second backup is %+v, %v", b, err)
	}
	testkit.Must(t, admin.DeleteTable(ctx, "t"))
	testkit.Must(t, admin.RestoreTable(ctx, "u", clusterID, "b"))
	testkit.Must(t, admin.DeleteBackup(ctx, clusterID, "b"))
	if row, err := r.google(t, "u").ReadRow(ctx, "r"); err != nil || len(row["f"]) != 1 || string(row["f"][0].Value) != "before" {
		t.Errorf("read %v, %v", row, err)
	}

	policy := bigtable.TableAutomatedBackupPolicy{RetentionPeriod: 72 * time.Hour, Frequency: 24 * time.Hour}
	testkit.Must(t, admin.UpdateTableWithAutomatedBackupPolicy(ctx, "u", policy))
	if info, err := admin.TableInfo(ctx, "u"); err != nil || info.AutomatedBackupConfig == nil {
		t.Errorf("with a policy, the table is %+v, %v", info, err)
	}
	testkit.Must(t, admin.UpdateTableDisableAutomatedBackupPolicy(ctx, "u"))
	if info, err := admin.TableInfo(ctx, "u"); err != nil || info.AutomatedBackupConfig != nil {
		t.Errorf("without a policy, the table is %+v, %v", info, err)
	}
}
