package engine

import (
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/table"
)

// Size is about how many bytes the tablet has in its files, and in its memtables.
func (t *Tablet) Size() (files, memtables int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, f := range t.files {
		files += shareOf(f.meta)
	}
	return files, int64(t.active.charged + t.frozen.chargedIfAny())
}

// Usage counts the disk and memory of each family that the user may read. A file's
// bytes, and those of its blocks that are kept in memory, are shared out in
// proportion to what each family put into it.
func (t *Tablet) Usage(user string) *pb.Usage {
	t.mu.Lock()
	defer t.mu.Unlock()
	usage, byName := new(pb.Usage), map[string]*pb.Usage_Family{}
	for _, name := range t.layout.names {
		f := &pb.Usage_Family{Name: name, Memory: t.active.bytesOf(name) + t.frozen.bytesOf(name)}
		byName[name] = f
		if t.layout.require(user, name, table.Read) == nil {
			usage.Families = append(usage.Families, f)
		}
	}
	for _, f := range t.files {
		var pinned float64
		if r := f.reader.Load(); r != nil {
			pinned = float64(r.Pinned()) / float64(max(shareOf(f.meta), 1))
		}
		for i, name := range f.meta.Families {
			if family := byName[name]; family != nil {
				family.Disk += f.meta.Shares[i]
				family.Memory += int64(pinned * float64(f.meta.Shares[i]))
			}
		}
	}
	return usage
}
