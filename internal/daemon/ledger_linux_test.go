package daemon_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"cloud.google.com/go/bigtable/admin/apiv2/adminpb"
	"cloud.google.com/go/bigtable/apiv2/bigtablepb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/host"
)

const instance = "projects/p/instances/i"

// An api is a connection to a gateway that sends nothing twice.
type api struct {
	data  bigtablepb.BigtableClient
	admin adminpb.BigtableTableAdminClient
}

func dialAPI(t *testing.T, network nodes.Network, address string) api {
	t.Helper()
	conn, err := grpc.NewClient("passthrough:///"+address, grpc.WithTransportCredentials(insecure.NewCredentials()), // the network has the TLS
		grpc.WithContextDialer(func(ctx context.Context, address string) (net.Conn, error) { return network.Dial(ctx, address) }))
	testkit.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return api{bigtablepb.NewBigtableClient(conn), adminpb.NewBigtableTableAdminClient(conn)}
}

func plainAPI(t *testing.T, address string) api {
	t.Helper()
	return dialAPI(t, host.Network(), address)
}

func (a api) create(ctx context.Context, table string) error {
	_, err := a.admin.CreateTable(ctx, &adminpb.CreateTableRequest{
		Parent: instance, TableId: table, Table: &adminpb.Table{ColumnFamilies: map[string]*adminpb.ColumnFamily{"f": {}}},
	}, grpc.WaitForReady(true))
	return err
}

// put sets two columns of a row to the same value.
func (a api) put(ctx context.Context, table, row string, value []byte) error {
	req := &bigtablepb.MutateRowRequest{TableName: instance + "/tables/" + table, RowKey: []byte(row)}
	for _, column := range []string{"a", "b"} {
		set := &bigtablepb.Mutation_SetCell{FamilyName: "f", ColumnQualifier: []byte(column), TimestampMicros: 1000, Value: value}
		req.Mutations = append(req.Mutations, &bigtablepb.Mutation{Mutation: &bigtablepb.Mutation_SetCell_{SetCell: set}})
	}
	_, err := a.data.MutateRow(ctx, req)
	return err
}

// scan returns each row's values, joined.
func (a api) scan(ctx context.Context, table string) (map[string][]byte, error) {
	stream, err := a.data.ReadRows(ctx, &bigtablepb.ReadRowsRequest{TableName: instance + "/tables/" + table})
	rows, row := map[string][]byte{}, ""
	for err == nil {
		var reply *bigtablepb.ReadRowsResponse
		reply, err = stream.Recv()
		for _, chunk := range reply.GetChunks() {
			if len(chunk.RowKey) > 0 {
				row = string(chunk.RowKey)
			}
			rows[row] = append(rows[row], chunk.Value...)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return rows, err
}

// A ledger writes rows of table "t", each once, and remembers which were acknowledged.
type ledger struct {
	mu       sync.Mutex
	rows     map[string]bool
	acked    int
	failures []error
}

func valueOf(row string) []byte { return []byte(strings.Repeat(row, 10)) }

func (l *ledger) counts() (acked int, failures []error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.acked, l.failures
}

// write runs writers until stop is called, which waits for their last answers.
func (l *ledger) write(ctx context.Context, a api, writers int) (stop func()) {
	var running sync.WaitGroup
	wanted, cancel := context.WithCancel(ctx)
	for writer := range writers {
		running.Go(func() {
			for wanted.Err() == nil {
				l.mu.Lock()
				row := fmt.Sprintf("%02d-%07d", writer, len(l.rows))
				l.rows[row] = false
				l.mu.Unlock()
				ctx, cancel := context.WithTimeout(ctx, patience/2)
				err := a.put(ctx, "t", row, valueOf(row))
				cancel()
				l.mu.Lock()
				if l.rows[row] = err == nil; err == nil {
					l.acked++
				} else {
					l.failures = append(l.failures, err)
				}
				l.mu.Unlock()
				if err != nil {
					time.Sleep(10 * time.Millisecond)
				}
			}
		})
	}
	return func() { cancel(); running.Wait() }
}

// awaitWrites returns once n more have been acknowledged.
func (l *ledger) awaitWrites(t *testing.T, n int) {
	t.Helper()
	before, _ := l.counts()
	eventually(t, "writes to be acknowledged", func() bool { now, _ := l.counts(); return now >= before+n })
}

// compare reports the first row that is lost, torn or invented. One that has been seen must stay.
func (l *ledger) compare(found map[string][]byte) error {
	for row, values := range found {
		if _, sent := l.rows[row]; !sent || !bytes.Equal(values, bytes.Repeat(valueOf(row), 2)) {
			return fmt.Errorf("row %s holds %q, which was never written", row, values)
		}
		l.rows[row] = true
	}
	for row, due := range l.rows {
		if due && found[row] == nil {
			return fmt.Errorf("row %s is lost", row)
		}
	}
	return nil
}

func (l *ledger) audit(t *testing.T, a api) {
	t.Helper()
	found, err := a.scan(patiently(t), "t")
	testkit.Must(t, err)
	testkit.Must(t, l.compare(found))
}

func TestLedgerRejectsWrongTables(t *testing.T) {
	whole := func(row string) []byte { return bytes.Repeat(valueOf(row), 2) }
	for want, found := range map[string]map[string][]byte{
		"acked is lost":  {"doubtful": whole("doubtful")},
		"doubtful holds": {"acked": whole("acked"), "doubtful": valueOf("doubtful")},
		"stray holds":    {"acked": whole("acked"), "stray": whole("stray")},
	} {
		l := ledger{rows: map[string]bool{"acked": true, "doubtful": false}}
		if err := l.compare(found); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
