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
	Backups  Kind = "backups"  // backups that are taken, restored and deleted amid writes
)

// Kinds lists every kind.
var Kinds = []Kind{Rows, Ledger, Versions, Tables, Locks, Backups}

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
	ValueSize  int           // for Ledger, Versions, Tables and Backups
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

	// Any of these may be nil, but Rotted needs Survey.
	Rotted    func() []string                                  // lists the damaged files that were the only copy of something
	Survey    func(context.Context, Node) (*Layout, error)     // finds out which tablets need which files
	InWindow  func() map[string]bool                           // returns the rows that may have lost a write without a report
	Performed func(client string, call time.Duration, ok bool) // hears of each operation

	schema  table.Schema // at first
	now     func() time.Duration
	log     history.Log
	spells  spells
	writes  atomic.Int64
	damaged atomic.Bool

	unreported unreported

	mu           sync.Mutex
	acknowledged int
	failure      error
	final        []table.Row
	unread       map[string]bool // the rows that damage kept out of final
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
	case Backups:
		w.behaviour = newBackups(w)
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
	w.failure = FoundAt(w.now(), w.failure)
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
