package engine

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
)

// A layout is one version of a schema, with its defaults filled in. It never changes.
type layout struct {
	version    uint64
	names      []string // of the families, sorted
	families   map[string]table.Family
	groups     []table.Group
	ages       bool  // some family discards by age
	restricted bool  // some family is not open to all
	grain      int64 // what timestamps are multiples of
}

func newLayout(h *Host, t *pb.Table) *layout {
	schema := wire.ImportSchema(t.Schema)
	l := &layout{version: t.Version, families: map[string]table.Family{}, groups: schema.Groups, grain: 1}
	if schema.Milliseconds {
		l.grain = time.Millisecond.Microseconds()
	}
	if l.group(table.DefaultGroup) < 0 {
		l.groups = append(l.groups, table.Group{Name: table.DefaultGroup})
	}
	for i, g := range l.groups {
		g.BlockSize, g.MaxFiles = cmp.Or(g.BlockSize, h.BlockSize), cmp.Or(g.MaxFiles, h.MaxFiles)
		l.groups[i] = g.WithDefaults()
	}
	for _, f := range schema.Families {
		f.Group = cmp.Or(f.Group, table.DefaultGroup)
		l.families[f.Name], l.names = f, append(l.names, f.Name)
		l.restricted = l.restricted || len(f.Access.Admins) > 0
		l.ages = l.ages || hasPart(f.Retention, func(r table.Retention) bool { return r.MaxAge > 0 })
	}
	slices.Sort(l.names)
	return l
}

func hasPart(rule table.Retention, is func(table.Retention) bool) bool {
	within := func(part table.Retention) bool { return hasPart(part, is) }
	return is(rule) || slices.ContainsFunc(rule.Union, within) || slices.ContainsFunc(rule.Intersection, within)
}

// group returns the place of a group in l.groups, or -1.
func (l *layout) group(name string) int {
	return slices.IndexFunc(l.groups, func(g table.Group) bool { return g.Name == name })
}

func (l *layout) inMemory(f *file) bool {
	i := l.group(f.meta.Group)
	return i >= 0 && l.groups[i].InMemory
}

// misplaced reports whether a file has a family that now belongs to another group.
// Reads go by the families in a file, so this costs only speed.
func (l *layout) misplaced(f *file) bool {
	return slices.ContainsFunc(f.meta.Families, func(name string) bool { return l.families[name].Group != f.meta.Group })
}

// ErrReopen is Adopt's answer to a schema that erases something of the tablet.
var ErrReopen = errors.New("the tablet must be opened again to adopt that schema")

// Adopt changes the tablet's schema, unless it has that version or a later one. Once
// it returns, no write or compaction that was decided by an earlier one takes effect.
func (t *Tablet) Adopt(schema *pb.Table) error {
	t.committing.Lock()
	defer t.committing.Unlock()
	if t.inDoubt != nil || schema.Version <= t.layout.version {
		return t.inDoubt
	} else if len(erasuresFor(schema, t.layout.version, t.rows)) > 0 {
		return ErrReopen
	}
	l := newLayout(t.config.Host, schema)
	t.writing.Lock()
	defer t.writing.Unlock()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.layout = l
	for _, f := range t.files {
		if r := f.reader.Load(); r != nil {
			r.Pin(l.inMemory(f))
		}
	}
	t.tidy()
	t.announce()
	probe.Hit(probe.SchemaChange)
	t.config.Logger.Info("adopted a schema", "version", l.version)
	return nil
}

// tidy asks for the compactions that make the files fit the layout. The caller holds t.mu.
func (t *Tablet) tidy() {
	signal(t.wantMerge)
	// A file has its rows set by an erasure or a merge, and may hold what was deleted.
	if slices.ContainsFunc(t.files, func(f *file) bool { return f.meta.Rows != nil || t.layout.misplaced(f) }) {
		signal(t.wantMajor)
	}
}

// A moment is all that retention depends on, besides the cells.
//
// A compaction does not see writes that are newer than its inputs, and one of those
// may have deleted versions, and so saved older ones from a count. It therefore
// applies retention as of the moment when its inputs were the whole tablet.
type moment struct {
	layout *layout
	time   table.Timestamp
}

// now holds the time back while a write that is deleting versions is on its way to
// the log. See Tablet.trim. The caller holds t.mu.
//
// The time follows the wall clock backward too. If it never went back, one wild
// reading would expire every cell for good.
func (t *Tablet) now() moment {
	m := moment{t.layout, table.Timestamp(time.Now().UnixMicro())}
	for _, held := range t.trims {
		m.time = min(m.time, held)
	}
	return m
}
