package gateway

import (
	"context"
	"errors"
	"net"
	"runtime"
	"sync"

	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/peer"

	"github.com/kilnsim/kiln/nodes"
)

// A doorway counts connections in, and tells gRPC whose they are. It stands where TLS
// would, which the network has already done if it is going to.
type doorway struct{ room chan struct{} }

// A proof is the name that a connection has proved, or empty.
type proof struct{ user string }

func (proof) AuthType() string { return "kiln" }

func userOf(ctx context.Context) string {
	if p, ok := peer.FromContext(ctx); ok {
		if proved, ok := p.AuthInfo.(proof); ok {
			return proved.user
		}
	}
	return ""
}

func (d *doorway) ServerHandshake(conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	select {
	case d.room <- struct{}{}:
	default:
		return nil, nil, errors.New("too many connections")
	}
	who, _ := nodes.PeerOf(conn)
	return &countedConn{conn, sync.OnceFunc(func() { <-d.room })}, proof{who.Name}, nil
}

func (*doorway) ClientHandshake(context.Context, string, net.Conn) (net.Conn, credentials.AuthInfo, error) {
	return nil, nil, errors.ErrUnsupported
}

func (*doorway) Info() credentials.ProtocolInfo            { return credentials.ProtocolInfo{} }
func (d *doorway) Clone() credentials.TransportCredentials { return d }
func (*doorway) OverrideServerName(string) error           { return nil }

type countedConn struct {
	net.Conn
	leave func()
}

func (c *countedConn) Close() error {
	c.leave()
	return c.Conn.Close()
}

// Write then lets the calls that are nearly done go first, so that their answers share the
// next write. Left alone, gRPC makes a system call for each answer of a kilobyte or more.
func (c *countedConn) Write(p []byte) (int, error) {
	defer runtime.Gosched()
	return c.Conn.Write(p)
}
