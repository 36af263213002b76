package mail

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kilnsim/kiln/internal/stopwatch"
	"github.com/kilnsim/kiln/nodes"
)

// maxRunning is how many requests one box handles at once. It refuses more.
const maxRunning = 4096

// A Box is an actor's mailbox. The zero value is ready for handlers, which must
// all be added before [Box.Serve].
type Box struct {
	handlers map[route]handler
	open     map[string]bool // to clients, by name
	running  atomic.Int32
	excuse   string // if set, the answer to everything
}

// Refuse is [Box.Serve] for an actor that cannot work at present. Its callers get
// [ErrNotDelivered], with the reason.
func Refuse(ctx context.Context, l net.Listener, reason error) {
	(&Box{excuse: reason.Error()}).Serve(ctx, l)
}

type route struct {
	kind frameKind
	name string
}

// A handler returns the last frame of its answer. A notice has neither that nor a request.
type handler func(ctx context.Context, in *frame, r *request) (*frame, error)

func (b *Box) register(kind frameKind, name string, h handler) {
	if b.handlers == nil {
		b.handlers = map[route]handler{}
	}
	if len(name) > maxName || b.handlers[route{kind, name}] != nil {
		panic(fmt.Sprintf("mail: the name %q is taken, or longer than %d bytes", name, maxName))
	}
	b.handlers[route{kind, name}] = h
}

// AllowClients opens the messages of these names to peers that are not nodes: see
// [nodes.PeerOf]. They are refused all others with [ErrDenied].
func (b *Box) AllowClients(names ...string) {
	if b.open == nil {
		b.open = map[string]bool{}
	}
	for _, name := range names {
		b.open[name] = true
	}
}

// Serve takes messages from l until ctx ends or l is closed. It then closes l,
// ends the handlers' contexts and waits for them.
func (b *Box) Serve(ctx context.Context, l net.Listener) {
	workers := &crew{requests: make(chan *request)}
	defer workers.dismiss()
	var visitors sync.WaitGroup
	defer visitors.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	release := sync.OnceFunc(func() { l.Close() }) // a second Close would not wait for the first to free the port
	defer release()
	context.AfterFunc(ctx, release)
	for {
		conn, err := l.Accept()
		switch {
		case err == nil:
			visitors.Go(func() { b.serveConn(ctx, conn, workers) })
		case errors.Is(err, net.ErrClosed) || ctx.Err() != nil:
			return
		default: // such as running out of file descriptors, which passes
			time.Sleep(100 * time.Millisecond)
		}
	}
}

func (b *Box) serveConn(ctx context.Context, conn net.Conn, workers *crew) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	name, err := greet(conn, "")
	if err != nil {
		return
	}
	v := &visitor{box: b, workers: workers, observer: stopwatch.From(ctx), requests: map[uint64]*request{}}
	if v.peer, _ = nodes.PeerOf(conn); name == "" && !v.peer.Node {
		name = v.peer.Name
	}
	v.name = name
	v.wire.open(context.WithValue(ctx, callerKey{}, v.caller), conn, func() {})
	v.mu.Lock()
	v.idle = time.AfterFunc(idleLimit, v.closeIfIdle)
	v.mu.Unlock()
	defer v.idle.Stop()
	v.wire.read(v.receive)
}

type callerKey struct{}

type caller struct {
	name string
	peer nodes.Peer
}

// Caller returns the name that a handler's caller gave to [NewNamedClient]. A node may
// give any. A client that the network has authenticated goes by the name that it proved.
func Caller(ctx context.Context) string {
	c, _ := ctx.Value(callerKey{}).(caller)
	return c.name
}

// FromNode reports whether a handler's caller is trusted as a node: see [nodes.PeerOf].
func FromNode(ctx context.Context) bool {
	c, _ := ctx.Value(callerKey{}).(caller)
	return c.peer.Node
}

// A visitor is one connection to a box.
type visitor struct {
	caller
	box     *Box
	wire    wire
	workers *crew
	active  atomic.Bool // since closeIfIdle last looked

	observer stopwatch.Observer // or nil

	mu       sync.Mutex
	requests map[uint64]*request
	idle     *time.Timer
}

// admit returns why the visitor may not send a message, if it may not.
func (v *visitor) admit(message []byte) error {
	switch {
	case v.peer.Node:
	case v.name != v.peer.Name:
		return fmt.Errorf("%w: the certificate of %q cannot act for %q", ErrDenied, v.peer.Name, v.name)
	case !v.box.open[string(message)]:
		return fmt.Errorf("%w: only nodes may send %s, and %q is a client", ErrDenied, message, v.peer.Name)
	}
	return nil
}

// closeIfIdle hangs up if a whole period has passed with no request in progress and
// no frame completed.
func (v *visitor) closeIfIdle() {
	v.mu.Lock()
	defer v.mu.Unlock()
	if len(v.requests) == 0 && !v.active.Swap(false) {
		v.wire.close(errIdle)
	} else if v.wire.ctx.Err() == nil {
		v.idle.Reset(idleLimit)
	}
}

func (v *visitor) receive(f *frame) error {
	v.active.Store(true)
	switch kind := f.kind(); kind {
	case frameNotice:
		if h := v.box.handlers[route{kind, string(f.name())}]; h != nil && v.admit(f.name()) == nil {
			_, _ = h(v.wire.ctx, f, nil) // there is nobody to tell
		}
		return nil
	case frameCall, frameOpen:
		if refusal := v.begin(f); refusal != nil {
			return v.wire.send(v.wire.ctx, refusal)
		}
		return nil
	case frameCancel, frameCredit:
		v.mu.Lock()
		r := v.requests[f.id()]
		v.mu.Unlock()
		if f.release(); r != nil && kind == frameCancel {
			r.ctx.cancel()
		} else if r != nil && len(r.unread) > 0 {
			<-r.unread
		}
		return nil
	default:
		return fmt.Errorf("unexpected frame of kind %d", kind)
	}
}

func (v *visitor) begin(f *frame) (refusal *frame) {
	refuse := func(why string) *frame { return textFrame(frameRefused, f.id(), "", why) }
	if v.box.excuse != "" {
		return refuse(v.box.excuse)
	} else if err := v.admit(f.name()); err != nil {
		return failure(f.id(), err)
	}
	h := v.box.handlers[route{f.kind(), string(f.name())}]
	if h == nil {
		return refuse("no such handler")
	}
	if v.box.running.Add(1) > maxRunning {
		v.box.running.Add(-1)
		return refuse("the mailbox is full")
	}
	if v.observer != nil {
		h = observed(v.observer, string(f.name()), h)
	}
	r := &request{from: v, id: f.id(), in: f, handler: h, ctx: lazyContext{parent: v.wire.ctx}}
	if f.kind() == frameOpen {
		r.unread = make(chan struct{}, streamWindow)
	}
	v.mu.Lock()
	v.requests[r.id] = r
	v.mu.Unlock()
	v.workers.assign(r)
	return nil
}
