package mail

import (
	"bufio"
	"context"
	"errors"
	"net"
	"sync"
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
	conn    net.Conn
	outbox  chan *frame // nil is only to wake the writer
	drained sync.Once   // the writer starts when it is first needed
	writing sync.Mutex
	ctx     context.Context
	close   context.CancelCauseFunc
}

// open starts the wire. When it has ended, ended is called.
func (w *wire) open(ctx context.Context, conn net.Conn, ended func()) {
	w.conn, w.outbox = conn, make(chan *frame, outboxFrames)
	w.ctx, w.close = context.WithCancelCause(ctx)
	context.AfterFunc(w.ctx, func() {
		ended()
		select {
		case w.outbox <- nil:
		default: // then the writer is not waiting
		}
		conn.Close()
	})
}

// send queues f. After an error, f is certain not to have been sent.
func (w *wire) send(ctx context.Context, f *frame) error {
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

func (w *wire) trySend(f *frame) bool {
	w.drained.Do(func() { go w.drain() })
	select {
	case w.outbox <- f:
		return true
	default:
		return false
	}
}

// tryWrite sends f ahead of the outbox, unless a write is under way. That saves waking the
// writer, but no context can stop it from waiting for a stalled peer.
func (w *wire) tryWrite(f *frame) bool {
	if w.ctx.Err() != nil || !w.writing.TryLock() {
		return false
	}
	w.writeAndUnlock(f)
	return true
}

func (w *wire) writeAndUnlock(f *frame) {
	if _, err := w.conn.Write(f.bytes); err != nil {
		w.close(err)
	}
	f.release()
	w.writing.Unlock()
}

func (w *wire) drain() {
	for w.ctx.Err() == nil {
		if f := <-w.outbox; f != nil {
			w.writing.Lock()
			w.writeAndUnlock(w.gather(f))
		}
	}
}

// gather returns the bytes of f, and of those behind it if it is small.
func (w *wire) gather(f *frame) *frame {
	for len(w.outbox) > 0 && len(f.bytes) < batchBytes {
		next := <-w.outbox
		if next == nil {
			break
		}
		f = f.withRoom(len(next.bytes))
		f.bytes = append(f.bytes, next.bytes...)
		next.release()
	}
	return f
}

var spareReaders = sync.Pool{New: func() any { return bufio.NewReader(nil) }}

// read passes frames to f until the wire fails or f does.
func (w *wire) read(f func(*frame) error) {
	reader, _ := spareReaders.Get().(*bufio.Reader)
	reader.Reset(w.conn)
	defer spareReaders.Put(reader)
	defer reader.Reset(nil)
	for {
		next, err := readFrame(reader)
		if err == nil {
			err = f(next)
		}
		if err != nil {
			w.close(err)
			return
		}
	}
}
