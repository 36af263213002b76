package gateway

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	admin "cloud.google.com/go/bigtable/admin/apiv2/adminpb"
	data "cloud.google.com/go/bigtable/apiv2/bigtablepb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/host"
)

const instance = "projects/p/instances/i"

// A rig is a real cluster on loopback, and a connection to a gateway in front of it.
type rig struct {
	*api
	dir     string
	network nodes.Network
	config  cluster.Config
	native  *client.Client
	stops   map[string]func() // by member
	full    atomic.Bool       // the store has no room
}

// held gives each address the socket that was bound for it at the start, so that no
// other process can take its port, even while its node is down.
type held struct {
	nodes.Network
	sockets map[string]*os.File
}

func (h held) Listen(addr string) (net.Listener, error) {
	if socket := h.sockets[addr]; socket != nil {
		return net.FileListener(socket)
	}
	return h.Network.Listen(addr)
}

func (h held) reserve(t testkit.Failer) string {
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	testkit.Must(t, err)
	defer func() { _ = l.Close() }()
	h.sockets[l.Addr().String()], err = l.File()
	testkit.Must(t, err)
	return l.Addr().String()
}

// newRig starts a lock replica, a master and some tablet servers, on the network that
// wrap makes of the plain one.
func newRig(tb testing.TB, servers int, wrap func(nodes.Network) nodes.Network) *rig {
	tb.Helper()
	plain := held{host.Network(), map[string]*os.File{}}
	r := &rig{dir: tb.TempDir(), network: plain, stops: map[string]func(){}}
	if wrap != nil {
		r.network = wrap(plain)
	}
	r.config.Lease = time.Minute // so that a busy machine costs no server its place
	for i, role := range append([]cluster.Role{cluster.Lock, cluster.Master}, slices.Repeat([]cluster.Role{cluster.Tablet}, servers)...) {
		m := cluster.Member{Name: fmt.Sprint(role, "-", i), Role: role, Address: plain.reserve(tb), RaftAddress: plain.reserve(tb)}
		r.config.Members = append(r.config.Members, m)
	}
	tb.Cleanup(func() {
		for _, m := range slices.Backward(r.config.Members) {
			r.stops[m.Name]()
		}
		for _, socket := range plain.sockets {
			socket.Close()
		}
	})
	for _, m := range r.config.Members {
		r.start(tb, m)
	}
	r.native = r.config.Client(r.network)
	tb.Cleanup(r.native.Close)
	return r
}

// plainRig is newRig with a gateway.
func plainRig(tb testing.TB, servers int) *rig {
	tb.Helper()
	r := newRig(tb, servers, nil)
	address, _ := r.gateway(tb, Config{}, usualBounds, r.network)
	r.api = dial(tb, address, insecure.NewCredentials())
	return r
}

// impatient returns another gateway, which soon gives up on the cluster.
func (r *rig) impatient(tb testing.TB, network nodes.Network) *api {
	tb.Helper()
	b := usualBounds
	b.patience = 500 * time.Millisecond
	address, _ := r.gateway(tb, Config{}, b, network)
	return dial(tb, address, insecure.NewCredentials())
}

func run(tb testing.TB, actor nodes.Actor, env nodes.Env) (stop func()) {
	tb.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	go func() { done <- actor(ctx, env) }()
	return sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			tb.Errorf("%s: %v", env.Name, err)
		}
	})
}

func (r *rig) env(tb testing.TB, name string) nodes.Env {
	tb.Helper()
	env, err := host.New(host.Config{Name: name, DiskDir: filepath.Join(r.dir, name), StoreDir: filepath.Join(r.dir, "store")})
	testkit.Must(tb, err)
	env.Net, env.Store = r.network, fillable{env.Store, &r.full}
	return env
}

type fillable struct {
	nodes.Store
	full *atomic.Bool
}

func (s fillable) Create(name string) (nodes.Writer, error) {
	w, err := s.Store.Create(name)
	if err != nil {
		return nil, err
	}
	return fillableFile{w, s.full}, nil
}

type fillableFile struct {
	nodes.Writer
	full *atomic.Bool
}

func (f fillableFile) Write(data []byte) (int, error) {
	if f.full.Load() {
		return 0, syscall.ENOSPC
	}
	return f.Writer.Write(data)
}

func (r *rig) start(tb testing.TB, m cluster.Member) {
	tb.Helper()
	r.stops[m.Name] = run(tb, r.config.Actor(m), r.env(tb, m.Name))
}

// announcing tells where it has been made to listen.
type announcing struct {
	nodes.Network
	address chan string
}

func (a announcing) Listen(addr string) (net.Listener, error) {
	l, err := a.Network.Listen(addr)
	defer close(a.address)
	if err == nil {
		a.address <- l.Addr().String()
	}
	return l, err
}

func (r *rig) gateway(tb testing.TB, c Config, b bounds, network nodes.Network) (address string, stop func()) {
	tb.Helper()
	c.Address, c.Lock = "127.0.0.1:0", r.config.LockAddresses()
	env, where := r.env(tb, "gateway"), make(chan string, 1)
	env.Net = announcing{network, where}
	stop = run(tb, c.within(b), env)
	tb.Cleanup(stop)
	return <-where, stop
}

