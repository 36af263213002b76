package monitor_test

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"cloud.google.com/go/bigtable/admin/apiv2/adminpb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/certs"
	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/internal/daemon"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes/host"
	"github.com/kilnsim/kiln/table"
)

// A rig is a real cluster under TLS, in this process. Each role has one node, named for it.
type rig struct {
	*testing.T
	file *config.File
}

func newRig(t *testing.T) rig {
	f := &config.File{Store: config.Store{Dir: t.TempDir()}, Data: t.TempDir(), Certs: t.TempDir(), Settings: cluster.Config{Lease: 3 * time.Second}}
	ip := testkit.OwnLoopback()
	var taken []net.Listener
	address := func() string {
		l, err := host.Network().Listen(ip + ":0")
		testkit.Must(t, err)
		taken = append(taken, l)
		return l.Addr().String()
	}
	holders := []certs.Holder{{Name: "operator", Node: true}, {Name: "scraper"}}
	for _, role := range config.Roles {
		n := config.Node{Member: cluster.Member{Name: string(role), Role: role, Address: address()}, HTTP: address()}
		if role == cluster.Lock {
			n.RaftAddress = address()
		}
		f.Nodes, holders = append(f.Nodes, n), append(holders, certs.Holder{Name: n.Name, Node: true, Hosts: n.Hosts()})
	}
	_, err := certs.Make(f.Certs, holders...)
	testkit.Must(t, err)
	for _, l := range taken {
		l.Close()
	}
	return rig{t, f}
}

func (r rig) node(role cluster.Role) config.Node {
	return r.file.Nodes[slices.Index(config.Roles, role)]
}

func (r rig) start(role cluster.Role) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		if err := daemon.Run(ctx, r.file, r.node(role), daemon.Options{Log: slog.New(slog.DiscardHandler)}); err != nil {
			r.Errorf("%s failed: %v", role, err)
		}
	})
	stop = func() {
		cancel()
		running.Wait()
	}
	r.Cleanup(stop)
	return stop
}

func (r rig) as(dir, name string) *tls.Config {
	credentials, err := host.LoadCredentials(dir, name)
	testkit.Must(r, err)
	return credentials.ClientTLS()
}

// get returns the protocol, the status and the body as one text, or else the error.
func (r rig) get(c *tls.Config, http2 bool, url string) string {
	transport := &http.Transport{TLSClientConfig: c.Clone(), ForceAttemptHTTP2: http2}
	defer transport.CloseIdleConnections()
	req, err := http.NewRequestWithContext(r.Context(), http.MethodGet, url, nil)
	testkit.Must(r, err)
	reply, err := transport.RoundTrip(req)
	if err != nil {
		return "error: " + err.Error()
	}
	defer func() { _ = reply.Body.Close() }()
	body, err := io.ReadAll(reply.Body)
	testkit.Must(r, err)
	return reply.Proto + " " + reply.Status + "\n" + string(body)
}

// await asks, as a client, until the answer has matched each pattern in turn.
func (r rig) await(role cluster.Role, path string, patterns ...string) (got string) {
	r.Helper()
	for _, pattern := range patterns {
		got = r.awaitChanging(role, path, func() string { return pattern })
	}
	return got
}

// clutter is the lines of metrics that would bury the rest in a failure's message.
var clutter = regexp.MustCompile(`(?m)^(# |go_|process_|\w+_bucket{).*\n`)

func (r rig) awaitChanging(role cluster.Role, path string, pattern func() string) string {
	r.Helper()
	for giveUp := time.Now().Add(time.Minute); ; time.Sleep(20 * time.Millisecond) {
		want, got := pattern(), r.get(r.as(r.file.Certs, "scraper"), true, "https://"+r.node(role).HTTP+path)
		if regexp.MustCompile("(?m)" + want).MatchString(got) {
			return got
		} else if time.Now().After(giveUp) || r.Failed() {
			r.Fatalf("%s%s never matched %q:\n%s", role, path, want, clutter.ReplaceAllString(got, ""))
		}
	}
}

