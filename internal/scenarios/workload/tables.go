package workload

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/scenarios/history"
	"github.com/kilnsim/kiln/table"
)

// tables gives each client a table of its own, which it fills in batches, and cuts down
// by dropping rows, a family or the whole of it. So tablets split and then merge.
//
// A client has one task at a time, and keeps at it across timeouts and its own deaths.
// Each row is written once, so every scan has one right answer, but for writes in doubt.
type tables struct {
	*Workload

	mu     sync.Mutex
	owners map[string]*owner
	rows   int      // named so far
	dead   []string // tags of the values that have been dropped
}

// An owner is a client's table, as it should be.
type owner struct {
	name  string
	cells map[string]fate // by row
	task  func(context.Context, Node) error

	dropping map[string]fate // the rows that the task does away with
}

// A fate is that of a row's only cell.
type fate struct {
	family string
	value  []byte
	unsure bool // until a scan sees it, its write may land at any time, even after a drop
}

var ownedSchema = table.Schema{
	Families: []table.Family{{Name: "a"}, {Name: "b"}, {Name: "c", Group: "other"}},
	Groups:   []table.Group{{Name: "other", Compression: table.Uncompressed}},
}

func newTables(w *Workload) *tables {
	t := &tables{Workload: w, owners: map[string]*owner{}}
	for i := range w.Clients {
		o := &owner{name: fmt.Sprint(w.Table, "-", i+1), cells: map[string]fate{}}
		o.task, t.owners[w.ClientNames()[i]] = o.create, o
	}
	return t
}

func (t *tables) names() (names []string) {
	for _, client := range t.ClientNames()[:t.Clients] {
		names = append(names, t.owners[client].name)
	}
	return names
}

func (*tables) families() []table.Family { return nil }
func (*tables) splits() []string         { return nil }

func (t *tables) step(ctx context.Context, c *worker) error {
	o := t.owners[c.name]
	t.mu.Lock()
	if o.task == nil {
		o.task = t.choose(o, c.rng)
	}
	t.mu.Unlock()
	return t.finish(ctx, c.Node, o)
}

