package keys

import (
	"bytes"
	"encoding/binary"
	"sort"
)

// Prefix, Diff and IndexedDelta store the first key whole, and an entry for each
// of the others, whose base is the key before it.
//
//	Prefix:       keys | first key | prefix entry ...
//	Diff:         keys | first key | diff entry ...
//	IndexedDelta: keys | restarts | first key | diff entry ... | restart ...
//	first key:    length | row | length | family | length | qualifier |
//	              kind (1) | ±timestamp | sequence
//	restart:      offset among the entries (4) | ordinal (4)
//
// A restart points to an entry that has the flag isRestart, where decoding can
// begin. Its base is the first key rather than nothing, which spares it the prefix
// that the whole block shares and the high bytes of its numbers. The keys from one
// restart up to the next are a run, and the first key begins run 0.
const (
	restartSize = 8

	// A run ends when it is this many times as large as what a restart would add.
	// So the index costs at most 5% whatever the keys, as no fixed interval could.
	runPerRestartByte = 20
	// Trying a restart means encoding a key twice, so only some keys are tried.
	restartStride = 4
)

type deltaWriter struct {
	encoding Encoding
	count    int
	first    Key
	last     Key
	whole    []byte // first, encoded
	entries  []byte
	restarts []byte
	runStart int // the offset after the latest restart's entry
}

func (w *deltaWriter) Add(k *Key) {
	switch at := len(w.entries); {
	case w.count == 0:
		w.first.set(k)
		w.whole = appendNumbers(appendSized(appendSized(appendSized(w.whole, k.Row), k.Family), k.Qualifier), k)
	case w.encoding == Prefix:
		w.entries = appendPrefix(w.entries, &w.last, k)
	default:
		w.entries = appendDiff(w.entries, &w.last, k)
		if w.encoding == IndexedDelta && w.count%restartStride == 0 {
			w.tryRestart(k, at)
		}
	}
	w.last.set(k)
	w.count++
}

// tryRestart makes a restart of the last entry, which is k's and begins at the
// offset given, if the run has paid for one.
func (w *deltaWriter) tryRestart(k *Key, at int) {
	budget := (at-w.runStart)/runPerRestartByte - restartSize
	if budget < 0 {
		return
	}
	end := len(w.entries)
	w.entries = appendDiff(w.entries, &w.first, k)
	restart := w.entries[end:]
	if len(restart)-(end-at) > budget {
		w.entries = w.entries[:end]
		return
	}
	restart[0] |= isRestart
	w.entries = append(w.entries[:at], restart...)
	w.restarts = binary.LittleEndian.AppendUint32(w.restarts, uint32(at))
	w.restarts = binary.LittleEndian.AppendUint32(w.restarts, uint32(w.count))
	w.runStart = len(w.entries)
}

func (w *deltaWriter) Size() int {
	if w.count == 0 {
		return 0
	}
	size := uvarintLen(uint64(w.count)) + len(w.whole) + len(w.entries)
	if w.encoding == IndexedDelta {
		size += uvarintLen(uint64(len(w.restarts)/restartSize)) + len(w.restarts)
	}
	return size
}

func (w *deltaWriter) Finish(dst []byte) []byte {
	dst = binary.AppendUvarint(dst, uint64(w.count))
	if w.encoding == IndexedDelta {
		dst = binary.AppendUvarint(dst, uint64(len(w.restarts)/restartSize))
	}
	dst = append(append(append(dst, w.whole...), w.entries...), w.restarts...)
	w.count, w.runStart = 0, 0
	w.whole, w.entries, w.restarts = w.whole[:0], w.entries[:0], w.restarts[:0]
	return dst
}

type deltaBlock struct {
	encoding Encoding
	count    int
	first    Key
	entries  []byte
	restarts []byte

	// The restarts lie far apart, so that a search of them waits for memory at every step.
	// These narrow it first. Sample i is the rank of the row that begins run (i+1)*stride.
	samples []uint64
	stride  int
}

