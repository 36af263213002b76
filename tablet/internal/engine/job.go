package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/storage/entry"
)

var errSchemaChanged = errors.New("the schema changed meanwhile")

// A commitError leaves the stored state unknown. It hides its cause from
// errors.As, so that it is never taken for one that the tablet can outlive.
type commitError struct{ cause error }

func (e commitError) Error() string        { return "committing the tablet's state: " + e.cause.Error() }
func (e commitError) Is(target error) bool { return errors.Is(e.cause, target) }

// A job is a flush or a compaction: it turns a memtable, or some files, into a new
// file for each group that they have entries of.
type job struct {
	buffer *buffer
	inputs []*file
	major  bool

	layout  *layout
	asOf    moment
	others  []*file // the tablet's files that are not inputs
	outputs []*file
}

// newJob needs t.mu held, and the moment at which the tablet held only what its
// files and the job's memtable do.
func (t *Tablet) newJob(inputs []*file, asOf moment) *job {
	others := slices.DeleteFunc(slices.Clone(t.files), func(f *file) bool { return slices.Contains(inputs, f) })
	return &job{inputs: inputs, layout: t.layout, asOf: asOf, others: others}
}

// policies lets a job drop markers and apply retention only in the families of
// which it has every file. Whatever is flushed after it began is newer.
func (j *job) policies() func(family []byte) entry.Policy {
	elsewhere := map[string]bool{}
	for _, f := range j.others {
		for _, family := range f.meta.Families {
			elsewhere[family] = true
		}
	}
	return func(family []byte) entry.Policy {
		p := entry.Policy{Whole: !elsewhere[string(family)], Now: j.asOf.time}
		if j.asOf.layout == j.layout {
			p.Retention = j.layout.families[string(family)].Retention
		}
		return p
	}
}

// rewrite makes the job's outputs, durable and open. After an error there are none.
func (t *Tablet) rewrite(ctx context.Context, j *job) (err error) {
	var cursors []entry.Cursor
	if j.buffer != nil {
		cursors = append(cursors, new(j.buffer.Cursor(j.buffer.redo.Sequence)))
	} else {
		probe.Hit(probe.CompactionStart)
	}
	for _, f := range j.inputs {
		r, err := t.open(f)
		if err != nil {
			return err
		}
		cursors = append(cursors, f.masked(r.Sweep()))
	}
	drafts := make([]*draft, len(j.layout.groups))
	err = t.distribute(ctx, entry.NewReader(entry.Selection{Start: []byte(t.rows.Start), End: []byte(t.rows.End)}, cursors, j.policies()), j.layout, drafts)
	for _, d := range drafts {
		if d == nil {
			continue
		}
		j.outputs = append(j.outputs, d.file)
		if err == nil {
			err = t.finish(d)
		} else {
			d.out.Close()
		}
	}
	switch {
	case err != nil:
		t.discard(j.outputs)
	case j.buffer != nil:
		probe.Hit(probe.MidFlush)
	default:
		probe.Hit(probe.MidCompact)
	}
	return err
}

// distribute writes each entry to the draft for its family's group.
func (t *Tablet) distribute(ctx context.Context, r *entry.Reader, l *layout, drafts []*draft) (err error) {
	type destination struct {
		*draft
		bytes *int64
	}
	byFamily := map[string]destination{}
	for r.NextRow() {
		for k := r.Next(); k != nil; k = r.Next() {
			d := byFamily[string(k.Family)]
			if d.draft == nil {
				family := string(k.Family)
				i := l.group(l.families[family].Group)
				if i < 0 {
					return fmt.Errorf("the family %.80q has entries, but is not in the schema", family)
				}
				if drafts[i] == nil {
					if drafts[i], err = t.newDraft(l.groups[i]); err != nil {
						return err
					}
				}
				d = destination{drafts[i], new(int64)}
				byFamily[family], d.given[family] = d, d.bytes
			}
			value := r.Value()
			if err := cmp.Or(r.Err(), ctx.Err()); err != nil {
				return err
			}
			*d.bytes += int64(len(k.Row) + len(k.Qualifier) + len(value))
			if err := d.Add(k, value); err != nil {
				return err
			}
		}
	}
	return r.Err()
}

// commit puts the job's outputs in the place of its inputs.
func (t *Tablet) commit(ctx context.Context, j *job) error {
	t.committing.Lock()
	defer t.committing.Unlock()
	if t.inDoubt != nil || t.layout != j.layout {
		// A looser retention rule may be showing what the job has left out.
		t.discard(j.outputs)
		return cmp.Or(t.inDoubt, errSchemaChanged)
	}
	isInput := func(f *file) bool { return slices.Contains(j.inputs, f) }
	place := slices.IndexFunc(t.files, isInput)
	if place < 0 {
		place = len(t.files)
	}
	files := slices.Insert(slices.DeleteFunc(slices.Clone(t.files), isInput), place, j.outputs...)

	next := &pb.Contents{Commits: t.contents.Commits + 1, Redo: t.contents.Redo, Compacted: t.contents.Compacted, Schema: j.layout.version}
	unchanged := len(j.inputs)+len(j.outputs) == 0 && t.contents.Schema == next.Schema
	next.Spotless = t.contents.Spotless && unchanged || j.major && len(files) == len(j.outputs)
	for _, f := range files {
		next.Files = append(next.Files, f.meta)
	}
	if j.buffer != nil {
		next.Redo = j.buffer.redo
	} else if j.major {
		next.Compacted = time.Now().UnixMicro()
	}
	if err := t.config.Commit(ctx, next); err != nil {
		release(j.outputs...)
		t.inDoubt = commitError{err}
		return t.inDoubt
	}
	t.contents = next

	defer release(j.inputs...)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.files = files
	if b := j.buffer; b != nil {
		t.frozen, t.flushedAt = nil, b.at
		t.config.Memory.charge(-b.charged)
		close(b.saved)
	}
	t.announce()
	t.config.Logger.Info("committed", "flush", j.buffer != nil, "major", j.major,
		"inputs", len(j.inputs), "outputs", len(j.outputs), "sequence", next.Redo.Sequence)
	return nil
}
