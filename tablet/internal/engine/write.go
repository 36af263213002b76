package engine

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/table"
)

var (
	// ErrInDoubt is wrapped by Write's error when recovery may find the write.
	// After any other error it never will.
	ErrInDoubt = errors.New("the write may or may not be in the log")

	// ErrNotCounter is Write's refusal to increment a value of the wrong size.
	ErrNotCounter = errors.New("the column is not an 8-byte counter")

	errClosed = errors.New("the tablet is closed")
)

// Write applies a valid request, and returns once it is durable and visible. It
// keeps req's memory.
func (t *Tablet) Write(ctx context.Context, req *pb.WriteRequest) (*pb.WriteReply, error) {
	if err := t.awaitRoom(ctx); err != nil {
		return nil, err
	}
	unlock, err := t.rows.lock(ctx, string(req.Row))
	if err != nil {
		return nil, err
	}
	defer unlock()

	reply := &pb.WriteReply{Applied: true}
	mutations, notBefore := req.Mutations, int64(0)
	if c := req.Condition; c != nil {
		cell, err := t.latest(req.Row, c.Family, c.Qualifier)
		if err != nil {
			return nil, err
		}
		if (cell == nil) != (c.Value == nil) || !bytes.Equal(cell.GetValue(), c.Value) {
			return &pb.WriteReply{}, nil
		}
	}
	if inc := req.Increment; inc != nil {
		cell, err := t.latest(req.Row, inc.Family, inc.Qualifier)
		if err != nil {
			return nil, err
		}
		if reply.Counter = inc.Delta; cell != nil {
			if len(cell.Value) != 8 {
				return nil, fmt.Errorf("%w: it has %d bytes", ErrNotCounter, len(cell.Value))
			}
			reply.Counter += int64(binary.BigEndian.Uint64(cell.Value))
			notBefore = cell.Timestamp // or a cell from the future would hide the sum
		}
		mutations = []*pb.Mutation{{
			Kind: pb.Mutation_KIND_SET, Family: inc.Family, Qualifier: inc.Qualifier,
			Timestamp: int64(table.ServerTime), Value: binary.BigEndian.AppendUint64(nil, uint64(reply.Counter)),
		}}
	}
	// The row stays locked until the log has answered, whatever becomes of ctx.
	if err := <-t.log(req.Row, mutations, notBefore); err != nil {
		return nil, fmt.Errorf("%w: %s", ErrInDoubt, err.Error())
	}
	return reply, nil
}

// log numbers a change and queues it under one lock, so that the log, and thus
// the memtable, gets the tablet's changes in order of sequence.
func (t *Tablet) log(row []byte, mutations []*pb.Mutation, notBefore int64) <-chan error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.clock = max(t.clock+1, time.Now().UnixMicro())
	for _, m := range mutations {
		if m.Timestamp == int64(table.ServerTime) {
			m.Timestamp = max(t.clock, notBefore)
		}
	}
	e := &pb.LogEntry{Tablet: t.id, Sequence: t.issued + 1, Clock: t.clock, Row: row, Mutations: mutations}
	t.issued += uint64(len(mutations))
	return t.config.Log.Append(e, func(logFile uint64) {
		t.mu.Lock()
		defer t.mu.Unlock()
		if t.active.logFile == 0 {
			t.active.logFile = logFile
		}
		if t.insert(e); t.active.Size() >= t.config.MemtableSize {
			t.Flush()
		}
	})
}

// awaitRoom holds writers back while flushes are not keeping up.
func (t *Tablet) awaitRoom(ctx context.Context) error {
	for {
		t.mu.Lock()
		closed, full, thawed := t.closed, t.active.Size() >= 2*t.config.MemtableSize, t.thawed
		t.mu.Unlock()
		if closed {
			return errClosed
		} else if !full {
			return nil
		}
		select {
		case <-thawed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// rowLocks gives each row to one writer at a time.
type rowLocks struct {
	mu   sync.Mutex
	rows map[string]*rowLock
}

type rowLock struct {
	held  chan struct{} // serves waiters in order, and lets them give up
	users int
}

func (r *rowLocks) lock(ctx context.Context, row string) (unlock func(), err error) {
	r.mu.Lock()
	l := r.rows[row]
	if l == nil {
		if r.rows == nil {
			r.rows = map[string]*rowLock{}
		}
		l = &rowLock{held: make(chan struct{}, 1)}
		r.rows[row] = l
	}
	l.users++
	r.mu.Unlock()

	leave := func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if l.users--; l.users == 0 {
			delete(r.rows, row)
		}
	}
	select {
	case l.held <- struct{}{}:
		return func() { <-l.held; leave() }, nil
	case <-ctx.Done():
		leave()
		return nil, ctx.Err()
	}
}