func (t *tables) finish(ctx context.Context, n Node, o *owner) (err error) {
	t.mu.Lock()
	task := o.task
	t.mu.Unlock()
	if task != nil {
		err = task(ctx, n)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if err == nil {
		o.task, o.dropping = nil, nil
	}
	return err
}

func drawKeys(rng *rand.Rand) table.Range {
	from, to := rng.IntN(keySpace), rng.IntN(keySpace)
	return pick(rng, []table.Range{
		{Start: fmt.Sprintf("%04x", min(from, to)), End: fmt.Sprintf("%04x", max(from, to))},
		{Start: fmt.Sprintf("%04x", from)}, {End: fmt.Sprintf("%04x", to)}, {},
	})
}

// choose changes the model at once: nothing is read until the task is done.
func (t *tables) choose(o *owner, rng *rand.Rand) func(context.Context, Node) error {
	rows, family, reverse := drawKeys(rng), pick(rng, ownedSchema.Families), rng.IntN(2) == 0
	switch n := rng.IntN(100); {
	case n < 62:
		return t.fill(o, rng)
	case n < 92:
		return func(ctx context.Context, n Node) error { return t.compare(ctx, n, o, Linearizable, rows, reverse) }
	case n < 97:
		t.drop(o, func(row string, _ fate) bool { return rows.Contains(row) })
		return func(ctx context.Context, n Node) error { return n.Table(o.name).DropRows(ctx, rows) }
	case n < 99:
		t.drop(o, func(_ string, f fate) bool { return f.family == family.Name })
		return inTurn(func(ctx context.Context, n Node) error {
			return unless(client.ErrNotFound, n.Table(o.name).DropFamily(ctx, family.Name))
		}, func(ctx context.Context, n Node) error {
			return n.Table(o.name).Alter(ctx, func(s *table.Schema) { *s = ownedSchema })
		})
	}
	t.drop(o, func(string, fate) bool { return true })
	return inTurn(func(ctx context.Context, n Node) error {
		return unless(client.ErrNotFound, n.Table(o.name).Delete(ctx))
	}, o.create)
}

// inTurn returns a task that goes on from the step at which it last failed.
func inTurn(steps ...func(context.Context, Node) error) func(context.Context, Node) error {
	var done atomic.Int32
	return func(ctx context.Context, n Node) error {
		for ; int(done.Load()) < len(steps); done.Add(1) {
			if err := steps[done.Load()](ctx, n); err != nil {
				return err
			}
		}
		return nil
	}
}

// unless forgives the error that a step gets when an earlier try has done its work.
func unless(forgiven, err error) error {
	if errors.Is(err, forgiven) {
		return nil
	}
	return err
}

func (o *owner) create(ctx context.Context, n Node) error {
	return unless(client.ErrExists, n.CreateTable(ctx, o.name, ownedSchema))
}

func (t *tables) drop(o *owner, gone func(row string, f fate) bool) {
	o.dropping = map[string]fate{}
	for _, row := range slices.Sorted(maps.Keys(o.cells)) {
		if f := o.cells[row]; !f.unsure && gone(row, f) {
			t.dead = append(t.dead, string(f.value[:tagSize]))
			o.dropping[row] = f
			delete(o.cells, row)
		}
	}
}

// fill returns a task that sends its batch once.
func (t *tables) fill(o *owner, rng *rand.Rand) func(context.Context, Node) error {
	var entries []client.Entry
	for range 1 + rng.IntN(12) {
		t.rows++
		row := fmt.Sprintf("%04x-%d", rng.IntN(keySpace), t.rows)
		f := fate{family: pick(rng, ownedSchema.Families).Name, value: append(tagFor(t.Table, t.rows), noise(rng, t.ValueSize)...), unsure: true}
		o.cells[row], entries = f, append(entries, client.Entry{Row: row, Mutations: []table.Mutation{table.Set(f.family, "", f.value)}})
	}
	return func(ctx context.Context, n Node) (first error) {
		t.mu.Lock()
		o.task = nil
		t.mu.Unlock()
		errs := n.Table(o.name).ApplyBatch(ctx, entries)
		t.mu.Lock()
		defer t.mu.Unlock()
		for i, err := range errs {
			switch row := entries[i].Row; t.wrote(err) {
			case history.Done:
				o.cells[row] = fate{family: o.cells[row].family, value: o.cells[row].value}
			case history.Refused:
				delete(o.cells, row)
			case history.Unknown:
			}
			if first == nil || excusable(first) && err != nil {
				first = err
			}
		}
		return first
	}
}

// noise does not compress, so that files grow as fast as the rows in them.
func noise(rng *rand.Rand, size int) []byte {
	b := make([]byte, size)
	for i := range b {
		b[i] = byte(0x80 | rng.Uint32())
	}
	return b
}

func (t *tables) compare(ctx context.Context, n Node, o *owner, check string, rows table.Range, reverse bool) error {
	found, err := scan(ctx, n.Table(o.name), []table.Range{rows}, reverse)
	if err != nil {
		return err
	}
	return t.judge(o, check, found, rows.Contains)
}

// judge holds the rows that a scan found to the owner's model. It takes what was seen as
// certain, so that no later scan may go back from it.
func (t *tables) judge(o *owner, check string, found []table.Row, wasRead func(row string) bool) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	wrong := func(format string, args ...any) error {
		return Failf(check, "at %.3fs a scan of table %s %s", t.now().Seconds(), o.name, fmt.Sprintf(format, args...))
	}
	seen := make(map[string]bool, len(found))
	for _, row := range found {
		f, known := o.cells[row.Key]
		if !known {
			return wrong("found row %q, which was dropped, refused or never written", row.Key)
		} else if len(row.Cells) != 1 || row.Cells[0].Family != f.family || !bytes.Equal(row.Cells[0].Value, f.value) {
			return wrong("found row %q with the cells %s", row.Key, describe(row.Cells))
		}
		seen[row.Key], o.cells[row.Key] = true, fate{family: f.family, value: f.value}
	}
	var lacking []string
	for row, f := range o.cells {
		if !f.unsure && wasRead(row) && !seen[row] {
			lacking = append(lacking, row)
		}
	}
	slices.Sort(lacking)
	for _, row := range lacking {
		if err := t.unlessInWindow(row, wrong("lacks row %q, whose write was acknowledged or seen", row)); err != nil {
			return err
		}
	}
	return nil
}

// audit finishes each client's task, and reads its table before and after a compaction.
func (t *tables) audit(ctx context.Context, n Node, _ []table.Row) error {
	for _, name := range slices.Sorted(maps.Keys(t.owners)) {
		o := t.owners[name]
		compare := func(ctx context.Context, n Node) error { return t.compare(ctx, n, o, Durable, table.Range{}, false) }
		err := inTurn(func(ctx context.Context, n Node) error { return t.finish(ctx, n, o) }, compare,
			func(ctx context.Context, n Node) error { return n.Table(o.name).Compact(ctx) }, compare)(ctx, n)
		layout, err := t.acceptReport(ctx, n, o.name, err)
		if layout != nil && err == nil {
			err = t.salvageOwned(ctx, n, o, layout)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// salvage finishes no task if METADATA is damaged, since no table can then be changed.
func (t *tables) salvage(ctx context.Context, n Node, layout *Layout) error {
	if !layout.Partial {
		return t.audit(ctx, n, nil)
	}
	for _, name := range slices.Sorted(maps.Keys(t.owners)) {
		if err := t.salvageOwned(ctx, n, t.owners[name], layout); err != nil {
			return err
		}
	}
	return nil
}

// salvageOwned reads what it can of a table whose owner's task may be left half done.
func (t *tables) salvageOwned(ctx context.Context, n Node, o *owner, layout *Layout) error {
	t.mu.Lock()
	for row, f := range o.dropping {
		o.cells[row] = fate{family: f.family, value: f.value, unsure: true}
	}
	keys := slices.Sorted(maps.Keys(o.cells))
	t.mu.Unlock()
	found, unread, err := t.readAround(ctx, n.Table(o.name), layout.Tablets[o.name], keys)
	if err != nil {
		return err
	}
	return t.judge(o, Durable, found, func(row string) bool { return !unread[row] })
}

func (t *tables) deadTags() []string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.dead
}

func (*tables) check([]table.Row, history.Moment) error { return nil } // its scans are judged as they happen
