//go:build google

// Google's client has a tag of its own because it takes about as long to compile as all of Kiln.

package gateway

import (
	"bytes"
	"strings"
	"testing"

	"cloud.google.com/go/bigtable"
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
