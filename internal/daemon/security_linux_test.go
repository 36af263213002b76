package daemon_test

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"cloud.google.com/go/bigtable/admin/apiv2/adminpb"
	"github.com/hashicorp/raft"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/certs"
	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/host"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/table"
)

var everyRole = []cluster.Role{cluster.Lock, cluster.Master, cluster.Tablet, config.Gateway}

// A knock speaks a port's own protocol, and returns nil if the server gave any answer in it.
type knock func(ctx context.Context, t *testing.T, network nodes.Network, address string) error

func knockMail(ctx context.Context, _ *testing.T, network nodes.Network, address string) error {
	m := mail.NewClient(network)
	defer m.Close()
	_, err := wire.Usage.Call(ctx, m, address, new(pb.UsageRequest))
	if _, answered := errors.AsType[*mail.RemoteError](err); answered || err == nil || strings.Contains(err.Error(), "no such handler") {
		return nil
	}
	return err
}

type raftStreams struct {
	net.Listener
	dial func(address string) (net.Conn, error)
}

func (s raftStreams) Dial(address raft.ServerAddress, _ time.Duration) (net.Conn, error) {
	return s.dial(string(address))
}

func knockRaft(ctx context.Context, t *testing.T, network nodes.Network, address string) error {
	unused, err := host.Network().Listen("127.0.0.1:0")
	testkit.Must(t, err)
	transport := raft.NewNetworkTransport(raftStreams{unused, func(a string) (net.Conn, error) { return network.Dial(ctx, a) }}, 1, patience, io.Discard)
	defer func() { _ = transport.Close() }()
	req := &raft.RequestPreVoteRequest{RPCHeader: raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax}}
	return transport.RequestPreVote("", raft.ServerAddress(address), req, new(raft.RequestPreVoteResponse))
}

func knockAPI(ctx context.Context, t *testing.T, network nodes.Network, address string) error {
	_, err := dialAPI(t, network, address).admin.ListTables(ctx, &adminpb.ListTablesRequest{Parent: instance})
	return err
}

func knockHTTP(path string) knock {
	return func(ctx context.Context, t *testing.T, network nodes.Network, address string) error {
		transport := &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, a string) (net.Conn, error) { return network.Dial(ctx, a) }}
		req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address+path, nil) // the network has the TLS
		testkit.Must(t, err)
		reply, err := transport.RoundTrip(req)
		if err != nil {
			return err
		} else if reply.Body.Close(); reply.StatusCode != http.StatusOK {
			return errors.New(reply.Status)
		}
		return nil
	}
}

// ports returns every address of the site.
func (s site) ports() map[string]knock {
	ports := map[string]knock{}
	for _, n := range s.Nodes {
		ports[n.Address], ports[n.HTTP] = knockMail, knockHTTP("/metrics")
		if n.Role == config.Gateway {
			ports[n.Address] = knockAPI
		}
		if n.RaftAddress != "" {
			ports[n.RaftAddress] = knockRaft
		}
	}
	return ports
}

// A stranger trusts the cluster, so that any refusal is the server's. It presents its certificate, if it has one, whoever signed it.
type stranger struct {
	nodes.Network
	trust       *host.Credentials
	certificate tls.Certificate
}

func (s stranger) Dial(ctx context.Context, address string) (net.Conn, error) {
	dialer := tls.Dialer{Config: s.trust.ClientTLS()}
	dialer.Config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &s.certificate, nil }
	return dialer.DialContext(ctx, "tcp", address)
}

func credentials(t *testing.T, dir, name string) *host.Credentials {
	t.Helper()
	c, err := host.LoadCredentials(dir, name)
	testkit.Must(t, err)
	return c
}

