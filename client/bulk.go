package client

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
)

const (
	// A request has at most batchSize bytes of entries, or else only one.
	batchSize = 1 << 20

	// batchesAtOnce is how many requests one call has in flight to each server.
	batchesAtOnce = 4
)

// ErrSkipped says that an entry was not applied, because an earlier one for its row
// ended in [ErrOutcomeUnknown] and might yet have landed on top of it.
var ErrSkipped = errors.New("skipped, since an earlier write to the row is in doubt")

// An Entry is an atomic change to one row.
type Entry struct {
	Row       string
	Mutations []table.Mutation
}

// ApplyBatch is [Table.Apply] for many entries at once, and returns an error or nil
// for each. The batch is not atomic. Entries for one row take effect in the order
// given, and those for different rows in any order. An entry that fails does not stop
// the others, except as [ErrSkipped] says.
func (t *Table) ApplyBatch(ctx context.Context, entries []Entry) []error {
	b := &bulk{table: t, errs: make([]error, len(entries)), slots: map[string]chan struct{}{}}
	id, noTable := t.id(ctx)
	var rows []*backlog
	byKey := map[string]*backlog{}
	for i, e := range entries {
		req := &pb.WriteRequest{Row: []byte(e.Row), Mutations: wire.ExportMutations(e.Mutations)}
		if b.errs[i] = noTable; noTable == nil {
			b.errs[i] = wire.ValidateWrite(id, req)
		}
		if b.errs[i] != nil {
			continue
		}
		if byKey[e.Row] == nil {
			byKey[e.Row] = &backlog{row: e.Row}
			rows = append(rows, byKey[e.Row])
		}
		byKey[e.Row].writes = append(byKey[e.Row].writes, queuedWrite{i, sizeOfValid(req), req})
	}
	b.dispatch(ctx, rows, nil, backoff.Backoff{})
	b.tasks.Wait()
	for i, err := range b.errs {
		if err != nil {
			b.errs[i] = fmt.Errorf("writing row %.80q of table %s: %w", entries[i].Row, t.name, err)
		}
	}
	return b.errs
}

// A bulk is an ApplyBatch in progress. Each row belongs to one goroutine, and is in
// one request, at a time: that keeps its entries in order.
type bulk struct {
	table *Table
	errs  []error
	tasks sync.WaitGroup

	mu    sync.Mutex
	slots map[string]chan struct{} // by server
}

// A backlog is the entries of one row that are known not to have been applied.
type backlog struct {
	row    string
	writes []queuedWrite
	at     location
	sent   int // how many of writes are in the present request
}

type queuedWrite struct {
	entry, size int
	req         *pb.WriteRequest
}

// A parcel is the rows of one request.
type parcel struct {
	address      string
	rows         []*backlog
	writes, size int
}

// add takes as much of a row as fits, and reports whether any did.
func (p *parcel) add(r *backlog) bool {
	r.sent = 0
	for _, w := range r.writes {
		if p.writes == wire.MaxBatch || p.writes > 0 && p.size+w.size > batchSize {
			break
		}
		p.writes, p.size, r.sent = p.writes+1, p.size+w.size, r.sent+1
	}
	if r.sent > 0 {
		p.rows = append(p.rows, r)
	}
	return r.sent > 0
}

// dispatch finds the rows' servers, and starts requests to them. Refusals are those
// that the rows met the last time.
func (b *bulk) dispatch(ctx context.Context, rows []*backlog, refusals map[location]error, pause backoff.Backoff) {
	var parcels []*parcel
	open := map[string]*parcel{}
	for _, r := range rows {
		// Each refusal is played back once, for atTablet to judge as it would a single write's.
		err := b.table.atTablet(ctx, place{row: r.row}, func(at location) error {
			r.at = at
			defer delete(refusals, at)
			return refusals[at]
		})
		if err != nil {
			if b.abandon(r, err); refusals != nil {
				refusals[r.at] = err // for the tablet's other rows
			}
			continue
		}
		if p := open[r.at.address]; p == nil || !p.add(r) {
			p = &parcel{address: r.at.address}
			p.add(r)
			open[p.address], parcels = p, append(parcels, p)
		}
	}
	for _, p := range parcels {
		b.tasks.Go(func() { b.deliver(ctx, p, pause) })
	}
}

// deliver sends a parcel, and dispatches again what is left of its rows.
func (b *bulk) deliver(ctx context.Context, p *parcel, pause backoff.Backoff) {
	results := b.send(ctx, p)
	var left []*backlog
	var lastRefusal error
	refusals, advanced := map[location]error{}, false
	for _, r := range p.rows {
		before := len(r.writes)
		if err := b.settle(r, results[:r.sent]); err != nil {
			refusals[r.at], lastRefusal = err, err
		}
		results, advanced = results[r.sent:], advanced || len(r.writes) < before
		if len(r.writes) > 0 {
			left = append(left, r)
		}
	}
	if advanced {
		pause = backoff.Backoff{}
	} else if err := pause.Wait(ctx, lastRefusal); err != nil {
		for _, r := range left {
			b.abandon(r, err)
		}
		return
	}
	b.dispatch(ctx, left, refusals, pause)
}

// send returns the outcome of each write in a parcel.
func (b *bulk) send(ctx context.Context, p *parcel) []error {
	b.mu.Lock()
	if b.slots[p.address] == nil {
		b.slots[p.address] = make(chan struct{}, batchesAtOnce)
	}
	slots := b.slots[p.address]
	b.mu.Unlock()
	slots <- struct{}{}
	defer func() { <-slots }()

	req := new(pb.BatchRequest)
	for _, r := range p.rows {
		for _, w := range r.writes[:r.sent] {
			w.req.Tablet = r.at.tablet
			req.Writes = append(req.Writes, w.req)
		}
	}
	reply, err := wire.Batch.CallWithin(ctx, writeTimeout+wire.TimeToCarry(p.size), b.table.client.mail, p.address, req)
	if err == nil && len(reply.Results) != len(req.Writes) {
		err = fmt.Errorf("the server answered %d writes of %d", len(reply.Results), len(req.Writes))
	}
	results := make([]error, len(req.Writes))
	for i := range results {
		if results[i] = err; err == nil {
			results[i] = wire.ImportResult(reply.Results[i])
		}
	}
	return results
}

// settle takes the entries that have their answer out of a backlog. It returns the
// refusal of the first that is to be sent again, if there was one.
func (b *bulk) settle(r *backlog, results []error) (refusal error) {
	inDoubt := false
	for _, err := range results {
		if err != nil && !notApplied(err) {
			err, inDoubt = fmt.Errorf("%w: %w", ErrOutcomeUnknown, err), true
		} else if err != nil && !wire.Final(err) {
			refusal = err
			break
		}
		b.errs[r.writes[0].entry], r.writes = err, r.writes[1:]
	}
	if inDoubt {
		b.table.forget(r.at)
		b.abandon(r, ErrSkipped)
		return nil
	}
	return refusal
}

func (b *bulk) abandon(r *backlog, why error) {
	for _, w := range r.writes {
		b.errs[w.entry] = why
	}
	r.writes = nil
}