const fewRuns, maxSamples = 4, 32

// rank orders the rows from a block's first on, by how many bytes of it they share and by
// their next six. Rows of one rank may be in any order.
func rank(shared uint64, rest []byte) uint64 {
	const most = 1<<16 - 1
	if shared >= most {
		return 0
	}
	var next [8]byte
	copy(next[2:], rest)
	return (most-shared)<<48 | binary.BigEndian.Uint64(next[:])
}

// sample takes malformed restarts as they come, since it is decoding that reports those.
func (b *deltaBlock) sample() {
	b.stride = (b.lastRun() + maxSamples - 1) / maxSamples
	b.samples = make([]uint64, b.lastRun()/b.stride)
	for i := range b.samples {
		at, _ := b.restart((i + 1) * b.stride)
		shared, rest := uint64(len(b.first.Row)), []byte(nil)
		if flags, at := byteAt(b.entries, at); flags&hasRow != 0 {
			shared, at = uvarint(b.entries, at)
			rest, _ = sized(b.entries, at)
		}
		b.samples[i] = rank(shared, rest)
	}
}

func openDelta(e Encoding, data []byte) (Block, error) {
	b := &deltaBlock{encoding: e}
	count, at := uvarint(data, 0)
	var restarts uint64
	if e == IndexedDelta {
		restarts, at = uvarint(data, at)
	}
	b.first.Row, at = sized(data, at)
	b.first.Family, at = sized(data, at)
	b.first.Qualifier, at = sized(data, at)
	at = readNumbers(&b.first, data, at)
	if at == bad || restarts > uint64(len(data)-at)/restartSize {
		return nil, ErrMalformed
	}
	end := len(data) - int(restarts)*restartSize
	b.entries, b.restarts = data[at:end], data[end:]
	if count == 0 || count-1 > uint64(len(b.entries)) {
		return nil, ErrMalformed
	}
	if b.count = int(count); b.lastRun() > fewRuns {
		b.sample()
	}
	return b, nil
}

func (b *deltaBlock) Len() int { return b.count }

func (b *deltaBlock) Cursor() Cursor { return b.Reuse(nil) }

func (b *deltaBlock) Reuse(old Cursor) Cursor {
	c, ok := old.(*deltaCursor)
	if !ok {
		c = new(deltaCursor)
	}
	*c = deltaCursor{}
	c.block, c.index = b, -1
	c.buffers.lend(&c.key)
	return c
}

func (b *deltaBlock) lastRun() int { return len(b.restarts) / restartSize }

// restart says where a run other than run 0 begins.
func (b *deltaBlock) restart(run int) (at, index int) {
	r := b.restarts[(run-1)*restartSize:]
	return int(binary.LittleEndian.Uint32(r)), int(binary.LittleEndian.Uint32(r[4:]))
}

// beginsAfter reports whether a run other than run 0 has only keys greater than k.
func (b *deltaBlock) beginsAfter(run int, k *Key) bool {
	at, _ := b.restart(run)
	return compareDiff(&b.first, b.entries, at, k) > 0
}

// runOfKey returns the run in which k belongs, which is known to be from or later.
func (b *deltaBlock) runOfKey(k *Key, from int) int {
	to := b.lastRun()
	if b.samples != nil && bytes.Compare(k.Row, b.first.Row) >= 0 {
		shared := sharedLen(k.Row, b.first.Row)
		own, before := rank(uint64(shared), k.Row[shared:]), 0
		for i, sample := range b.samples {
			if sample > own {
				to = max(from, (i+1)*b.stride-1)
				break
			} else if sample < own {
				before = i + 1
			}
		}
		from = max(from, before*b.stride)
	}
	return from + sort.Search(to-from, func(i int) bool { return b.beginsAfter(from+i+1, k) })
}

func (b *deltaBlock) runOfIndex(index int) int {
	return sort.Search(b.lastRun(), func(i int) bool {
		_, begins := b.restart(i + 1)
		return begins > index
	})
}
