package monitor

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/kilnsim/kiln/nodes"
)

// bounds keep slow and idle connections from piling up.
type bounds struct {
	read, write, idle time.Duration
	connections       int // more wait their turn
}

var usualBounds = bounds{read: 10 * time.Second, write: 30 * time.Second, idle: 2 * time.Minute, connections: 512}

const (
	maxHeaderSize = 16 << 10
	maxStreams    = 16 // of one HTTP/2 connection
)

var errStarting = errors.New("the process is starting")

// Serve answers on a listener, which may be of host.Secure, until stop is called. The address
// is the one that users were told.
func (m *Monitor) Serve(l net.Listener, address string, log *slog.Logger) (stop func()) {
	return m.serve(l, address, log, usualBounds)
}

func (m *Monitor) serve(l net.Listener, address string, log *slog.Logger, b bounds) (stop func()) {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", m.serveReadiness)
	mux.Handle("GET /metrics", promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{}))
	mux.HandleFunc("GET /{$}", m.servePage)

	// The listener has done any TLS, and may have agreed on HTTP/2 there.
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	protocols.SetUnencryptedHTTP2(true)
	server := &http.Server{
		Handler: guard(address, mux), Protocols: &protocols, HTTP2: &http.HTTP2Config{MaxConcurrentStreams: maxStreams, WriteByteTimeout: b.write},
		ReadTimeout: b.read, WriteTimeout: b.write, IdleTimeout: b.idle, MaxHeaderBytes: maxHeaderSize,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			return context.WithValue(ctx, visitorKey{}, conn.RemoteAddr())
		},
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := server.Serve(netutil.LimitListener(reception{l}, b.connections)); !errors.Is(err, http.ErrServerClosed) {
			log.Error("no longer serving HTTP", "address", address, "error", err)
		}
	}()
	return func() {
		_ = server.Close()
		<-done
	}
}

type visitorKey struct{}

// A visitor is a connection's remote address, with what the connection has proved. As an
// address it can be had through whatever wraps the connection.
type visitor struct {
	net.Addr
	nodes.Peer
	proven bool
}

func visitorOf(r *http.Request) visitor {
	v, _ := r.Context().Value(visitorKey{}).(visitor) // the zero value has no rights
	return v
}

type reception struct{ net.Listener }

func (l reception) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	peer, proven := nodes.PeerOf(conn)
	return visit{conn, visitor{conn.RemoteAddr(), peer, proven}}, nil
}

type visit struct {
	net.Conn
	from visitor
}

func (v visit) RemoteAddr() net.Addr { return v.from }

// guard refuses what a web page elsewhere could make a browser ask, by pointing its own
// name at this address. TLS already does, since the certificate would not have that name.
func guard(address string, next http.Handler) http.Handler {
	own := hostOf(address)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Type", "text/plain; charset=utf-8")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Cache-Control", "no-store")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		asked := hostOf(r.Host)
		if _, err := netip.ParseAddr(asked); err != nil && asked != own && asked != "localhost" && asked != "" && !visitorOf(r).proven {
			http.Error(w, "without TLS, this server answers only to an IP address, to localhost, and to the name in its own address", http.StatusMisdirectedRequest)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func hostOf(address string) string {
	if host, _, err := net.SplitHostPort(address); err == nil {
		address = host
	}
	return strings.ToLower(strings.Trim(address, "[]"))
}
