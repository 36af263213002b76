package workload

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/scenarios/history"
	"github.com/kilnsim/kiln/table"
)

// backups writes and deletes the rows of one table, and meanwhile takes backups of it,
// restores them, and deletes them or lets them expire. Some restored tables are backed up in
// their turn and then deleted, so that a backup is all that holds their files.
//
// Each client has its own backups and a queue of steps. It repeats a step until that
// succeeds, across timeouts and its own deaths, and writes rows in between.
type backups struct {
	*Workload
	restorable bool // the table has been read back, and METADATA is sound

	mu      sync.Mutex
	history tableHistory
	written []string // the rows whose writes were acknowledged
	names   int      // of rows, backups and tables so far
	clients map[string]*backupClient
	scanned *interval // the last scan of the table, once it is over
}

type backupClient struct {
	kept  []keptBackup // that exist once the queue is empty
	queue []backupStep
}

type keptBackup struct {
	name string
	*snapshot
}

type backupStep func(context.Context, Node) error

// mostKept is how many backups a client has at once.
const mostKept = 3

func newBackups(w *Workload) *backups {
	b := &backups{Workload: w, history: tableHistory{puts: map[string]*put{}}, clients: map[string]*backupClient{}}
	for _, name := range w.ClientNames()[:w.Clients] {
		b.clients[name] = new(backupClient)
	}
	return b
}

func (*backups) families() []table.Family {
	return []table.Family{{Name: backupFamilies[0]}, {Name: backupFamilies[1]}}
}

func (b *backups) splits() (keys []string) {
	for i := 1; i < b.Tablets; i++ {
		keys = append(keys, fmt.Sprintf("%04x", i*keySpace/b.Tablets))
	}
	return keys
}

func (b *backups) locked(f func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	f()
}

// newName is called with b.mu held.
func (b *backups) newName(suffix string) string {
	b.names++
	return fmt.Sprintf("%.40s-%d-%s", b.Table, b.names, suffix)
}

func (b *backups) step(ctx context.Context, c *worker) error {
	switch n := c.rng.IntN(100); {
	case n < 60 || b.Writes() == 0:
		return b.put(ctx, c)
	case n < 70:
		return b.deleteRow(ctx, c)
	}
	me := b.clients[c.name]
	b.locked(func() {
		if len(me.queue) == 0 {
			me.queue = b.plan(me, c.rng)
		}
	})
	return b.advance(ctx, c.Node, me)
}

// advance takes a client's next step. One that meets damage would never succeed, so it is passed over.
func (b *backups) advance(ctx context.Context, n Node, c *backupClient) error {
	var next backupStep
	b.locked(func() { next = c.queue[0] })
	err := next(ctx, n)
	if err == nil || errors.Is(err, client.ErrCorrupt) {
		b.locked(func() { c.queue = c.queue[1:] })
	}
	return err
}

func (b *backups) put(ctx context.Context, c *worker) error {
	var row string
	p := &put{value: noise(c.rng, b.ValueSize)}
	b.locked(func() {
		b.names++
		row, p.interval = fmt.Sprintf("%04x-%d", c.rng.IntN(keySpace), b.names), b.history.begin()
		b.history.puts[row] = p
	})
	err := c.table.Apply(ctx, row, table.Set(backupFamilies[0], "", p.value), table.Set(backupFamilies[1], "", p.value))
	b.locked(func() {
		switch b.wrote(err) {
		case history.Done:
			p.end, b.written = b.history.tick(), append(b.written, row)
		case history.Refused:
			delete(b.history.puts, row)
		case history.Unknown:
		}
	})
	return err
}

func (b *backups) deleteRow(ctx context.Context, c *worker) error {
	r := new(removal)
	b.locked(func() {
		if len(b.written) > 0 {
			r.interval, r.rows = b.history.begin(), table.Only(pick(c.rng, b.written))
			b.history.removals = append(b.history.removals, r)
		}
	})
	if r.rows.Start == "" {
		return b.put(ctx, c)
	}
	err := c.table.Apply(ctx, r.rows.Start, table.DeleteRow())
	b.locked(func() {
		switch b.wrote(err) {
		case history.Done:
			r.end = b.history.tick()
		case history.Refused:
			b.history.removals = slices.DeleteFunc(b.history.removals, func(other *removal) bool { return other == r })
		case history.Unknown:
		}
	})
	return err
}

