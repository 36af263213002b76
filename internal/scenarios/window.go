package scenarios

import (
	"bytes"
	"cmp"
	"path"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/internal/storage/watermark"
	"github.com/kilnsim/kiln/sim"
)

// This file decides which damage fell in the window where Kiln promises no report: it reaches
// a log's last record, and covers only what was synced within watermark.Window of the last
// acknowledgment. The decision rests on what was written and when, and never on what the
// cluster recorded or said.

const (
	// windowOnTrueClock allows for a node's clock running slow.
	windowOnTrueClock = watermark.Window * 11 / 10

	// settleTime is how long a node that nothing hinders may take to raise its watermark.
	settleTime = 2 * watermark.Window

	// In a world with an operation slower than this, a node may need longer.
	quickOperation = 50 * time.Millisecond
)

// A window is what faults destroyed there.
type window struct {
	since  time.Duration   // when the first such fault struck
	rows   map[string]bool // of the users' tables, whichever
	tables map[string]bool // those that lost a change of some tablet's state

	raftLogs    []*writtenFile // that lost their ends
	raftEntries [][]byte       // as they were stored there
}

// window errs on the wide side until the run is over, since what else befell a node is not yet known.
func (r *run) window() window {
	w := window{rows: map[string]bool{}, tables: map[string]bool{}}
	if r.syncs == nil {
		return w
	}
	damages := r.damages()
	r.syncs.mu.Lock()
	defer r.syncs.mu.Unlock()
	for _, d := range damages {
		for _, f := range r.syncs.victims(d) {
			first, ok := f.firstInWindow(d)
			if !ok || r.hadTimeToSettle(d.Node, f.syncs[first].at) {
				continue
			}
			if w.since = cmp.Or(w.since, d.At); d.InStore {
				w.addEntries(f, d.From)
			} else {
				w.addRaftEntries(f, d.From)
			}
		}
	}
	return w
}

// victims returns the file that d struck, if that is the last of its log. Of a Raft log it returns
// the last two, since one takes the other's name some time after it is made.
func (l *syncLog) victims(d sim.Damage) (files []*writtenFile) {
	for _, f := range l.files {
		if f.node == d.Node && f.name == d.File && f.created <= d.At {
			files = append(files, f)
		}
		// A file with no more than its first record may have come too late to be part of the log.
		if d.InStore && path.Dir(f.name) == path.Dir(d.File) && f.name > d.File && len(f.syncs) > 1 {
			return nil
		}
	}
	return files[max(len(files)-2, 0):]
}

// firstInWindow returns the first sync whose bytes d destroyed, and whether all of d is in the window.
//
// A writer waits for one record before it starts the next. So the last sync may never have been
// acknowledged, though the one before it was; and a record is known to count as durable only
// by the time of the next sync.
func (f *writtenFile) firstInWindow(d sim.Damage) (first int, ok bool) {
	first = slices.IndexFunc(f.syncs, func(s syncPoint) bool { return s.size > d.From })
	if first < 0 || d.Harm == sim.FlipBit { // a log puts one bit right
		return 0, false
	}
	acknowledged := len(f.syncs) - 2
	if first >= acknowledged {
		return first, true
	}
	reachesEnd := d.Harm == sim.Truncate || d.Harm == sim.Lose || d.To > f.syncs[acknowledged-1].size
	return first, reachesEnd && f.syncs[acknowledged].at-f.syncs[first+1].at <= windowOnTrueClock
}

