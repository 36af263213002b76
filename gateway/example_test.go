package gateway_test

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"sync"
	"time"

	"cloud.google.com/go/bigtable/apiv2/bigtablepb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/test/bufconn"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/gateway"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/host"
	"github.com/kilnsim/kiln/table"
)

// A caller of the API writes a row and reads it back, through a gateway in front of the smallest cluster.
func Example() {
	dir, err := os.MkdirTemp("", "kiln-example-")
	check(err)
	defer os.RemoveAll(dir)
	var running sync.WaitGroup
	defer running.Wait()
	ctx, stop := context.WithTimeout(context.Background(), time.Minute)
	defer stop()

	network := newPipes("lock:7000", "lock:7001", "master:7000", "tablet:7000", "gateway:8086")
	start := func(name string, actor nodes.Actor) {
		env, err := host.New(host.Config{Name: name, DiskDir: filepath.Join(dir, name), StoreDir: filepath.Join(dir, "store")})
		check(err)
		env.Net = network
		running.Go(func() {
			if err := actor(ctx, env); ctx.Err() == nil {
				check(err)
			}
		})
	}
	config := cluster.Config{Members: []cluster.Member{
		{Name: "lock", Role: cluster.Lock, Address: "lock:7000", RaftAddress: "lock:7001"},
		{Name: "master", Role: cluster.Master, Address: "master:7000"},
		{Name: "tablet", Role: cluster.Tablet, Address: "tablet:7000"},
	}}
	for _, m := range config.Members {
		start(m.Name, config.Actor(m))
	}
	start("gateway", gateway.Gateway(gateway.Config{Address: "gateway:8086", Lock: config.LockAddresses()}))

	native := config.Client(network)
	defer native.Close()
	check(native.CreateTable(ctx, "web", table.Schema{Families: []table.Family{{Name: "page"}}}))

	conn, err := grpc.NewClient("passthrough:///gateway:8086", grpc.WithContextDialer(network.Dial), grpc.WithTransportCredentials(insecure.NewCredentials()))
	check(err)
	defer func() { _ = conn.Close() }()

	const web = "projects/any/instances/any/tables/web"
	api := bigtablepb.NewBigtableClient(conn)
	title := &bigtablepb.Mutation_SetCell{FamilyName: "page", ColumnQualifier: []byte("title"), Value: []byte("Hello")}
	_, err = api.MutateRow(ctx, &bigtablepb.MutateRowRequest{
		TableName: web, RowKey: []byte("com.example"),
		Mutations: []*bigtablepb.Mutation{{Mutation: &bigtablepb.Mutation_SetCell_{SetCell: title}}},
	})
	check(err)
	rows, err := api.ReadRows(ctx, &bigtablepb.ReadRowsRequest{TableName: web})
	check(err)
	response, err := rows.Recv()
	check(err)
	cell := response.Chunks[0]
	fmt.Printf("%s:%s=%s\n", cell.FamilyName.Value, cell.Qualifier.Value, cell.Value)
	// Output: page:title=Hello
}

// pipes is a network in memory, so that the example takes no ports. On a real one, leave env.Net as it is.
type pipes map[string]*bufconn.Listener

func newPipes(addresses ...string) pipes {
	p := pipes{}
	for _, address := range addresses {
		p[address] = bufconn.Listen(1 << 20)
	}
	return p
}

func (p pipes) Listen(address string) (net.Listener, error) { return p[address], nil }

func (p pipes) Dial(ctx context.Context, address string) (net.Conn, error) {
	return p[address].DialContext(ctx)
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
