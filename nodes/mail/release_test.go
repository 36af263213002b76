package mail_test

import (
	"context"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kilnsim/kiln/nodes/mail"
)

// A lingering listener is as a socket is: Accept fails as soon as Close begins, only the first
// Close waits for the port to be free, and that takes a while.
type lingering struct {
	net.Listener
	closing     chan struct{}
	begun, free atomic.Bool
}

func (l *lingering) Accept() (net.Conn, error) {
	<-l.closing
	return nil, net.ErrClosed
}

func (l *lingering) Close() error {
	if l.begun.Swap(true) {
		return net.ErrClosed
	}
	close(l.closing)
	time.Sleep(50 * time.Millisecond)
	l.free.Store(true)
	return nil
}

func TestThePortIsFreeOnceServeHasReturned(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	stop()
	l := &lingering{closing: make(chan struct{})}
	if new(mail.Box).Serve(ctx, l); !l.free.Load() {
		t.Error("it returned while the listener was still closing")
	}
}