// secureSite has a table "t" with one row, to which only alice has any right.
func secureSite(t *testing.T) (s site, intact func()) {
	t.Helper()
	s = newSite(t, true, everyRole...)
	s.makeCerts(t, "alice", "mallory")
	running, alice := s.start(t), s.client(t, "alice", "")
	testkit.Must(t, alice.CreateTable(patiently(t), "t", table.Schema{Families: []table.Family{{Name: "f", Access: table.Access{Admins: []string{"alice"}}}}}))
	testkit.Must(t, alice.Table("t").Apply(patiently(t), "row", table.Set("f", "", []byte("secret"))))
	for address, knock := range s.ports() {
		eventually(t, address+" to answer", func() bool { return knock(patiently(t), t, s.network(t, "operator"), address) == nil })
	}
	return s, func() {
		t.Helper()
		rows, err := dialAPI(t, s.network(t, "alice"), s.Nodes[3].Address).scan(patiently(t), "t")
		if fmt.Sprintf("%s", rows) != "map[row:secret]" || slices.ContainsFunc(running, func(p *process) bool { return !p.running() }) {
			t.Errorf("a node has died, or the table is now %s, %v", rows, err)
		}
	}
}

func TestEveryPortRefusesStrangers(t *testing.T) {
	t.Parallel()
	s, intact := secureSite(t)
	foreign, trust := t.TempDir(), credentials(t, s.Certs, "operator")
	_, err := certs.Make(foreign, certs.Holder{Name: "operator", Node: true}, certs.Holder{Name: "alice"})
	testkit.Must(t, err)
	presenting := func(dir, name string) nodes.Network {
		return stranger{trust: trust, certificate: credentials(t, dir, name).ClientTLS().Certificates[0]}
	}
	strangers := map[string]nodes.Network{
		"no TLS": host.Network(), "no certificate": stranger{trust: trust},
		"a foreign node's certificate": presenting(foreign, "operator"), "a foreign user's certificate": presenting(foreign, "alice"),
	}
	for address, knock := range s.ports() {
		for what, network := range strangers {
			ctx := patiently(t)
			if err := knock(ctx, t, network, address); err == nil || ctx.Err() != nil {
				t.Errorf("%s did not refuse %s: %v", address, what, err)
			}
		}
		// The same way of dialling works with the cluster's own certificate.
		eventually(t, address+" to answer", func() bool { return knock(patiently(t), t, presenting(s.Certs, "operator"), address) == nil })
	}
	intact()
}

func errorOf[T any](_ T, err error) error { return err }