// An api is a connection to a server of the API, with gRPC's default limits.
type api struct {
	data.BigtableClient
	admin.BigtableTableAdminClient
	conn *grpc.ClientConn
}

func dial(tb testing.TB, address string, creds credentials.TransportCredentials, options ...grpc.DialOption) *api {
	tb.Helper()
	conn, err := grpc.NewClient(address, append(options, grpc.WithTransportCredentials(creds), grpc.WithNoProxy())...)
	testkit.Must(tb, err)
	tb.Cleanup(func() { _ = conn.Close() })
	return &api{data.NewBigtableClient(conn), admin.NewBigtableTableAdminClient(conn), conn}
}

// parse makes a message of its text format.
func parse[M any, P interface {
	*M
	proto.Message
}](format string, args ...any) P {
	m, text := P(new(M)), fmt.Sprintf(format, args...)
	if err := prototext.Unmarshal([]byte(text), m); err != nil {
		panic(fmt.Sprintf("%v in %s", err, text))
	}
	return m
}

const (
	int64Type = `int64_type {encoding {big_endian_bytes {}}}`

	// usualTable has two ordinary families, and one named for each aggregate.
	usualTable = `column_families [{key: "f" value {}}, {key: "g" value {}},
		{key: "sum" value {value_type {aggregate_type {sum {} input_type {` + int64Type + `}}}}},
		{key: "min" value {value_type {aggregate_type {min {} input_type {` + int64Type + `}}}}},
		{key: "max" value {value_type {aggregate_type {max {} input_type {` + int64Type + `}}}}}]`
)

var tablesMade atomic.Int64

// A subject is a table, and requests to it in text format.
type subject struct {
	*api
	ctx  context.Context
	name string
}

func (a *api) table(ctx context.Context, id string) subject {
	return subject{a, ctx, instance + "/tables/" + id}
}

func (s subject) through(a *api) subject { return subject{a, s.ctx, s.name} }

func (s subject) id() string { return s.name[len(instance+"/tables/"):] }

func (s subject) create(table string, splits ...string) error {
	req := parse[admin.CreateTableRequest](`parent: %q table_id: %q table {%s}`, instance, s.id(), table)
	for _, key := range splits {
		req.InitialSplits = append(req.InitialSplits, &admin.CreateTableRequest_Split{Key: []byte(key)})
	}
	return errorOf(s.CreateTable(s.ctx, req))
}

func (a *api) newTable(tb testing.TB, splits ...string) subject {
	tb.Helper()
	s := a.table(tb.Context(), fmt.Sprint("t", tablesMade.Add(1)))
	testkit.Must(tb, s.create(usualTable, splits...))
	return s
}

func errorOf[T any](_ T, err error) error { return err }

func set(family, qualifier string, at int64, value string) string {
	return fmt.Sprintf(`{set_cell {family_name: %q column_qualifier: %+q timestamp_micros: %d value: %+q}}`, family, qualifier, at, value)
}

func add(family, qualifier string, at, n int64) string {
	return toCell("add", family, qualifier, at, fmt.Sprint("int_value: ", n))
}

func toCell(verb, family, qualifier string, at int64, input string) string {
	return fmt.Sprintf(`{%s_to_cell {family_name: %q column_qualifier {raw_value: %+q} timestamp {raw_timestamp_micros: %d} input {%s}}}`,
		verb, family, qualifier, at, input)
}

func list(items ...string) string { return "[" + strings.Join(items, ", ") + "]" }

func (s subject) mutation(row string, mutations ...string) *data.MutateRowRequest {
	return parse[data.MutateRowRequest](`table_name: %q row_key: %+q mutations %s`, s.name, row, list(mutations...))
}

func (s subject) mutate(row string, mutations ...string) error {
	return errorOf(s.MutateRow(s.ctx, s.mutation(row, mutations...)))
}

func (s subject) modify(modifications ...string) error {
	return errorOf(s.ModifyColumnFamilies(s.ctx, parse[admin.ModifyColumnFamiliesRequest](`name: %q modifications %s`, s.name, list(modifications...))))
}

func (s subject) update(row string, rules ...string) (*data.ReadModifyWriteRowResponse, error) {
	return s.ReadModifyWriteRow(s.ctx, parse[data.ReadModifyWriteRowRequest](`table_name: %q row_key: %+q rules %s`, s.name, row, list(rules...)))
}

func (s subject) check(row, fields string) (*data.CheckAndMutateRowResponse, error) {
	return s.CheckAndMutateRow(s.ctx, parse[data.CheckAndMutateRowRequest](`table_name: %q row_key: %+q %s`, s.name, row, fields))
}

func all[T any](stream grpc.ServerStreamingClient[T], err error) (messages []*T, _ error) {
	for err == nil {
		var m *T
		if m, err = stream.Recv(); err == nil {
			messages = append(messages, m)
		}
	}
	if errors.Is(err, io.EOF) {
		return messages, nil
	}
	return messages, err
}