// plan returns a client's next steps. It is called with b.mu held.
func (b *backups) plan(c *backupClient, rng *rand.Rand) []backupStep {
	n := rng.IntN(100)
	switch {
	case n < 10:
		return []backupStep{b.drop(drawKeys(rng))}
	case n < 20: // after which only backups need the table's earlier files
		return []backupStep{func(ctx context.Context, n Node) error { return n.Table(b.Table).Compact(ctx) }}
	case len(c.kept) == 0 || n < 55 && len(c.kept) < mostKept:
		fresh := keptBackup{b.newName("backup"), &snapshot{taken: b.history.begin()}}
		c.kept = append(c.kept, fresh)
		return []backupStep{b.take(c, b.Table, fresh)}
	}
	i := rng.IntN(len(c.kept))
	chosen, copyName := c.kept[i], b.newName("copy")
	restore, verify := b.restore(chosen, copyName), b.verify(chosen, copyName)
	switch {
	case n < 75:
		return []backupStep{restore, verify, deleteTable(copyName)}
	case n < 85: // the backup outlives its table
		c.kept[i].name = b.newName("backup")
		return []backupStep{restore, discard(chosen.name, rng), verify, b.take(c, copyName, c.kept[i]), deleteTable(copyName)}
	case n < 93: // the table outlives its backup
		c.kept = slices.Delete(c.kept, i, i+1)
		return []backupStep{restore, discard(chosen.name, rng), verify, deleteTable(copyName)}
	}
	c.kept = slices.Delete(c.kept, i, i+1)
	return []backupStep{discard(chosen.name, rng)}
}

// drop is called with b.mu held. Once a drop succeeds, no earlier attempt at it can take effect.
func (b *backups) drop(rows table.Range) backupStep {
	r := &removal{b.history.begin(), rows}
	b.history.removals = append(b.history.removals, r)
	return func(ctx context.Context, n Node) error {
		err := n.Table(b.Table).DropRows(ctx, rows)
		if err == nil {
			b.locked(func() { r.end = b.history.tick() })
		}
		return err
	}
}

func (b *backups) take(c *backupClient, from string, k keptBackup) backupStep {
	return func(ctx context.Context, n Node) error {
		_, err := n.Table(from).CreateBackup(ctx, k.name, time.Time{})
		if errors.Is(err, client.ErrExists) {
			_, err = n.AwaitBackup(ctx, k.name)
		}
		b.locked(func() {
			if err == nil {
				k.taken.end = min(k.taken.end, b.history.tick())
			} else if errors.Is(err, client.ErrCorrupt) { // it waits for a tablet that cannot be opened
				c.kept = slices.DeleteFunc(c.kept, func(other keptBackup) bool { return other == k })
			}
		})
		return err
	}
}

func (b *backups) restore(k keptBackup, to string) backupStep {
	return func(ctx context.Context, n Node) error {
		err := n.RestoreBackup(ctx, k.name, to, client.RestoreOptions{})
		if errors.Is(err, client.ErrExists) {
			_, err = n.Table(to).Schema(ctx) // which waits until the table is ready
		}
		if errors.Is(err, client.ErrNotFound) {
			return Failf(Durable, "at %.3fs backup %s was gone, though nobody had deleted it: %v", b.now().Seconds(), k.name, err)
		}
		return err
	}
}

func (b *backups) verify(k keptBackup, restored string) backupStep {
	return func(ctx context.Context, n Node) error {
		found, err := scan(ctx, n.Table(restored), []table.Range{{}}, false)
		if err != nil {
			return err
		}
		return b.judge(Linearizable, k, restored, found, nil)
	}
}

// verifyAtRest reads around any damage, and holds a report of it to the files that the table needs.
func (b *backups) verifyAtRest(k keptBackup, restored string) backupStep {
	return func(ctx context.Context, n Node) error {
		var unread map[string]bool
		found, err := scan(ctx, n.Table(restored), []table.Range{{}}, false)
		layout, err := b.acceptReport(ctx, n, restored, err)
		if layout != nil && err == nil {
			found, unread, err = b.readAround(ctx, n.Table(restored), layout.Tablets[restored], b.rowKeys())
		}
		if err != nil {
			return err
		}
		return b.judge(Durable, k, restored, found, unread)
	}
}

func (b *backups) judge(check string, k keptBackup, restored string, found []table.Row, unread map[string]bool) error {
	var mistakes []mistake
	b.locked(func() { mistakes = k.mistakes(&b.history, found, unread) })
	for _, m := range mistakes {
		failure := Failf(check, "at %.3fs backup %s, restored as table %s, %s", b.now().Seconds(), k.name, restored, m.text)
		if err := b.unlessInWindow(m.row, failure); err != nil {
			return err
		}
	}
	probe.Hit(probe.BackupCheck)
	return nil
}