func TestEveryPortRefusesAUserWithoutTheRight(t *testing.T) {
	t.Parallel()
	s, intact := secureSite(t)
	ctx, network := patiently(t), s.network(t, "mallory")
	replica, master, server, gateway := s.Nodes[0], s.Nodes[1], s.Nodes[2], s.Nodes[3]
	m := mail.NewClient(network)
	defer m.Close()
	locks, mallory := lock.NewClient(m, []string{replica.Address}), s.client(t, "mallory", "")
	tbl, set := mallory.Table("t"), table.Set("f", "", nil)
	for what, err := range map[string]error{
		"opening a session":    errorOf(locks.OpenSession(ctx, time.Minute)),
		"breaking a lock":      locks.Break(ctx, metadata.MasterLock),
		"joining as a replica": errorOf(mail.Method[pb.Done, pb.Done]("lock.v1.join").Call(ctx, m, replica.Address, new(pb.Done))),

		"changing access":   tbl.Alter(ctx, func(s *table.Schema) { s.Families[0].Access = table.Access{} }),
		"dropping rows":     tbl.DropRows(ctx, table.Range{}),
		"deleting a table":  tbl.Delete(ctx),
		"waking the master": errorOf(mail.Method[pb.Done, pb.Done](wire.Changed).Call(ctx, m, master.Address, new(pb.Done))),

		"reading":          errorOf(tbl.Get(ctx, "row")),
		"writing":          tbl.Apply(ctx, "row", set),
		"writing a batch":  tbl.ApplyBatch(ctx, []client.Entry{{Row: "row", Mutations: []table.Mutation{set}}})[0],
		"compacting":       tbl.Compact(ctx),
		"posing as alice":  errorOf(s.client(t, "mallory", "alice").Table("t").Get(ctx, "row")),
		"writing METADATA": mallory.Table(metadata.MetadataName).Apply(ctx, "row", table.DeleteRow()),
		"writing the root": mallory.Table(metadata.RootName).Apply(ctx, "row", table.DeleteRow()),
		"draining":         mallory.Drain(ctx, server.Address),
		"swap":             errorOf(wire.Swap.Call(ctx, m, server.Address, new(pb.SwapRequest))),
		"status":           errorOf(wire.Status.Call(ctx, m, server.Address, new(pb.StatusRequest))),
		"load":             errorOf(wire.Load.Call(ctx, m, server.Address, new(pb.LoadRequest))),
		"adopt":            errorOf(wire.Adopt.Call(ctx, m, server.Address, new(pb.AdoptRequest))),
		"move":             errorOf(wire.Move.Call(ctx, m, server.Address, new(pb.MoveRequest))),
		"merge":            errorOf(wire.Merge.Call(ctx, m, server.Address, new(pb.MergeRequest))),
		"sort":             errorOf(wire.Sort.Call(ctx, m, server.Address, new(pb.SortRequest))),
	} {
		if !errors.Is(err, client.ErrDenied) {
			t.Errorf("%s gave %v", what, err)
		}
	}

	sidecar := strings.Replace(gateway.Address, ":17", ":18", 1)
	launch(t, "gateway", "--config", s.path, "--user", "mallory", "--listen", sidecar)
	eventually(t, "the sidecar", func() bool { return knockAPI(ctx, t, host.Network(), sidecar) == nil })
	for _, a := range []api{dialAPI(t, network, gateway.Address), plainAPI(t, sidecar)} {
		for i, err := range []error{
			errorOf(a.scan(ctx, "t")), a.put(ctx, "t", "row", nil),
			errorOf(a.admin.DeleteTable(ctx, &adminpb.DeleteTableRequest{Name: instance + "/tables/t"})),
		} {
			if status.Code(err) != codes.PermissionDenied {
				t.Errorf("request %d of the API gave %v", i, err)
			}
		}
		if err := a.put(ctx, metadata.MetadataName, "row", nil); status.Code(err) != codes.InvalidArgument {
			t.Errorf("writing METADATA through the API gave %v", err)
		}
	}

	if err := knockRaft(ctx, t, network, replica.RaftAddress); err == nil {
		t.Error("a user spoke Raft")
	}
	for _, n := range s.Nodes {
		if err := knockHTTP("/")(ctx, t, network, n.HTTP); fmt.Sprint(err) != "403 Forbidden" {
			t.Errorf("the status page of %s gave %v", n.Name, err)
		}
	}
	intact()
}

func TestEveryPortHangsUpOnGarbage(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	s, intact := secureSite(t)
	for address := range s.ports() {
		for _, network := range []nodes.Network{host.Network(), s.network(t, "mallory"), s.network(t, "operator")} {
			for _, opening := range []string{"\xff", "KILN\x01\x00\xff\xff\xff\xff", "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\xff\xff\xff", "GET /\x00"} {
				conn, err := network.Dial(patiently(t), address)
				testkit.Must(t, err)
				testkit.Must(t, conn.SetDeadline(time.Now().Add(patience)))
				_, _ = io.CopyN(conn, io.MultiReader(strings.NewReader(opening), rand.Reader), 1<<16) // it may hang up meanwhile
				_, err = io.Copy(io.Discard, conn)
				if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
					t.Errorf("%s kept the connection after %q", address, opening)
				}
				conn.Close()
			}
		}
	}
	intact()
}

// Each is refused before anything is bound or dialled.
func TestPlainConnectionsStayOnLoopback(t *testing.T) {
	t.Parallel()
	for _, flag := range []string{"--listen", "--lock", "--http"} {
		refuses(t, 2, "--insecure", "dev", "--dir", t.TempDir(), "--listen", "127.0.0.1:0", flag, ":0")
	}
	s := newSite(t, false, everyRole...)
	s.Nodes[2].Bind = "0.0.0.0"
	s.save(t)
	for _, n := range s.Nodes {
		refuses(t, 2, "tablet-2 is at 0.0.0.0, which is not loopback", s.args(n)...)
	}
}

func TestNodeRefusesToStartWithAUsersCertificate(t *testing.T) {
	t.Parallel()
	s := newSite(t, true, everyRole...)
	s.makeCerts(t, "alice")
	s.Nodes[2].Name = "alice"
	s.save(t)
	refuses(t, 1, "is not a node's", s.args(s.Nodes[2])...)
}
