package daemon

import (
	"context"
	"fmt"
	"net"
	"sync"
	"time"

	"google.golang.org/grpc/test/bufconn"

	"github.com/kilnsim/kiln/nodes/host"
)

// An enclosure is the network of a cluster that is all in one process. It holds its ports for
// as long as it lasts, so a node that restarts gets the same one. And it dials no others:
// METADATA still names the ports of the last run, where another cluster may be by now.
// Its own nodes reach each other through memory.
type enclosure struct {
	ctx   context.Context
	Close context.CancelFunc
	ports sync.Map // from an address to its *port
}

func newEnclosure() *enclosure {
	e := new(enclosure)
	e.ctx, e.Close = context.WithCancel(context.Background())
	return e
}

// pipeSize is how many bytes a connection in memory holds, each way.
const pipeSize = 128 << 10

type port struct {
	addr     net.Addr
	inside   *bufconn.Listener
	arrivals chan net.Conn
}

// open takes a port, and returns its address.
func (e *enclosure) open(addr string) (string, error) {
	l, err := host.Network().Listen(addr)
	if err != nil {
		return "", err
	}
	p := &port{addr: l.Addr(), inside: bufconn.Listen(pipeSize), arrivals: make(chan net.Conn)}
	e.ports.Store(l.Addr().String(), p)
	go e.admit(l, p)
	go e.admit(p.inside, p)
	return l.Addr().String(), nil
}

func (e *enclosure) admit(l net.Listener, p *port) {
	context.AfterFunc(e.ctx, func() { l.Close() })
	for e.ctx.Err() == nil {
		conn, err := l.Accept()
		if err != nil { // such as running out of file descriptors, which passes
			time.Sleep(100 * time.Millisecond)
			continue
		}
		select {
		case p.arrivals <- conn:
		case <-e.ctx.Done():
			conn.Close()
		}
	}
}

func (e *enclosure) port(addr string) (*port, error) {
	found, _ := e.ports.Load(addr)
	if p, ok := found.(*port); ok {
		return p, nil
	}
	return nil, fmt.Errorf("%s is not a port of this process", addr)
}

func (e *enclosure) Dial(ctx context.Context, addr string) (net.Conn, error) {
	p, err := e.port(addr)
	if err != nil {
		return nil, err
	}
	return p.inside.DialContext(ctx)
}

func (e *enclosure) Listen(addr string) (net.Listener, error) {
	p, err := e.port(addr)
	if err != nil {
		return nil, err
	}
	l := &tenancy{port: p}
	l.ctx, l.end = context.WithCancel(e.ctx)
	return l, nil
}

// A tenancy is one node's turn at a port.
type tenancy struct {
	*port
	ctx context.Context
	end context.CancelFunc
}

func (l *tenancy) Accept() (net.Conn, error) {
	select {
	case conn := <-l.arrivals:
		return conn, nil
	case <-l.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (l *tenancy) Close() error   { l.end(); return nil }
func (l *tenancy) Addr() net.Addr { return l.addr }
