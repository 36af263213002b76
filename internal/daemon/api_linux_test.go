package daemon_test

import (
	"context"
	"errors"
	"io"
	"net"
	"testing"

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
