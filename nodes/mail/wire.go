package mail

import (
	"bufio"
	"context"
	"errors"
	"net"
	"time"
)

// A box hangs up on a connection that has been idle for one or two of these. A client stops
// using one after half as long, so that no request meets the hang-up and is left in doubt.
const idleLimit = 2 * time.Minute

var errIdle = errors.New("the connection was idle")

const (
	outboxFrames = 32       // frames waiting to be written to one connection
	batchBytes   = 64 << 10 // waiting frames are gathered into writes of about this size
	streamWindow = 16       // items that a stream may run ahead of its receiver
)

// A wire is a greeted connection. Its context ends when it fails or is closed.
type wire struct {
	conn   net.Conn
	reader *bufio.Reader
	outbox chan frame
	ctx    context.Context
	close  context.CancelCauseFunc
}

func newWire(ctx context.Context, conn net.Conn) *wire {
	w := &wire{conn: conn, reader: bufio.NewReader(conn), outbox: make(chan frame, outboxFrames)}
	w.ctx, w.close = context.WithCancelCause(ctx)
	context.AfterFunc(w.ctx, func() { conn.Close() })
	go w.write()
	return w
}

// send queues f. After an error, f is certain not to have been sent.
func (w *wire) send(ctx context.Context, f frame) error {
	if err := context.Cause(w.ctx); err != nil || w.trySend(f) {
		return err
	}
	select {
	case w.outbox <- f:
		return nil
	case <-w.ctx.Done():
		return context.Cause(w.ctx)
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (w *wire) trySend(f frame) bool {
	select {
	case w.outbox <- f:
		return true
	default:
		return false
	}
}

func (w *wire) write() {
	var batch []byte
	for {
		select {
		case f := <-w.outbox:
			batch = f.appendTo(batch[:0])
		case <-w.ctx.Done():
			return
		}
		for len(w.outbox) > 0 && len(batch) < batchBytes {
			batch = (<-w.outbox).appendTo(batch)
		}
		if _, err := w.conn.Write(batch); err != nil {
			w.close(err)
			return
		}
		if cap(batch) > 4*batchBytes {
			batch = nil
		}
	}
}

// read passes frames to f until the wire fails or f does.
func (w *wire) read(f func(frame) error) {
	for {
		next, err := readFrame(w.reader)
		if err == nil {
			err = f(next)
		}
		if err != nil {
			w.close(err)
			return
		}
	}
}
