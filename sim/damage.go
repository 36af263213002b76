package sim

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"time"

	"github.com/kilnsim/kiln/internal/bucket"
	"github.com/kilnsim/kiln/internal/filepattern"
)

// A Harm is a way in which durable data is destroyed.
type Harm string

// The harms. A sector is 512 bytes.
const (
	FlipBit     Harm = "bit-rot"           // one bit flips
	FlipBits    Harm = "bit-burst"         // 2 to 16 do, within up to 8 sectors
	ZeroSectors Harm = "zeroed-sectors"    // up to 8 sectors are cleared
	Misdirect   Harm = "misdirected-write" // they get the bytes of another place in the file, or of another file
	Truncate    Harm = "truncation"        // the file is cut short; a writer that has it open goes on beyond a hole
	Lose        Harm = "lost-file"         // the file's name is gone; whoever has it open in a directory keeps it
)

const (
	mostSectors = 8
	mostBits    = 16
)

// A Damage is what one call of [Node.DamageFile] did.
type Damage struct {
	Harm    Harm
	Node    string // that wrote the file
	File    string
	InStore bool // or else on the node's disk
	At      time.Duration

	// The bytes that changed or went lie from From up to To. The file had Size durable ones.
	From, To, Size int64
}

// DamageFile destroys durable data in a file that the node wrote to its disk or to the store,
// and whose base name matches the pattern. The file and the place are drawn, unless tail is
// set: then they are the file that was made durable last, and its end.
//
// It reports false if there is no such file, or if the harm happened to change nothing. It
// panics if the harm is unknown.
func (n *Node) DamageFile(harm Harm, files string, tail bool) (d Damage, ok bool) {
	if !slices.Contains([]Harm{FlipBit, FlipBits, ZeroSectors, Misdirect, Truncate, Lose}, harm) {
		panic(fmt.Sprintf("sim: unknown harm %q", harm))
	}
	// The trace has only faults that take effect, and only dealing the harm shows whether it does.
	deal := func() bool {
		all := n.storedFiles()
		victims := slices.DeleteFunc(slices.Clone(all), func(f storedFile) bool {
			return f.parts[0].writer != n || !filepattern.Match(files, f.name) || f.size() == 0 && harm != Lose
		})
		if len(victims) == 0 {
			return false
		}
		victim := victims[n.damage.IntN(len(victims))]
		if tail {
			victim = slices.MaxFunc(victims, func(a, b storedFile) int { return cmp.Compare(a.grewAt(), b.grewAt()) })
		}
		size := victim.size()
		from, to := victim.suffer(harm, tail, all, n.damage)
		if from == to && harm != Lose {
			return false
		}
		d = Damage{harm, n.name, victim.name, victim.v == n.w.store, n.w.Now(), int64(from), int64(to), int64(size)}
		n.w.damages = append(n.w.damages, d)
		victim.parts[0].rotted = true
		victim.noteName(victim.parts[0], victim.name)
		return true
	}
	ok = n.fault(string(harm), deal, func() {})
	return d, ok
}

// RotBit is [Node.DamageFile] for one flipped bit. It returns the file's name, or "" if there is none.
func (n *Node) RotBit(files string) (name string) {
	d, _ := n.DamageFile(FlipBit, files, false)
	return d.File
}

// Damages returns all that [Node.DamageFile] has done so far, in order.
func (w *World) Damages() []Damage {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.damages)
}

// A rottedName is one that a file has had since it was damaged.
type rottedName struct {
	mount
	name string
}

func (m mount) noteName(i *inode, name string) {
	if i.rotted {
		m.n.w.rotted = append(m.n.w.rotted, rottedName{m, name})
	}
}

// Rotted returns the names of the files that have been damaged, and those that the same files
// have been given since, less any that a sound file has now. With them a check can tell a
// fault's damage from any other.
func (w *World) Rotted() (names []string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, r := range w.rotted {
		i, err := r.find(r.name)
		if object := w.objects.byKey[r.name]; r.v == w.store && object != nil {
			i, err = object, nil
		}
		if err != nil || i.rotted {
			names = append(names, r.name)
		}
	}
	return names
}

// A storedFile is a file as a harm sees it. In a directory it has one part, and in a
// bucket one for each of its objects.
type storedFile struct {
	mount
	name  string
	parts []*inode
	keys  []string // of the parts, in a bucket
}

// storedFiles returns the files on the node's disk and in the store, whoever wrote them.
func (n *Node) storedFiles() (all []storedFile) {
	var walk func(*volume, string, *inode)
	walk = func(v *volume, name string, i *inode) {
		if !i.isDir() {
			all = append(all, storedFile{mount: mount{n, v}, name: name, parts: []*inode{i}})
		}
		for _, base := range slices.Sorted(maps.Keys(i.entries)) {
			walk(v, path.Join(name, base), i.entries[base])
		}
	}
	walk(n.disk, ".", n.disk.root)
	walk(n.w.store, ".", n.w.store.root)
	for _, key := range n.w.objects.keys {
		// A file's first object has its name, and sorts just before its others.
		name := bucket.FileOf(key)
		if key == name {
			all = append(all, storedFile{mount: mount{n, n.w.store}, name: name})
		}
		if last := len(all) - 1; last >= 0 && all[last].name == name && all[last].v == n.w.store {
			all[last].parts = append(all[last].parts, n.w.objects.byKey[key])
			all[last].keys = append(all[last].keys, key)
		}
	}
	return all
}

