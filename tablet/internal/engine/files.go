package engine

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/internal/storage/sstable"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/expect"
	"github.com/kilnsim/kiln/table"
)

// A file is one of a tablet's SSTables. It is opened when first needed, and closed
// when the tablet and every read have let go.
type file struct {
	meta  *pb.SSTable
	host  *Host
	users atomic.Int32
	read  atomic.Int64 // rows and entries, by reads that had this file among several

	// These are guarded by Tablet.mu.
	claimed bool // by a major compaction
	damaged bool

	opening sync.Mutex
	handle  nodes.Reader
	reader  atomic.Pointer[sstable.Reader]
}

func (t *Tablet) newFile(meta *pb.SSTable) *file {
	f := &file{meta: meta, host: t.config.Host}
	f.host.hold(meta.Name, 1)
	f.users.Store(1)
	return f
}

var releasedOnce = expect.Always("file-released-once")

func release(files ...*file) {
	for _, f := range files {
		left := f.users.Add(-1)
		if left > 0 {
			continue
		}
		releasedOnce.Check(left == 0)
		if r := f.reader.Load(); r != nil {
			r.Evict()
			f.handle.Close()
		}
		f.host.hold(f.meta.Name, -1)
	}
}

// masked hides what a file has besides its part of the tablet.
func (f *file) masked(c entry.Cursor) entry.Cursor {
	if !f.meta.Partial {
		return c
	}
	return entry.Mask(c, f.meta.Rows.GetStart(), f.meta.Rows.GetEnd(), f.meta.Families)
}

func (f *file) hasAny(columns entry.Columns) bool {
	return !columns.Limited || slices.ContainsFunc(columns.Spans, func(s entry.Span) bool {
		_, has := slices.BinarySearch(f.meta.Families, string(s.Family))
		return has
	})
}

func (t *Tablet) open(f *file) (*sstable.Reader, error) {
	if r := f.reader.Load(); r != nil {
		return r, nil
	}
	f.opening.Lock()
	defer f.opening.Unlock()
	if r := f.reader.Load(); r != nil {
		return r, nil
	}
	handle, err := t.config.Store.Open(f.meta.Name)
	if err != nil {
		return nil, record.Needed(f.meta.Name, err)
	}
	r, err := sstable.Open(f.meta.Name, handle, f.meta.Size, t.config.Files)
	if err == nil {
		err = r.CheckFingerprint(f.meta.Fingerprint)
	}
	if err != nil {
		return nil, errors.Join(err, handle.Close())
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	r.Pin(t.layout.inMemory(f))
	f.handle = handle
	f.reader.Store(r)
	return r, nil
}

// A draft is a file that is being written.
type draft struct {
	*file
	*sstable.Writer
	out   nodes.Writer
	given map[string]*int64 // bytes, by family
}

func (t *Tablet) newDraft(g table.Group) (_ *draft, err error) {
	c := t.config
	name := fmt.Sprintf("%s/%016x.sst", metadata.DirOf(metadata.SSTablesDir, c.Server), rand.Uint64())
	d := &draft{file: t.newFile(&pb.SSTable{Name: name, Group: g.Name}), given: map[string]*int64{}}
	if d.out, err = c.Store.Create(name); err == nil {
		if d.Writer, err = sstable.NewWriter(d.out, g, &c.Files.Compressor); err == nil {
			return d, nil
		}
		d.out.Close()
	}
	release(d.file)
	return nil, err
}

// finish makes a draft durable, and opens it to see that it can be.
func (t *Tablet) finish(d *draft) (err error) {
	if d.meta.Size, err = d.Finish(); err == nil {
		err = d.out.Sync()
	}
	var total float64
	for _, bytes := range d.given {
		total += float64(*bytes)
	}
	d.meta.Families = slices.Sorted(maps.Keys(d.given))
	for _, family := range d.meta.Families {
		d.meta.Shares = append(d.meta.Shares, int64(float64(d.meta.Size)*float64(*d.given[family])/total))
	}
	if err = errors.Join(err, d.out.Close()); err != nil {
		return err
	}
	r, err := t.open(d.file)
	if err != nil {
		return err
	}
	return r.Describe(d.meta)
}

// discard deletes files that no commit has named. The master collects any that stay behind.
func (t *Tablet) discard(files []*file) {
	release(files...)
	for _, f := range files {
		if err := t.config.Store.Remove(f.meta.Name); err != nil {
			t.config.Logger.Warn("cannot remove an unused file", "error", err)
		}
	}
}
