// Package workload has the clients of a scenario, and the checks of what they saw.
package workload

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/scenarios/history"
	"github.com/kilnsim/kiln/internal/scenarios/lockload"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/table"
)

// A Kind is a sort of workload.
type Kind string

// The kinds.
const (
	Rows     Kind = "rows"     // every operation, contending on a few rows
	Ledger   Kind = "ledger"   // rows that are written once, and some later edited
	Versions Kind = "versions" // versions and deletes of every kind, under retention
	Tables   Kind = "tables"   // tables that are filled in batches, cut down and deleted
	Locks    Kind = "locks"    // the lock service itself
)

// Kinds lists every kind.
var Kinds = []Kind{Rows, Ledger, Versions, Tables, Locks}

// A Spec is a workload as a scenario gives it. Each has a table of its own.
type Spec struct {
	Kind       Kind
	Table      string
	Clients    int
	Tablets    int
	Group      table.Group   // the options that are fixed for every locality group
	Upkeep     sim.Range     // between an administrator's steps; zero for none
	Think      sim.Range     // between one client's operations
	Busy, Idle sim.Range     // all the clients work and rest in turn, for spells of these lengths; zero for no rest
	Timeout    time.Duration // of an operation
	Rows       int           // for Rows and Versions
	ValueSize  int           // for Ledger, Versions and Tables
	Limits     history.Limits
}

// ClientNames returns the names of the workload's nodes.
func (s Spec) ClientNames() []string {
	names := make([]string, s.Clients)
	for i := range names {
		names[i] = fmt.Sprintf("%s-client-%d", s.Table, i+1)
	}
	if s.hasUpkeep() {
		names = append(names, s.AdminName())
	}
	return names
}

// A Node is what a workload can reach from one node.
type Node struct {
	*client.Client
	Store nodes.Store
	Net   nodes.Network
	Lock  []string // the replicas' addresses

	WithClock func(func()) // see sim.Node.WithClock
}

// A behaviour is what differs between the kinds of workload.
type behaviour interface {
	families() []table.Family

	// splits returns where the tablets after the first begin.
	splits() []string

	// step performs one operation.
	step(ctx context.Context, c *worker) error

	// check judges the whole run, given the table as a final scan found it.
	check(final []table.Row, at history.Moment) error
}

// An auditor is a behaviour that has more to look at after the final scan.
type auditor interface {
	audit(ctx context.Context, n Node, final []table.Row) error

	// deadTags returns those of the values that its audit has had compacted away.
	deadTags() []string
}

// A Workload is a Spec being run. It belongs to the harness, not to any node, and
// so remembers what killed clients were told.
type Workload struct {
	Spec
	behaviour

	// If they are set, Rotted lists the files that faults have damaged, and Performed hears
	// of each operation.
	Rotted    func() []string
	Performed func(client string, call time.Duration, ok bool)

	schema  table.Schema // at first
	now     func() time.Duration
	log     history.Log
	spells  spells
	writes  atomic.Int64
	damaged atomic.Bool

	mu           sync.Mutex
	acknowledged int
	failure      error
	final        []table.Row
	finalAt      *history.Moment
}

// A worker is one life of one client.
type worker struct {
	Node
	name  string
	table *client.Table
	locks *lockload.Client
	rng   *rand.Rand
}

// New returns a workload that reads the world's time from now. With upkeep, it draws
// its first locality groups from rng, and later its idle spells.
func New(spec Spec, now func() time.Duration, rng *rand.Rand) *Workload {
	w := &Workload{Spec: spec, now: now}
	switch spec.Kind {
	case Ledger:
		w.behaviour = newLedger(w)
	case Versions:
		w.behaviour = newVersioned(w)
	case Tables:
		w.behaviour = newTables(w)
	case Locks:
		w.behaviour = newLocks(w)
	case Rows:
		w.behaviour = newRows(w)
	}
	w.Group.Name = table.DefaultGroup
	if w.schema = (table.Schema{Families: w.families(), Groups: []table.Group{w.Group}}); spec.hasUpkeep() {
		w.schema = w.regroup(rng)
	}
	w.spells.rng = rng
	return w
}

func (w *Workload) mark() history.Moment { return w.log.Mark(w.now()) }

// Create makes the workload's table.
func (w *Workload) Create(ctx context.Context, c Node) error {
	return c.CreateTable(ctx, w.Table, w.schema, w.splits()...)
}

// Drive performs operations as the named client, until its node is killed or ctx ends.
func (w *Workload) Drive(ctx context.Context, c Node, name string, rng *rand.Rand) {
	if name == w.AdminName() {
		w.keepUp(ctx, c, rng)
		return
	}
	me := &worker{Node: c, name: name, table: c.Table(w.Table), rng: rng}
	for backoff.Sleep(ctx, w.Think.Draw(rng)) && backoff.Sleep(ctx, w.restLeft()) {
		w.perform(ctx, me)
	}
}

func (w *Workload) perform(life context.Context, me *worker) {
	ctx, cancel := context.WithTimeout(life, w.Timeout)
	defer cancel()
	call := w.now()
	err := w.step(ctx, me)
	if diedOf(life, err) {
		return
	}
	if w.note(me.name, err); w.Performed != nil {
		w.Performed(me.name, call, err == nil)
	}
}

// diedOf reports whether err says only that its client was killed, which outside a simulation
// is done by cancelling its life.
func diedOf(life context.Context, err error) bool {
	return life.Err() != nil && errors.Is(err, context.Canceled) && !IsFailure(err) && !errors.Is(err, client.ErrCorrupt)
}

