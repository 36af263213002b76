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
	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes/expect"
)

const (
	// longestWait is how long a write waits for its row and for room. See admit.
	longestWait = 5 * time.Second

	// entryOverhead is about what a mutation takes in memory, besides its bytes.
	entryOverhead = 160
)

// ErrInDoubt is wrapped by Write's error when recovery may find the write. After
// any other error it never will.
var ErrInDoubt = errors.New("the write may or may not be in the log")

// Write applies a valid request, and returns once it is durable and visible. It
// keeps req's memory.
func (t *Tablet) Write(ctx context.Context, user string, req *pb.WriteRequest) (*pb.WriteReply, error) {
	var held share
	if !t.config.System {
		held.m = t.config.Memory
	}
	defer held.release()
	if err := held.grow(proto.Size(req) + entryOverhead*(len(req.Mutations)+len(req.Otherwise)+len(req.Updates))); err != nil {
		return nil, err
	}
	lock, err := t.admit(ctx, req.Row)
	if err != nil {
		return nil, err
	}
	defer t.locks.unlock(lock)
	t.writing.RLock()
	defer t.writing.RUnlock()
	if t.sealed {
		return nil, errSealed
	}

	reply := new(pb.WriteReply)
	mutations, err := t.decide(ctx, user, req, reply, &held)
	if err != nil {
		return nil, err
	}
	asked := len(mutations)
	if mutations = spellOut(mutations, t.layout); len(mutations) == 0 {
		return reply, nil
	}
	mutations, logged, err := t.trim(req.Row, mutations)
	defer logged()
	if err == nil && len(mutations) > asked {
		err = held.grow(entryOverhead * (len(mutations) - asked))
	}
	if err != nil {
		return nil, err
	}
	k := t.newTicket()
	k.add(req.Row, mutations)
	if err := t.log(k); err != nil {
		return nil, err
	}
	reply.Changed = true
	return reply, nil
}

// admit locks a row, once flushes have made room. It gives up well before a client
// would, which could then not tell that the write was never logged.
func (t *Tablet) admit(ctx context.Context, row []byte) (*rowLock, error) {
	lock := t.locks.join(row)
	var giveUp <-chan time.Time
	for locked := false; ; {
		blocker := t.noRoom()
		if !locked {
			select {
			case lock.held <- struct{}{}:
				locked = true
			default:
			}
		}
		if locked && blocker == nil {
			return lock, nil
		}
		if giveUp == nil {
			giveUp = time.After(longestWait)
		}
		wanted, err := lock.held, error(nil)
		if locked {
			wanted = nil
		}
		select {
		case wanted <- struct{}{}:
			locked = true
		case <-blocker:
		case <-giveUp:
			err = fmt.Errorf("%w: a write has waited %v for its row, or for a flush", wire.ErrBusy, longestWait)
		case <-t.stopped:
			err = errClosed
		case <-ctx.Done():
			err = ctx.Err()
		}
		if err != nil {
			if locked {
				<-lock.held
			}
			t.locks.leave(lock)
			return nil, err
		}
	}
}

// noRoom returns a channel that closes when it is worth asking again, or nil if a write may go ahead.
func (t *Tablet) noRoom() (blocker <-chan struct{}) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case t.closed:
		return t.stopped
	case t.active.Size()/2 >= t.config.MemtableSize:
		blocker = t.changed
	case !t.config.System:
		blocker = t.config.Memory.full()
	}
	if blocker != nil {
		probe.Hit(probe.WriteDelayed)
	}
	return blocker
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

// A ticket takes some changes through the log, and is then used for others.
type ticket struct {
	tablet  *Tablet
	entries []*pb.LogEntry
	first   pb.LogEntry
	apply   func(logFile uint64)
	done    chan error
}

func (t *Tablet) newTicket() *ticket {
	k := t.config.spareTickets.Take()
	if k.tablet = t; k.done == nil {
		k.apply, k.done = func(logFile uint64) { k.tablet.apply(k.entries, logFile) }, make(chan error, 1)
	}
	return k
}

func (k *ticket) add(row []byte, mutations []*pb.Mutation) {
	e := &k.first
	if len(k.entries) > 0 {
		e = new(pb.LogEntry)
	}
	e.Row, e.Mutations, k.entries = row, mutations, append(k.entries, e)
}

// log numbers some changes and queues them under one lock, so that the log, and thus
// the memtable, gets the tablet's changes in order of sequence. It takes no context:
// the rows must stay locked until the log has answered.
func (t *Tablet) log(k *ticket) error {
	t.mu.Lock()
	for _, e := range k.entries {
		e.Tablet, e.Sequence, e.Clock = t.id, t.issued+1, t.clock
		t.issued += uint64(len(e.Mutations))
	}
	t.config.Log.Append(k.entries, k.apply, k.done)
	t.mu.Unlock()
	err := <-k.done
	clear(k.entries)
	k.tablet, k.entries, k.first.Row, k.first.Mutations = nil, k.entries[:0], nil, nil
	t.config.spareTickets.Put(k)
	if err != nil {
		return fmt.Errorf("%w: %s", ErrInDoubt, err.Error())
	}
	return nil
}

var inSequence = expect.Always("writes-in-sequence")

// apply takes changes that the log has made durable.
func (t *Tablet) apply(entries []*pb.LogEntry, logFile uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	inSequence.Check(entries[0].Sequence == t.applied+1)
	b := t.active
	first := b.logFile == 0
	if first {
		b.logFile = logFile
	}
	for _, e := range entries {
		t.insert(e, nil)
	}
	if t.closed {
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
func (t *Tablet) insert(e *pb.LogEntry, erased erasures) {
	for i, m := range e.Mutations {
		if erased.cover(e.Row, m.Family) {
			continue
		}
		share := t.active.family(m.Family)
		k := entry.Key{Row: e.Row, Family: share.name, Qualifier: m.Qualifier, Sequence: e.Sequence + uint64(i)}
		value := m.Value
		switch m.Kind {
		case pb.Mutation_KIND_DELETE_FAMILY:
			k.Kind = entry.FamilyMarker
		case pb.Mutation_KIND_DELETE_COLUMN:
			k.Kind, k.Timestamp, value = entry.ColumnMarker, m.Times.GetStart(), entry.MarkerValue(wire.ImportTimes(m.Times))
		default:
			k.Kind, k.Timestamp = entry.Cell, m.Timestamp
		}
		before := t.active.Size()
		t.active.Add(k, value)
		share.bytes += int64(t.active.Size() - before)
	}
	t.applied = e.Sequence + uint64(len(e.Mutations)) - 1
	t.clock = max(t.clock, e.Clock)
}