// logFiles counts them in the store. Any slow write adds one, so no test can know the number beforehand.
func (r rig) logFiles() int {
	names, err := fs.Glob(os.DirFS(r.file.Store.Dir), "logs/*/*.log")
	testkit.Must(r, err)
	return len(names)
}

func TestReadinessAndMetricsFollowTheCluster(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	r := newRig(t)
	others := config.Roles[1:]
	for _, role := range others {
		r.start(role)
		r.await(role, "/healthz", "200 OK")
	}
	for _, role := range others {
		r.await(role, "/readyz", "503 .*\n"+string(role)+": unready: .*lock service")
	}
	stopLock := r.start(cluster.Lock)
	for role, state := range map[cluster.Role]string{cluster.Lock: "leader", cluster.Master: "active", cluster.Tablet: "serving", config.Gateway: "serving"} {
		r.await(role, "/readyz", "200 OK\n"+string(role)+": "+state)
	}

	network, err := daemon.Network(r.file, "operator")
	testkit.Must(t, err)
	c, ctx := r.file.Cluster().Client(network), t.Context()
	defer c.Close()
	testkit.Must(t, c.CreateTable(ctx, "secret", table.Schema{Families: []table.Family{{Name: "f"}}}, "secret-key"))
	testkit.Must(t, c.Table("secret").Apply(ctx, "row", table.Set("f", "q", []byte("value"))))
	if c.Table("secret").Apply(ctx, "row", table.Set("secret", "q", nil)) == nil {
		t.Error("a missing family was written")
	}
	testkit.Must(t, c.Table("secret").Flush(ctx))
	for range 2 {
		_, err = c.Table("secret").Get(ctx, "row")
		testkit.Must(t, err)
	}
	api, err := grpc.NewClient("passthrough:///"+r.node(config.Gateway).Address, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithContextDialer(network.Dial))
	testkit.Must(t, err)
	_, err = adminpb.NewBigtableTableAdminClient(api).ListTables(ctx, &adminpb.ListTablesRequest{Parent: "projects/p/instances/i"})
	testkit.Must(t, errors.Join(err, api.Close()))

	all := r.await(cluster.Tablet, "/metrics", `^kiln_ready{role="tablet"} 1`, `^kiln_tablets{state="serving"} 4`,
		`^kiln_requests_total{code="ok",method="tablet.v1.write"} 1$`, `^kiln_requests_total{code="not_found",method="tablet.v1.write"} 1$`,
		`^kiln_events_total{event="flush"} [1-9]`, `^kiln_sstable_bytes [1-9]`, `^kiln_memtable_bytes [1-9]`,
		`^kiln_store_sync_duration_seconds_count{kind="log"} [1-9]`, `^kiln_store_written_bytes_total{kind="sstable"} [1-9]`,
		`^kiln_store_read_bytes_total{kind="sstable"} [1-9]`, `^kiln_cache_misses_total{cache="block"} [1-9]`, `^kiln_cache_hits_total{cache="scan"} [1-9]`,
		`^kiln_certificate_expiry_timestamp_seconds [1-9]`)
	r.awaitChanging(cluster.Tablet, "/metrics", func() string { return fmt.Sprintf(`^kiln_log_files %d$`, r.logFiles()) })
	all += r.await(cluster.Lock, "/metrics", `^kiln_lock_leader 1`) + r.await(cluster.Master, "/metrics", `^kiln_master_active 1`) +
		r.await(config.Gateway, "/metrics", `^kiln_requests_total{code="OK",method="BigtableTableAdmin/ListTables"} 1$`)
	if strings.Contains(all, "secret") {
		t.Error("the metrics have a user's text")
	}
	requireDocumented(t, all)
	if page := r.get(r.as(r.file.Certs, "operator"), true, "https://"+r.node(cluster.Master).HTTP+"/?table=secret"); !strings.Contains(page, "secret-key") {
		t.Errorf("the page lacks a tablet:\n%s", page)
	}

	stopLock()
	for _, role := range others {
		r.await(role, "/readyz", "503 .*\n"+string(role)+": unready")
		r.await(role, "/healthz", "200 OK")
	}
	r.await(cluster.Master, "/metrics", `^kiln_master_active 0`)
	r.start(cluster.Lock)
	r.await(cluster.Tablet, "/readyz", "200 OK")

	draining, stop := context.WithCancel(ctx) // it has nobody to give its tablets to
	defer stop()
	go func() { _ = c.Drain(draining, r.node(cluster.Tablet).Address) }()
	r.await(cluster.Tablet, "/readyz", "503 .*\ntablet: draining")
}