// note counts a success, and keeps the first error that is itself a failure.
func (w *Workload) note(name string, err error) {
	if err != nil && w.unlessDamage(err) == nil {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case err == nil:
		w.acknowledged++
	case w.failure != nil:
	case IsFailure(err):
		w.failure = err
	case errors.Is(err, client.ErrCorrupt):
		w.failure = Failf(Durable, "at %.3fs %s found data lost: %v", w.now().Seconds(), name, err)
	case !excusable(err):
		w.failure = Failf(Available, "at %.3fs %s got an error that no fault excuses: %v", w.now().Seconds(), name, err)
	}
}

// excusable reports whether err is one that a correct cluster may give under faults.
func excusable(err error) bool {
	_, diskError := errors.AsType[unreadable](err)
	return diskError || errors.Is(err, lockload.ErrInDoubt) || errors.Is(err, client.ErrOutcomeUnknown) || errors.Is(err, context.DeadlineExceeded)
}

// wrote returns what the error of a write says about its effect.
func (w *Workload) wrote(err error) history.Outcome {
	switch {
	case err == nil:
		w.writes.Add(1)
		return history.Done
	case errors.Is(err, client.ErrOutcomeUnknown):
		return history.Unknown
	}
	return history.Refused
}

// Acknowledged counts the operations that have succeeded.
func (w *Workload) Acknowledged() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.acknowledged
}

// Writes counts those among them that were writes.
func (w *Workload) Writes() int { return int(w.writes.Load()) }

// Probe returns once the table has taken a write and a read at each of its initial splits, and
// every tablet of the workload's has answered, whichever table it is of.
func (w *Workload) Probe(ctx context.Context, c Node) error {
	err := inShares(w.shares(), func(_ int, s share) error { return w.probe(ctx, c.Table(w.Table), s) })
	if t, ok := w.behaviour.(*tables); ok && err == nil {
		for _, name := range t.names() {
			// A client's own table may be deleted at any time.
			if _, err := c.Table(name).Usage(ctx); w.unlessDamage(err) != nil && !errors.Is(err, client.ErrNotFound) {
				return err
			}
		}
	}
	return err
}

func (w *Workload) probe(ctx context.Context, t *client.Table, s share) error {
	for _, start := range s.starts {
		row := probeRow(start)
		err := insist(ctx, t, row, table.DeleteRow())
		if err == nil {
			_, err = t.Get(ctx, row)
		}
		if w.unlessDamage(err) != nil {
			return fmt.Errorf("the tablet of table %s that starts at %q: %w", w.Table, start, err)
		}
	}
	if _, err := t.UsageByTablet(ctx, s.rows); w.unlessDamage(err) != nil {
		return err
	}
	return nil
}

// probeRow is just after the start of a tablet, and no client's.
func probeRow(start string) string { return start + "\x00probe" }

// insist repeats a write that leaves nothing behind until it is acknowledged.
func insist(ctx context.Context, t *client.Table, row string, mutations ...table.Mutation) (err error) {
	for again := true; again; {
		attempt, cancel := context.WithTimeout(ctx, time.Second)
		err = t.Apply(attempt, row, mutations...)
		cancel()
		again = excusable(err) && ctx.Err() == nil
	}
	return err
}

// ReadBack scans the whole table for Check. The clients must have stopped.
func (w *Workload) ReadBack(ctx context.Context, c Node) error {
	err := w.readBack(ctx, c)
	if err != nil && w.unlessDamage(err) == nil {
		if w.finalAt == nil {
			return w.salvage(ctx, c)
		}
		return nil
	}
	return err
}

func (w *Workload) readBack(ctx context.Context, c Node) error {
	at := w.mark()
	rows, err := scanShares(ctx, c.Table(w.Table), w.shares())
	if err != nil {
		return err
	}
	w.setFinal(rows, at)
	if w.hasUpkeep() { // under faults, a change that never ended would be excused
		if err := alter(ctx, c.Table(w.Table), w.schema); err != nil {
			return err
		}
	}
	if a, ok := w.behaviour.(auditor); ok {
		return a.audit(ctx, c, rows)
	}
	return nil
}

func (w *Workload) setFinal(rows []table.Row, at history.Moment) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.final, w.finalAt = rows, &at
}

// DeadTags returns the tags of the values that should leave the store after ReadBack.
func (w *Workload) DeadTags() []string {
	if a, ok := w.behaviour.(auditor); ok {
		return a.deadTags()
	}
	return nil
}

// ErrNotReadBack is the doubt about a workload whose last scan did not finish.
var ErrNotReadBack = lockload.ErrNotReadBack

// Check judges the run once it is over. It returns nil, a *Failure, or another
// error if it cannot tell.
func (w *Workload) Check() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	var err error
	if w.finalAt != nil {
		err = w.check(w.final, *w.finalAt)
	} else if l, ok := w.behaviour.(*locks); ok {
		err = l.check(nil, history.Moment{}) // its history is not in its table
	} else if err = w.checkHistory(); err == nil {
		err = fmt.Errorf("table %s was %w", w.Table, ErrNotReadBack)
	}
	if w.Damaged() && errors.Is(err, ErrNotReadBack) {
		err = nil
	}
	if IsFailure(err) || w.failure == nil {
		return err
	}
	return w.failure
}

func (w *Workload) checkHistory() error {
	err := history.Check(w.log.Ops(), w.Limits)
	v, ok := errors.AsType[*history.Violation](err)
	switch {
	case !ok:
		return err
	case v.Op.Final:
		return Failf(Durable, "row %q of table %s is wrong after the restart: %v", v.Row, w.Table, v)
	}
	return Failf(Linearizable, "no order of operations explains row %q of table %s: %v", v.Row, w.Table, v)
}
