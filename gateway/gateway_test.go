package gateway

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"testing"
	"time"

	data "cloud.google.com/go/bigtable/apiv2/bigtablepb"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/kilnsim/kiln/internal/testkit"
)

// preface is how an HTTP/2 client begins: a greeting, and a frame of no settings.
const preface = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + "\x00\x00\x00\x04\x00\x00\x00\x00\x00"

func connect(t *testing.T, address, opening string) net.Conn {
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", address)
	testkit.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	testkit.Must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	testkit.Must(t, errorOf(io.WriteString(conn, opening)))
	return conn
}

func TestBadAndSilentConnectionsAreClosed(t *testing.T) {
	t.Parallel()
	r := plainRig(t, 1)
	s, b := r.newTable(t), usualBounds
	b.handshake = 200 * time.Millisecond
	hasty, _ := r.gateway(t, Config{}, b, r.network)
	for what, conn := range map[string]net.Conn{
		"silence":            connect(t, hasty, ""),
		"half a greeting":    connect(t, hasty, preface[:10]),
		"HTTP/1":             connect(t, r.conn.Target(), "GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"),
		"a frame of 16 MiB":  connect(t, r.conn.Target(), preface+"\xff\xff\xff\x00\x00\x00\x00\x00\x01"),
		"headers of no form": connect(t, r.conn.Target(), preface+"\x00\x00\x02\x01\x04\x00\x00\x00\x01\xff\xff"),
	} {
		if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("%s: the connection stayed open", what)
		}
	}
	testkit.Must(t, s.mutate("r", set("f", "q", 0, "v")))
}

func TestIdleConnectionIsClosedAndItsClientCarriesOn(t *testing.T) {
	t.Parallel()
	r, b := plainRig(t, 1), usualBounds
	b.idle = 200 * time.Millisecond
	address, _ := r.gateway(t, Config{}, b, r.network)
	s := r.newTable(t).through(dial(t, address, insecure.NewCredentials()))
	testkit.Must(t, s.mutate("r", set("f", "q", 0, "v")))
	ctx, cancel := context.WithTimeout(s.ctx, time.Minute)
	defer cancel()
	if !s.conn.WaitForStateChange(ctx, connectivity.Ready) {
		t.Error("the connection stayed open")
	}
	s.expect(t, "", "r f:q@0=v")
}

func TestConnectionsPastTheLimitAreTurnedAway(t *testing.T) {
	t.Parallel()
	r, b := plainRig(t, 1), usualBounds
	b.connections = 1
	address, _ := r.gateway(t, Config{}, b, r.network)
	admitted := func() (net.Conn, bool) {
		conn := connect(t, address, preface)
		_, err := conn.Read(make([]byte, 1))
		return conn, err == nil
	}
	first, ok := admitted()
	if _, second := admitted(); !ok || second {
		t.Fatalf("the first was admitted: %v; the second: %v", ok, second)
	}
	first.Close()
	for tries := 0; ; tries++ {
		if _, ok := admitted(); ok {
			break
		} else if tries == 500 {
			t.Fatal("its place was never freed")
		}
		time.Sleep(time.Duration(tries) * time.Millisecond)
	}
}

func TestCallsAreObservedAndHealthIsServed(t *testing.T) {
	t.Parallel()
	r, calls := newRig(t, 1, nil), make(chan string, 10)
	observe := func(method string, code codes.Code, _ time.Duration) { calls <- method + " " + code.String() }
	address, _ := r.gateway(t, Config{Observe: observe}, usualBounds, r.network)
	s := dial(t, address, insecure.NewCredentials()).table(t.Context(), "absent")
	testkit.Must(t, errorOf(s.PingAndWarm(s.ctx, &data.PingAndWarmRequest{Name: instance})))
	expectCode(t, codes.NotFound, map[string]error{"a read": errorOf(s.read(""))})
	want := []string{"/google.bigtable.v2.Bigtable/PingAndWarm OK", "/google.bigtable.v2.Bigtable/ReadRows NotFound"}
	if got := []string{<-calls, <-calls}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	reply, err := grpc_health_v1.NewHealthClient(s.conn).Check(s.ctx, &grpc_health_v1.HealthCheckRequest{})
	if reply.GetStatus() != grpc_health_v1.HealthCheckResponse_SERVING {
		t.Errorf("its health is %v, %v", reply, err)
	}
}
