// Package repair brings a stopped cluster back from damage to its files, with all that can
// still be read, and says what may have been lost.
//
// [Examine] only reads. It salvages the lock replicas' disks, follows the root tablet to METADATA,
// and verifies every SSTable and log that a tablet needs. Where the way is broken it goes on by the
// servers' spare copies of their tablets' states (package spare).
//
// [Plan.Apply] changes no file that exists until its one commit point. It acts as a server that
// lives for a moment: under a new id it writes SSTables for the sound blocks of damaged ones, and a
// log with the entries of damaged logs and with every row of a new METADATA and a new root. It then
// commits by founding the lock service anew, with that root. The next start is an ordinary recovery.
package repair

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/kilnsim/kiln/internal/catalog"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/spell"
	"github.com/kilnsim/kiln/internal/storage/spare"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/table"
)

// A Cluster is all the files of one that has been stopped.
type Cluster struct {
	Store nodes.Store
	Disks map[string]nodes.FS // of the lock replicas, by name
	Peers []lock.Peer         // the replicas that vote
}

// Damage is one file's.
type Damage struct {
	Replica string // whose disk has the file; empty for the store
	nodes.CorruptionError
}

// A Loss is what some rows may lack after the repair, or may have that they should not.
type Loss struct {
	Table  string // or the backup's name; empty if it is about the tables as a whole
	Backup bool
	Rows   table.Range
	What   string
}

// A Plan is what a repair would do.
type Plan struct {
	Damage []Damage
	Losses []Loss

	cluster Cluster
	locks   *lockState
	spares  *pb.States
	tablets []*tablet // of users' tables and of backups, in the order of METADATA

	epoch    uint64 // the highest of any state that was seen
	guessed  bool   // some state was lost, or may be out of date
	verified map[string]bool
}

// Needed reports whether anything that the cluster needs is damaged. If not, Apply does nothing.
func (p *Plan) Needed() bool { return len(p.Damage)+len(p.Losses) > 0 }

// Examine reads all that a cluster needs, and changes nothing.
func Examine(ctx context.Context, c Cluster) (_ *Plan, err error) {
	p := &Plan{cluster: c, verified: map[string]bool{}}
	if err := catalog.CheckFormat(c.Store); err != nil {
		return nil, err
	}
	if p.spares, err = spare.ReadAll(c.Store); err != nil {
		return nil, err
	}
	for _, t := range p.spares.Tablets {
		p.epoch = max(p.epoch, t.Epoch)
	}
	if err := cmp.Or(p.findUnfinished(), p.readLocks()); err != nil {
		return nil, err
	}
	rows, err := p.readMetadata(ctx)
	if err == nil {
		err = p.settleTables(ctx, rows)
	}
	if err != nil {
		return nil, err
	}
	slices.SortStableFunc(p.Losses, func(a, b Loss) int { return cmp.Or(cmp.Compare(a.Table, b.Table), cmp.Compare(a.What, b.What)) })
	p.Losses = joinNeighbours(p.Losses)
	return p, nil
}

func (p *Plan) noteDamage(replica string, found ...*nodes.CorruptionError) {
	for _, c := range found {
		if !slices.ContainsFunc(p.Damage, func(d Damage) bool { return d.Replica == replica && d.File == c.File }) {
			p.Damage = append(p.Damage, Damage{replica, *c})
		}
	}
}

// joinNeighbours makes one of the same loss in adjacent tablets.
func joinNeighbours(losses []Loss) (joined []Loss) {
	for _, l := range losses {
		if n := len(joined) - 1; n >= 0 && l.Rows.Start != "" && joined[n] == (Loss{l.Table, l.Backup, table.Range{Start: joined[n].Rows.Start, End: l.Rows.Start}, l.What}) {
			joined[n].Rows.End = l.Rows.End
		} else {
			joined = append(joined, l)
		}
	}
	return joined
}

// setAsideDir returns where in the store the repair that acts as a server keeps what it replaces.
func setAsideDir(server uint64) string { return metadata.DirOf(metadata.SetAsideDir, server) }

func (d Damage) String() string {
	place := "the store"
	if d.Replica != "" {
		place = "the lock replica " + d.Replica
	}
	return spell.Text(fmt.Sprintf("%s of %s, at offset %d: %s", d.File, place, d.Offset, d.Reason))
}

func (l Loss) String() string {
	subject, rows := "table "+l.Table, "all rows"
	if l.Backup {
		subject = "backup " + l.Table
	}
	if l.Rows.Start != "" || l.Rows.End != "" {
		rows = "the rows"
	}
	if l.Rows.Start != "" {
		rows += " from " + spell.Word(l.Rows.Start)
	}
	if last, inclusive := strings.CutSuffix(l.Rows.End, "\x00"); inclusive {
		rows += " through " + spell.Word(last)
	} else if l.Rows.End != "" {
		rows += " before " + spell.Word(l.Rows.End)
	}
	if l.Table == "" {
		return spell.Text(l.What)
	}
	return spell.Text(fmt.Sprintf("%s, %s: %s", subject, rows, l.What))
}

// String lists the damage and the losses, a line for each.
func (p *Plan) String() string {
	var b strings.Builder
	for _, d := range p.Damage {
		fmt.Fprintln(&b, "Damaged:", d)
	}
	for _, l := range p.Losses {
		fmt.Fprintln(&b, "Loss:", l)
	}
	return b.String()
}
