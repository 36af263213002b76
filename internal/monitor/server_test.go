package monitor

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/internal/survey"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/internal/vitals"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/host"
	"github.com/kilnsim/kiln/table"
)

// hostile can be a row key. No table can have it for a name, but the page does not rely on that.
const hostile = `"'></td><script>document.title='taken'</script><img src=x>&amp;`

// large is a cluster of 50,000 tablets, of which one in a thousand is out of service.
func large() *survey.Cluster {
	c := &survey.Cluster{Taken: time.Date(2026, 1, 31, 12, 0, 0, 0, time.UTC), Problems: []string{
		"tablet-3 is down: connect: connection refused", "table pages has 50 of its 50000 tablets out of service",
	}}
	server := vitals.Report{Server: &vitals.Server{}}
	c.Nodes = []survey.Node{
		{Name: "lock-1", Role: cluster.Lock, Address: "10.0.0.1:7000", State: survey.Leader, Report: vitals.Report{Replica: &vitals.Replica{Term: 4, Applied: 91234}}},
		{Name: "master-1", Role: cluster.Master, Address: "10.0.0.1:7002", State: survey.Active},
		{Name: "master-2", Role: cluster.Master, Address: "10.0.0.2:7002", State: survey.Standby},
		{Name: "tablet-1", Role: cluster.Tablet, Address: "10.0.0.1:7003", State: survey.Serving, Tablets: 49951, Bytes: 6 << 40, Report: server},
		{Name: "tablet-2", Role: cluster.Tablet, Address: "10.0.0.2:7003", State: survey.Draining, Report: server},
		{Name: "tablet-3", Role: cluster.Tablet, Address: "10.0.0.3:7003", State: survey.Down, Detail: "connect: connection refused"},
		{Name: "gateway-1", Role: config.Gateway, Address: "10.0.0.1:8086", State: survey.Serving},
	}
	pages := survey.Table{Name: "pages", Count: 50_000, Served: 49_950, Bytes: 6 << 40, Rate: 8214.5, Families: []string{"anchor", "contents"}}
	bound := func(i int) string {
		if i%pages.Count == 0 {
			return ""
		}
		return fmt.Sprintf("com.example.%05d/index.html", i)
	}
	for i := range pages.Count {
		t := survey.Tablet{ID: uint64(i+1) * 0x9e3779b97f4a7c15, Rows: table.Range{Start: bound(i), End: bound(i + 1)}, Server: "10.0.0.3:7003", Files: 1 + i%7}
		if i%1000 != 3 {
			t.Server, t.Served, t.Bytes, t.Rate = "10.0.0.1:7003", true, int64(60+i%120)<<20, float64(i%13)/3
		}
		pages.Tablets = append(pages.Tablets, t)
	}
	c.Tables = []survey.Table{pages, {Name: hostile, Count: 1, Served: 1, Families: []string{hostile}, Tablets: []survey.Tablet{
		{Rows: table.Range{Start: hostile, End: "\xff\x00\u202e" + strings.Repeat("w", table.MaxRowKeySize)}, Server: hostile, Served: true},
	}}}
	return c
}

// serve returns the address of a monitor that shows a cluster, and knows itself as kiln.test.
func serve(t *testing.T, c *survey.Cluster, b bounds) (*Monitor, string) {
	l, err := host.Network().Listen("127.0.0.1:0")
	testkit.Must(t, err)
	m := New()
	m.surveys.take = func(context.Context) (*survey.Cluster, error) { return c, nil }
	t.Cleanup(m.Close)
	t.Cleanup(m.serve(l, "Kiln.test:80", slog.New(slog.DiscardHandler), b))
	return m, l.Addr().String()
}

// exchange sends some bytes, and returns all that comes back before the server hangs up.
func exchange(t *testing.T, address, request string) string {
	t.Helper()
	conn, err := host.Network().Dial(t.Context(), address)
	testkit.Must(t, err)
	defer conn.Close()
	testkit.Must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	_, _ = io.WriteString(conn, request) // it may be refused before its end
	reply, err := io.ReadAll(conn)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("after %.40q the connection was never closed", request)
	}
	return string(reply)
}