func deleteTable(name string) backupStep {
	return func(ctx context.Context, n Node) error { return unless(client.ErrNotFound, n.Table(name).Delete(ctx)) }
}

// longAgo has passed by any node's clock.
var longAgo = time.Unix(1, 0)

// discard deletes a backup, or has it expire.
func discard(name string, rng *rand.Rand) backupStep {
	if rng.IntN(2) == 0 {
		return func(ctx context.Context, n Node) error { return unless(client.ErrNotFound, n.DeleteBackup(ctx, name)) }
	}
	return func(ctx context.Context, n Node) error {
		_, err := n.SetBackupExpiry(ctx, name, longAgo)
		return unless(client.ErrNotFound, err)
	}
}

func (b *backups) audit(context.Context, Node, []table.Row) error {
	b.lastScan() // the steps that are left may drop rows that it found
	b.locked(func() { b.restorable = true })
	return nil
}

// ReadBackups follows ReadBack. It finishes each client's steps, and restores and reads every backup
// that is left. It then deletes them, so that the check of the store finds whether their files are collected.
func (w *Workload) ReadBackups(ctx context.Context, n Node) error {
	if b, ok := w.behaviour.(*backups); ok && b.restorable {
		return b.restoreAll(ctx, n)
	}
	return nil
}

// restoreAll works on all the backups at once, since each step waits for a round of the master.
func (b *backups) restoreAll(ctx context.Context, n Node) error {
	var clients, readers []*backupClient
	for _, name := range b.ClientNames()[:b.Clients] {
		clients = append(clients, b.clients[name])
	}
	finish := func(_ int, c *backupClient) error { return b.finish(ctx, n, c) }
	if err := atOnce(clients, finish); err != nil {
		return err
	}
	for _, c := range clients {
		for _, k := range c.kept {
			var copyName string
			b.locked(func() { copyName = b.newName("copy") })
			readers = append(readers, &backupClient{queue: []backupStep{b.restore(k, copyName), b.verifyAtRest(k, copyName), deleteTable(copyName)}})
		}
		c.kept = nil
	}
	if err := atOnce(readers, finish); err != nil {
		return err
	}
	return b.deleteAll(ctx, n)
}

func (b *backups) finish(ctx context.Context, n Node, c *backupClient) error {
	for len(c.queue) > 0 {
		if err := b.advance(ctx, n, c); b.unlessDamage(err) != nil {
			return err
		}
	}
	return nil
}

// salvage can restore nothing if METADATA is damaged, since no table can then be made.
func (b *backups) salvage(ctx context.Context, n Node, layout *Layout) error {
	if layout.Partial {
		return nil
	}
	return b.audit(ctx, n, nil)
}

func (b *backups) rowKeys() (keys []string) {
	b.locked(func() { keys = b.history.keys() })
	return keys
}

// deleteAll leaves the backups that have expired to the master, and waits for it.
func (b *backups) deleteAll(ctx context.Context, n Node) error {
	for pause := (backoff.Backoff{}); ; {
		all, err := n.Backups(ctx)
		all = slices.DeleteFunc(all, func(found client.Backup) bool { return !b.owns(found.Name) })
		if err != nil || len(all) == 0 {
			return err
		}
		for _, found := range all {
			if !found.Expires.IsZero() {
				continue
			}
			if err := unless(client.ErrNotFound, n.DeleteBackup(ctx, found.Name)); err != nil {
				return err
			}
		}
		if err := pause.Wait(ctx, fmt.Errorf("backup %s is still there", all[0].Name)); err != nil {
			return err
		}
	}
}

// owns reports whether newName made the name of a backup.
func (b *backups) owns(name string) bool {
	number, ok := strings.CutPrefix(strings.TrimSuffix(name, "-backup"), fmt.Sprintf("%.40s-", b.Table))
	return ok && strings.Trim(number, "0123456789") == ""
}

func (*backups) deadTags() []string { return nil }

// lastScan places the last scan in the table's history, at the time of the first call.
func (b *backups) lastScan() interval {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.scanned == nil {
		b.scanned = new(b.history.begin())
	}
	return *b.scanned
}

func (b *backups) check(final []table.Row, _ history.Moment) error {
	var mistakes []mistake
	scanned := b.lastScan()
	b.locked(func() { mistakes = b.history.mistakes(scanned, final, b.unread) })
	for _, m := range mistakes {
		if err := b.unlessInWindow(m.row, Failf(Durable, "after the restart, a scan of table %s %s", b.Table, m.text)); err != nil {
			return err
		}
	}
	return nil
}