func (f storedFile) grewAt() time.Duration { return f.parts[len(f.parts)-1].grewAt }

func (f storedFile) size() (size int) {
	for _, p := range f.parts {
		size += p.synced
	}
	return size
}

// durable returns a copy of the file's durable bytes.
func (f storedFile) durable() (data []byte) {
	for _, p := range f.parts {
		data = append(data, p.data[:p.synced]...)
	}
	return data
}

// suffer deals a harm, and returns the range of the bytes that changed or went.
func (f storedFile) suffer(harm Harm, tail bool, all []storedFile, rng *rand.Rand) (from, to int) {
	data := f.durable()
	if harm == Lose {
		f.remove()
		return 0, len(data)
	}
	from, to = drawSectors(len(data), tail, rng)
	switch harm {
	case Truncate:
		if rng.IntN(2) == 0 { // or else at the edge of a sector
			from += rng.IntN(to - from)
		}
		f.truncate(from)
		return from, len(data)
	case FlipBit:
		if !tail {
			from, to = 0, len(data)
		}
		flip(data[from:to], 1, rng)
	case FlipBits:
		flip(data[from:to], 2+rng.IntN(mostBits-1), rng)
	case Misdirect:
		copy(data[from:to], f.strayBytes(from, all, rng))
	default:
		clear(data[from:to])
	}
	return f.overwrite(data)
}

// drawSectors returns the bytes of a few neighbouring sectors. They are often the first or the
// last ones, where a file has what says how to read the rest.
func drawSectors(size int, tail bool, rng *rand.Rand) (from, to int) {
	sectors := (size + sectorSize - 1) / sectorSize
	count := min(sectors, 1+rng.IntN(1+rng.IntN(mostSectors)))
	first := rng.IntN(sectors - count + 1)
	switch place := rng.IntN(4); {
	case tail || place == 0:
		first = sectors - count
	case place == 1:
		first = 0
	}
	return first * sectorSize, min((first+count)*sectorSize, size)
}

// flip flips so many different bits, or all if there are fewer.
func flip(data []byte, count int, rng *rand.Rand) {
	for flipped := map[int]bool{}; len(flipped) < min(count, 8*len(data)); {
		if bit := rng.IntN(8 * len(data)); !flipped[bit] {
			flipped[bit] = true
			data[bit/8] ^= 1 << (bit % 8)
		}
	}
}

// strayBytes returns what lands at an offset of f by mistake. It comes from a file of the same
// sort if there is one, and often from the same offset, since that is the hardest to notice.
func (f storedFile) strayBytes(offset int, all []storedFile, rng *rand.Rand) []byte {
	sources := slices.DeleteFunc(slices.Clone(all), func(other storedFile) bool {
		return other.v != f.v || other.size() == 0 || other.name == f.name && f.size() <= sectorSize
	})
	alike := slices.DeleteFunc(slices.Clone(sources), func(other storedFile) bool { return path.Ext(other.name) != path.Ext(f.name) })
	if len(alike) > 0 {
		sources = alike
	}
	if len(sources) == 0 {
		return nil
	}
	source := sources[rng.IntN(len(sources))]
	data := source.durable()
	if source.name != f.name && offset < len(data) && rng.IntN(2) == 0 {
		return data[offset:]
	}
	sectors := (len(data) + sectorSize - 1) / sectorSize
	sector := rng.IntN(sectors)
	if source.name == f.name && sector*sectorSize == offset {
		sector = (sector + 1) % sectors
	}
	return data[sector*sectorSize:]
}

// overwrite replaces the durable bytes by as many others, and returns the range in which they differ.
func (f storedFile) overwrite(data []byte) (from, to int) {
	old := f.durable()
	if bytes.Equal(old, data) {
		return 0, 0
	}
	for to = len(data); old[to-1] == data[to-1]; {
		to--
	}
	for old[from] == data[from] {
		from++
	}
	for _, p := range f.parts {
		data = data[copy(p.data[:p.synced], data):]
	}
	return from, to
}

// truncate keeps a file's first object, even if nothing is left in it.
func (f storedFile) truncate(size int) {
	for i, p := range f.parts {
		kept := min(size, p.synced)
		p.data, p.synced, size = p.data[:kept:kept], kept, size-kept
		if kept == 0 && i > 0 {
			f.n.w.objects.remove(f.keys[i])
		}
	}
	for i, u := range f.v.unwritten {
		if u.inode == f.parts[0] {
			f.v.unwritten[i] = unwritten{u.inode, min(u.from, u.synced), min(u.to, u.synced)}
		}
	}
}

// remove takes the name away so that no power loss brings it back.
func (f storedFile) remove() {
	for _, key := range f.keys {
		f.n.w.objects.remove(key)
	}
	if f.keys != nil {
		return
	}
	dir, _ := f.findParent(f.name) // the file was just found there
	base := path.Base(f.name)
	delete(dir.entries, base)
	delete(dir.durable, base)
	for i, c := range dir.changes {
		if c.add == base {
			dir.changes[i].target = nil
		}
	}
}