func expect(t *testing.T, address, method, target, hostname string, status int, texts ...string) string {
	t.Helper()
	got := exchange(t, address, fmt.Sprintf("%s %s HTTP/1.0\r\nHost: %s\r\n\r\n", method, target, hostname))
	for _, want := range append(texts, fmt.Sprintf(" %d %s\r\n", status, http.StatusText(status))) {
		if !strings.Contains(got, want) {
			t.Errorf("%s %.60s at %s lacks %q: %.300q", method, target, hostname, want, got)
		}
	}
	return got
}

func TestAnotherSitesNameIsRefused(t *testing.T) {
	_, address := serve(t, large(), usualBounds)
	for _, path := range []string{"/", "/metrics"} {
		for _, hostname := range []string{address, "localhost:9", "[::1]:9", "[::1]", "10.1.2.3", "kiln.TEST:9"} {
			expect(t, address, "GET", path, hostname, http.StatusOK)
		}
		for _, hostname := range []string{"other.test", "127.0.0.1.other.test:80", "localhost.other.test", "other.kiln.test"} {
			expect(t, address, "GET", path, hostname, http.StatusMisdirectedRequest)
		}
	}
}

func TestPages(t *testing.T) {
	m, address := serve(t, large(), usualBounds)
	for target, want := range map[string]struct {
		status, rows int
		text         string
	}{
		"/":                                   {200, 7 + 2, "not healthy"},
		"/?table=pages":                       {200, pageSize, "1 to 200 of 50000"},
		"/?table=pages&page=999999999999":     {200, pageSize, "49801 to 50000 of 50000"},
		"/?table=pages&row=com.example.00007": {200, 1, "com.example.00006/index.html"},
		"/?server=10.0.0.2:7003":              {200, 0, "There are none"},
		"/?unserved":                          {200, 50, "not served"},
		"/?page=0":                            {400, 0, "not a number"},
		"/?table=pages&row=%5Cq":              {400, 0, "backslash"},
		"/?table=absent":                      {404, 0, "no such table"},
		"/?server=absent":                     {404, 0, "no such server"},
		"/other":                              {404, 0, ""},
		"/readyz":                             {503, 0, "starting"},
	} {
		got := expect(t, address, "GET", target, address, want.status, want.text)
		if rows := strings.Count(got, "<tr>\n"); rows != want.rows || len(got) > 200<<10 || strings.Contains(got, "<script") {
			t.Errorf("%s has %d rows in %d bytes, or a script", target, rows, len(got))
		}
	}
	expect(t, address, "POST", "/", address, http.StatusMethodNotAllowed)
	expect(t, address, "GET", "/?"+strings.Repeat("x", 2*maxHeaderSize), address, http.StatusRequestHeaderFieldsTooLarge)
	m.Stopping()
	expect(t, address, "GET", "/readyz", address, http.StatusServiceUnavailable, "stopping")
}

func TestSlowAndIdleConnectionsAreClosed(t *testing.T) {
	_, address := serve(t, nil, bounds{read: 200 * time.Millisecond, write: time.Minute, idle: 50 * time.Millisecond, connections: 1})
	for _, request := range []string{
		"", "GET /healthz HTTP/1.1\r\nHo", "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n",
		"GET /healthz HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n1", "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\x00\x00\x00\x04\x00\x00\x00\x00\x00",
	} {
		exchange(t, address, request)
	}
}

type fullWriter struct{ nodes.Writer }

func (fullWriter) Full() bool  { return true }
func (fullWriter) Sync() error { return io.ErrShortWrite }

func TestAMeteredWriterHidesNothing(t *testing.T) {
	m, address := serve(t, nil, usualBounds)
	w := meteredWriter{fullWriter{}, &m.store.logs}
	if !w.Full() || !errors.Is(w.Sync(), io.ErrShortWrite) || (meteredWriter{}).Full() {
		t.Error("it did not pass on what its writer said")
	}
	expect(t, address, "GET", "/metrics", address, http.StatusOK, `kiln_store_errors_total{kind="log"} 1`)
}

// BenchmarkObserve is what metrics add to each request, but for reading the clock twice.
func BenchmarkObserve(b *testing.B) {
	m := New()
	defer m.Close()
	b.ReportAllocs()
	for b.Loop() {
		m.observe("tablet.v1.write", "ok", time.Millisecond)
	}
}