func entries(requests ...*data.MutateRowRequest) *data.MutateRowsRequest {
	req := new(data.MutateRowsRequest)
	for _, r := range requests {
		req.Entries = append(req.Entries, &data.MutateRowsRequest_Entry{RowKey: r.RowKey, Mutations: r.Mutations})
	}
	return req
}

// entry is mutate by way of MutateRows.
func (s subject) entry(row string, mutations ...string) error {
	results, err := s.bulk(entries(s.mutation(row, mutations...)))
	if err != nil {
		return err
	}
	return status.Error(results[0], "the entry failed")
}

func (s subject) drop(target string) error {
	return errorOf(s.DropRowRange(s.ctx, parse[admin.DropRowRangeRequest](`name: %q %s`, s.name, target)))
}

func (s subject) delete() error {
	return errorOf(s.DeleteTable(s.ctx, &admin.DeleteTableRequest{Name: s.name}))
}

func (s subject) protect(on bool) error {
	return errorOf(s.UpdateTable(s.ctx, parse[admin.UpdateTableRequest](`table {name: %q deletion_protection: %v} update_mask {paths: "deletion_protection"}`, s.name, on)))
}

func (s subject) samples(fields string) ([]*data.SampleRowKeysResponse, error) {
	return all(s.SampleRowKeys(s.ctx, parse[data.SampleRowKeysRequest](`table_name: %q %s`, s.name, fields)))
}

// number is the value of a counter or an aggregate.
func number(n int64) string { return string(binary.BigEndian.AppendUint64(nil, uint64(n))) }

func increment(family, qualifier string, n int64) string {
	return fmt.Sprintf(`{family_name: %q column_qualifier: %+q increment_amount: %d}`, family, qualifier, n)
}

// bulk returns the code of each entry.
func (s subject) bulk(req *data.MutateRowsRequest) ([]codes.Code, error) {
	req.TableName = s.name
	responses, err := all(s.MutateRows(s.ctx, req))
	results := map[int64]codes.Code{}
	for _, response := range responses {
		for _, e := range response.Entries {
			results[e.Index] = codes.Code(e.Status.GetCode())
		}
	}
	if err != nil {
		return nil, err
	} else if len(results) != len(req.Entries) {
		return nil, fmt.Errorf("%d entries of %d were answered", len(results), len(req.Entries))
	}
	ordered := make([]codes.Code, len(results))
	for i, code := range results {
		ordered[i] = code
	}
	return ordered, nil
}

func (s subject) responses(fields string) ([]*data.ReadRowsResponse, error) {
	return all(s.ReadRows(s.ctx, parse[data.ReadRowsRequest](`table_name: %q %s`, s.name, fields)))
}

// A cell is one that a read has returned.
type cell struct {
	row, family, qualifier string
	at                     int64
	label, value           string
}

func (c cell) String() string {
	return strings.TrimSuffix(fmt.Sprintf("%s %s:%s@%d=%s %s", c.row, c.family, c.qualifier, c.at, c.value, c.label), " ")
}

// read puts the chunks together, and holds them to the API's rules.
func (s subject) read(fields string) (cells []cell, _ error) {
	responses, err := s.responses(fields)
	var now cell
	var value []byte
	open, split := false, false
	for _, response := range responses {
		for _, c := range response.Chunks {
			switch named := c.RowKey != nil || c.FamilyName != nil || c.Qualifier != nil; {
			case !open && (c.RowKey == nil || c.FamilyName == nil), open && c.RowKey != nil && string(c.RowKey) != now.row,
				c.FamilyName != nil && c.Qualifier == nil, split && (named || c.TimestampMicros != 0), c.ValueSize > 0 && c.GetCommitRow():
				return nil, fmt.Errorf("the chunk %.200v is out of place", c)
			case !split:
				now.at, now.label, value = c.TimestampMicros, strings.Join(c.Labels, ","), make([]byte, 0, c.ValueSize)
			}
			if c.RowKey != nil {
				now.row = string(c.RowKey)
			}
			if c.FamilyName != nil {
				now.family = c.FamilyName.Value
			}
			if c.Qualifier != nil {
				now.qualifier = string(c.Qualifier.Value)
			}
			if value, split, open = append(value, c.Value...), c.ValueSize > 0, !c.GetCommitRow(); !split {
				now.value = string(value)
				cells = append(cells, now)
			}
		}
	}
	if err == nil && open {
		err = errors.New("the last row was not committed")
	}
	return cells, err
}

func (s subject) expect(tb testing.TB, fields string, want ...string) {
	tb.Helper()
	cells, err := s.read(fields)
	var got []string
	for _, c := range cells {
		got = append(got, c.String())
	}
	if err != nil || !slices.Equal(got, want) {
		tb.Errorf("reading {%s} gave %q, %v; want %q", fields, got, err, want)
	}
}

func expectCode(tb testing.TB, want codes.Code, errs map[string]error) {
	tb.Helper()
	for what, err := range errs {
		if s, isStatus := status.FromError(err); !isStatus || s.Code() != want {
			tb.Errorf("%s: got %.300v, want %v", what, err, want)
		}
	}
}