func requireDocumented(t *testing.T, metrics string) {
	manual, err := os.ReadFile("../../docs/monitoring.md")
	testkit.Must(t, err)
	for _, name := range regexp.MustCompile(`# TYPE (kiln_\w+)`).FindAllStringSubmatch(metrics, -1) {
		if !strings.Contains(string(manual), "`"+name[1]) {
			t.Errorf("the manual lacks %s", name[1])
		}
	}
	for _, name := range regexp.MustCompile(`kiln_\w+`).FindAllString(string(manual), -1) {
		if !strings.Contains(metrics, "\n"+name) && !strings.Contains(metrics, "# TYPE "+name+" ") {
			t.Errorf("the manual has %s, and no node does", name)
		}
	}
}

func TestAReplicaWithoutAMajorityIsUnready(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for i := 1; i <= 2; i++ { // the master and the tablet server become replicas
		n := &r.file.Nodes[i]
		n.Role, n.RaftAddress, n.HTTP = cluster.Lock, n.HTTP, ""
	}
	r.start(cluster.Lock)
	r.await(cluster.Lock, "/readyz", "503 .*\nlock: unready: its disk is new")
	stopSecond := r.start(cluster.Master)
	r.await(cluster.Lock, "/readyz", "200 OK\nlock: (leader|follower)")
	stopSecond()
	r.await(cluster.Lock, "/readyz", "503 .*\nlock: unready: it knows of no leader")
}

func TestThePortTakesOnlyTheClustersCertificates(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.start(cluster.Lock)
	r.await(cluster.Lock, "/readyz", "200 OK")
	elsewhere := t.TempDir()
	_, err := certs.Make(elsewhere, certs.Holder{Name: "operator", Node: true})
	testkit.Must(t, err)
	operator, scraper := r.as(r.file.Certs, "operator"), r.as(r.file.Certs, "scraper")
	none, foreign := operator.Clone(), operator.Clone()
	none.Certificates = nil
	foreign.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		return &r.as(elsewhere, "operator").Certificates[0], nil
	}

	address := r.node(cluster.Lock).HTTP
	for http2, protocol := range map[bool]string{false: "HTTP/1.1", true: "HTTP/2.0"} {
		for _, path := range []string{"/", "/?table=.metadata", "/metrics", "/healthz", "/readyz"} {
			forClient, forNode := protocol+" 200", protocol+" 200"
			if strings.HasPrefix(path, "/?") {
				forClient, forNode = protocol+" 403", protocol+" 404"
			} else if path == "/" {
				forClient = protocol + " 403"
			}
			for _, c := range []struct {
				who, scheme string
				config      *tls.Config
				want        string
			}{
				{"no TLS", "http", nil, "error"}, {"no certificate", "https", none, "error"}, {"a foreign one", "https", foreign, "error"},
				{"a client", "https", scraper, forClient}, {"a node", "https", operator, forNode},
			} {
				if got := r.get(c.config, http2, c.scheme+"://"+address+path); !strings.HasPrefix(got, c.want) {
					t.Errorf("%s by %s, with %s: got %.200q, want %s", path, protocol, c.who, got, c.want)
				}
			}
		}
	}
}