// hadTimeToSettle reports whether nothing kept a node from recording what it had synced at some time.
func (r *run) hadTimeToSettle(node string, synced time.Duration) bool {
	c, b, settled := r.world, cmp.Or(r.world.Bucket, new(sim.Bucket)), synced+settleTime
	if c.StallOdds > 0 || b.ErrorOdds > 0 || max(c.DiskLatency.Max, c.SyncLatency.Max, b.Latency.Max) > quickOperation {
		return false
	}
	// There are no lives until the run is over.
	if !slices.ContainsFunc(r.sim.Lives, func(l sim.Life) bool { return l.Node == node && l.From <= synced && l.To >= settled }) {
		return false
	}
	// A server also stops when it loses its lease, which a fault of the network or of the lock service can cause.
	locks := r.groups()["lock"]
	return !slices.ContainsFunc(r.applied, func(f faults.Fault) bool {
		from := r.began + f.At
		if f.Kind.Damages() || from > settled {
			return false
		} else if slices.Contains(twoSided, f.Kind) || slices.ContainsFunc(f.Nodes, func(n string) bool { return slices.Contains(locks, n) }) {
			return from+f.For+r.cluster.Lease >= synced
		}
		return slices.Contains(f.Nodes, node) && from+f.For >= synced
	})
}

// recordsFrom returns the record that has the byte at an offset, and all that follow it.
func (f *writtenFile) recordsFrom(offset int64) []record.Record {
	records, _ := record.Salvage(f.name, f.data)
	for len(records) > 1 && records[1].Offset <= offset {
		records = records[1:]
	}
	return records
}

// addRaftEntries takes the entries as bytes, which are the same in the log of every replica.
func (w *window) addRaftEntries(f *writtenFile, offset int64) {
	const entriesField = 1 // of the lock service's LogRecord
	w.raftLogs = append(w.raftLogs, f)
	for _, r := range f.recordsFrom(offset) {
		for rest := r.Payload; len(rest) > 0; {
			field, _, size := protowire.ConsumeField(rest)
			if size < 0 {
				break
			} else if field == entriesField {
				w.raftEntries = append(w.raftEntries, rest[:size])
			}
			rest = rest[size:]
		}
	}
}

// lostRaftEntry reports whether the window took a copy of an entry that its majority depended
// on, and that was never made good. Any other copy is sent again, and its loss excuses nothing.
func (r *run) lostRaftEntry(w window) bool {
	voters := slices.DeleteFunc(slices.Clone(r.cluster.Members), func(m cluster.Member) bool { return m.Role != cluster.Lock || m.Replaces != "" })
	quorum, refusing := len(voters)/2+1, r.lostReplicas()
	return slices.ContainsFunc(w.raftEntries, func(entry []byte) bool {
		had, kept := map[string]bool{}, map[string]bool{}
		for _, f := range r.syncs.files {
			if f.name != raftLog || len(f.syncs) == 0 || !bytes.Contains(f.data[:f.syncs[len(f.syncs)-1].size], entry) {
				continue
			}
			if had[f.node] = true; !refusing[f.node] && !slices.Contains(w.raftLogs, f) {
				kept[f.node] = true
			}
		}
		return len(had) >= quorum && len(kept) < quorum
	})
}

// addEntries adds the writes in a commit log file from the record at an offset on.
func (w *window) addEntries(f *writtenFile, offset int64) {
	for _, r := range f.recordsFrom(offset) {
		var batch pb.LogBatch
		if proto.Unmarshal(r.Payload, &batch) != nil {
			continue
		}
		for _, e := range batch.Entries {
			i := slices.IndexFunc(e.Mutations, func(m *pb.Mutation) bool { return m.Family == metadata.Family && m.Kind == pb.Mutation_KIND_SET })
			switch {
			case i >= 0:
				state, _ := metadata.ParseTablet(e.Mutations[i].Value)
				w.tables[state.GetTableName()] = true
			case slices.ContainsFunc(e.Mutations, func(m *pb.Mutation) bool { return m.Family == metadata.Family }):
				w.tables[""] = true // a tablet was removed: with its table, or for others that have entries of their own
			default:
				w.rows[string(e.Row)] = true
			}
		}
	}
}

// concerns reports whether the lost states may be about one of a workload's tables, whose names all begin with its own.
func (w *window) concerns(table string) bool {
	for name := range w.tables {
		if name == metadata.MetadataName || strings.HasPrefix(name, table) {
			return true
		}
	}
	return false
}
