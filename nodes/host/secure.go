package host

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync/atomic"
	"time"

	"github.com/kilnsim/kiln/nodes"
)

const (
	handshakeTimeout = 5 * time.Second

	// maxHandshakes is how many strangers one listener deals with at once. A newcomer
	// displaces the oldest, so that silent connections cannot keep honest ones out.
	maxHandshakes = 1024
)

// Secure returns a network of mutual TLS over another. Each end of a connection has proved
// to the other who it is (see [nodes.PeerOf]), and the end that listens is a node whose
// certificate names the host that was dialled. Refusals are logged, at most one a second,
// by [slog.Default].
func Secure(plain nodes.Network, c *Credentials) nodes.Network { return secure{plain, c} }

type secure struct {
	plain       nodes.Network
	credentials *Credentials
}

type provenConn struct {
	*tls.Conn
}

func (c provenConn) Peer() nodes.Peer { return holderOf(c.ConnectionState().PeerCertificates[0]) }

// Close sends no alert, which could wait for a peer that has stopped reading. Every
// protocol above says for itself where its messages end.
func (c provenConn) Close() error { return c.NetConn().Close() }

func (s secure) Dial(ctx context.Context, addr string) (net.Conn, error) {
	config := s.credentials.ClientTLS()
	var err error
	if config.ServerName, _, err = net.SplitHostPort(addr); err != nil {
		return nil, err
	}
	plain, err := s.plain.Dial(ctx, addr)
	if err != nil {
		return nil, err
	}
	conn, err := shakeHands(ctx, tls.Client(plain, config))
	if err != nil {
		return nil, fmt.Errorf("TLS with %s: %w", addr, err)
	}
	return conn, nil
}

func shakeHands(ctx context.Context, conn *tls.Conn) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	if err := conn.HandshakeContext(ctx); err != nil {
		conn.NetConn().Close()
		return nil, err
	}
	return provenConn{conn}, nil
}

func (s secure) Listen(addr string) (net.Listener, error) {
	plain, err := s.plain.Listen(addr)
	if err != nil {
		return nil, err
	}
	l := &doorman{Listener: plain, credentials: s.credentials, proven: make(chan net.Conn)}
	l.ctx, l.stop = context.WithCancel(context.Background())
	go l.admit()
	return l, nil
}

// A doorman is a listener that gives out only connections whose handshake is done.
type doorman struct {
	net.Listener
	credentials *Credentials
	proven      chan net.Conn
	ctx         context.Context
	stop        context.CancelFunc
	complained  atomic.Int64 // the second in which a refusal was last logged
}

func (l *doorman) admit() {
	defer l.stop()
	var recent [maxHandshakes]context.CancelFunc
	for turn := 0; ; turn = (turn + 1) % maxHandshakes {
		plain, err := l.Listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil { // such as running out of file descriptors, which passes
			time.Sleep(100 * time.Millisecond)
			continue
		}
		if recent[turn] != nil {
			recent[turn]()
		}
		ctx, displace := context.WithCancel(l.ctx)
		recent[turn] = displace
		go func() {
			defer displace()
			l.question(ctx, plain)
		}()
	}
}

func (l *doorman) question(ctx context.Context, plain net.Conn) {
	config := l.credentials.ServerTLS()
	config.NextProtos = []string{"h2"} // gRPC's clients insist on it, and no others ask
	conn, err := shakeHands(ctx, tls.Server(plain, config))
	if err != nil {
		if now := time.Now().Unix(); l.complained.Swap(now) != now && l.ctx.Err() == nil {
			slog.Warn("connection refused", "from", plain.RemoteAddr().String(), "to", l.Addr().String(), "error", err)
		}
		return
	}
	select {
	case l.proven <- conn:
	case <-l.ctx.Done():
		conn.Close()
	}
}

func (l *doorman) Accept() (net.Conn, error) {
	select {
	case conn := <-l.proven:
		return conn, nil
	case <-l.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (l *doorman) Close() error {
	l.stop()
	return l.Listener.Close()
}
