package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/tablet/internal/entry"
)

// ErrInDoubt is wrapped by Write's error when recovery may find the write. After
// any other error it never will.
var ErrInDoubt = errors.New("the write may or may not be in the log")

// Write applies a valid request, and returns once it is durable and visible. It
// keeps req's memory.
func (t *Tablet) Write(ctx context.Context, req *pb.WriteRequest) (*pb.WriteReply, error) {
	if !t.config.System {
		size := proto.Size(req)
		if err := t.config.Memory.take(size); err != nil {
			return nil, err
		}
		defer t.config.Memory.give(size)
	}
	unlock, err := t.rows.lock(ctx, string(req.Row))
	if err != nil {
		return nil, err
	}
	defer unlock()
	if err := t.awaitRoom(ctx); err != nil {
		return nil, err
	}
	t.writing.RLock()
	defer t.writing.RUnlock()

	reply := new(pb.WriteReply)
	mutations, err := t.decide(ctx, req, reply)
	if err != nil {
		return nil, err
	}
	if len(mutations) == 0 {
		return reply, nil
	}
	mutations, logged, err := t.trim(req.Row, spellOut(mutations, t.layout))
	defer logged()
	if err != nil {
		return nil, err
	}
	// The row stays locked until the log has answered, whatever becomes of ctx.
	if err := <-t.log(req.Row, mutations); err != nil {
		return nil, fmt.Errorf("%w: %s", ErrInDoubt, err.Error())
	}
	reply.Changed = true
	return reply, nil
}

// awaitRoom holds writers back while flushes are not keeping up.
func (t *Tablet) awaitRoom(ctx context.Context) error {
	for !t.config.System {
		freed := t.config.Memory.full()
		if freed == nil {
			break
		}
		probe.Hit(probe.WriteDelayed)
		if err := t.wait(ctx, freed); err != nil {
			return err
		}
	}
	return t.await(ctx, func() bool {
		full := t.active.Size()/2 >= t.config.MemtableSize
		if full {
			probe.Hit(probe.WriteDelayed)
		}
		return !full
	})
}

// spellOut replaces the deletion of a row by that of each family, which makes every
// family's entries complete in themselves, whichever files they are in.
func spellOut(mutations []*pb.Mutation, l *layout) []*pb.Mutation {
	for i, m := range slices.Backward(mutations) {
		if m.Kind == pb.Mutation_KIND_DELETE_ROW {
			var all []*pb.Mutation
			for _, family := range l.names {
				all = append(all, &pb.Mutation{Kind: pb.Mutation_KIND_DELETE_FAMILY, Family: family})
			}
			return append(all, mutations[i+1:]...)
		}
	}
	return mutations
}

// tick returns a server timestamp that is after all the tablet's earlier ones.
func (t *Tablet) tick() int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.clock = max(t.clock+1, time.Now().UnixMicro())
	return t.clock
}

// log numbers a change and queues it under one lock, so that the log, and thus
// the memtable, gets the tablet's changes in order of sequence.
func (t *Tablet) log(row []byte, mutations []*pb.Mutation) <-chan error {
	t.mu.Lock()
	defer t.mu.Unlock()
	e := &pb.LogEntry{Tablet: t.id, Sequence: t.issued + 1, Clock: t.clock, Row: row, Mutations: mutations}
	t.issued += uint64(len(mutations))
	return t.config.Log.Append(e, func(logFile uint64) { t.apply(e, logFile) })
}

// apply takes a change that the log has made durable.
func (t *Tablet) apply(e *pb.LogEntry, logFile uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	b := t.active
	first := b.logFile == 0
	if first {
		b.logFile = logFile
	}
	if t.insert(e); t.closed {
		return
	}
	t.config.Memory.charge(b.Size() - b.charged)
	if b.charged = b.Size(); b.charged >= t.config.MemtableSize {
		t.makeDue(b)
	} else if first {
		b.aging = time.AfterFunc(t.config.MemtableAge, t.StartFlush)
	}
}

// insert adds a logged change to the memtable. All of it becomes visible at once,
// as applied moves.
func (t *Tablet) insert(e *pb.LogEntry) {
	for i, m := range e.Mutations {
		k := entry.Key{Row: e.Row, Family: []byte(m.Family), Qualifier: m.Qualifier, Sequence: e.Sequence + uint64(i)}
		value := m.Value
		switch m.Kind {
		case pb.Mutation_KIND_DELETE_FAMILY:
			k.Kind = entry.FamilyMarker
		case pb.Mutation_KIND_DELETE_COLUMN:
			k.Kind, k.Timestamp, value = entry.ColumnMarker, m.Times.GetStart(), entry.MarkerValue(wire.ImportTimes(m.Times))
		default:
			k.Kind, k.Timestamp = entry.Cell, m.Timestamp
		}
		t.active.Add(k, value)
	}
	t.applied = e.Sequence + uint64(len(e.Mutations)) - 1
	t.clock = max(t.clock, e.Clock)
}
