package keys

import (
	"bytes"
	"encoding/binary"
	"math"
)

// An entry gives a key in terms of another, its base. A prefix entry has every
// field. A diff entry has those that differ from the base's, with a flag for each,
// and its numbers are differences, which wrap around.
//
//	prefix entry: row | family | qualifier | kind (1) | ±timestamp | sequence
//	diff entry:   flags (1) | row | family | qualifier | kind (1) | ±timestamp | ±sequence
//	row, family, qualifier: bytes shared with the base's | length of the rest | rest
const (
	hasRow = 1 << iota
	hasFamily
	hasQualifier
	hasKind
	hasTimestamp
	hasSequence
	isRestart // the base is the first key of the block, and not the key before
)

// sameRow is the count of shared bytes when an entry keeps its base's row.
const sameRow = math.MaxInt

func appendPart(b, part []byte, shared int) []byte {
	return appendSized(binary.AppendUvarint(b, uint64(shared)), part[shared:])
}

func appendPrefix(b []byte, base, k *Key) []byte {
	b = appendPart(b, k.Row, sharedLen(base.Row, k.Row))
	b = appendPart(b, k.Family, sharedLen(base.Family, k.Family))
	b = appendPart(b, k.Qualifier, sharedLen(base.Qualifier, k.Qualifier))
	return appendNumbers(b, k)
}

func appendNumbers(b []byte, k *Key) []byte {
	return binary.AppendUvarint(binary.AppendVarint(append(b, k.Kind), k.Timestamp), k.Sequence)
}

func appendDiff(b []byte, base, k *Key) []byte {
	flags := len(b)
	b = append(b, 0)
	if !bytes.Equal(base.Row, k.Row) {
		b[flags] |= hasRow
		b = appendPart(b, k.Row, sharedLen(base.Row, k.Row))
	}
	if !bytes.Equal(base.Family, k.Family) {
		b[flags] |= hasFamily
		b = appendPart(b, k.Family, sharedLen(base.Family, k.Family))
	}
	if !bytes.Equal(base.Qualifier, k.Qualifier) {
		b[flags] |= hasQualifier
		b = appendPart(b, k.Qualifier, sharedLen(base.Qualifier, k.Qualifier))
	}
	if base.Kind != k.Kind {
		b[flags] |= hasKind
		b = append(b, k.Kind)
	}
	if base.Timestamp != k.Timestamp {
		b[flags] |= hasTimestamp
		b = binary.AppendVarint(b, k.Timestamp-base.Timestamp)
	}
	if base.Sequence != k.Sequence {
		b[flags] |= hasSequence
		b = binary.AppendVarint(b, int64(k.Sequence-base.Sequence))
	}
	return b
}

// applyPart decodes over *part, which holds the base's. It returns the offset
// after what it read, and the count of shared bytes.
func applyPart(part *[]byte, data []byte, at int) (next, shared int) {
	// Usually both lengths take a byte, and three moves do the rest. A move of
	// more than 16 bytes would be compiled to a call.
	const short = 48
	if at != bad && at+2+short <= len(data) {
		entry, p := (*[2 + short]byte)(data[at:]), *part
		if keep, n := int(entry[0]), int(entry[1]); keep < 0x80 && n <= short && keep <= len(p) && keep+short <= cap(p) {
			to := (*[short]byte)(p[keep : keep+short])
			*(*[16]byte)(to[0:]) = [16]byte(entry[2:])
			*(*[16]byte)(to[16:]) = [16]byte(entry[18:])
			*(*[16]byte)(to[32:]) = [16]byte(entry[34:])
			*part = (*part)[:keep+n]
			return at + 2 + n, keep
		}
	}
	keep, at := uvarint(data, at)
	n, at := uvarint(data, at)
	if at == bad || keep > uint64(len(*part)) || n > uint64(len(data)-at) {
		return bad, 0
	}
	*part = splice(*part, int(keep), data[at:], int(n))
	return at + int(n), int(keep)
}

// applyPrefix decodes over k, which holds the base. It returns the offset after
// the entry, and how much of the row is shared.
func applyPrefix(k *Key, data []byte, at int) (next, shared int) {
	before := len(k.Row)
	at, shared = applyPart(&k.Row, data, at)
	if shared == before && shared == len(k.Row) {
		shared = sameRow
	}
	at, _ = applyPart(&k.Family, data, at)
	at, _ = applyPart(&k.Qualifier, data, at)
	return readNumbers(k, data, at), shared
}

func readNumbers(k *Key, data []byte, at int) int {
	k.Kind, at = byteAt(data, at)
	timestamp, at := uvarint(data, at)
	k.Timestamp = unzigzag(timestamp)
	k.Sequence, at = uvarint(data, at)
	return at
}

// applyDiff is applyPrefix for a diff entry.
func applyDiff(k *Key, data []byte, at int) (next, shared int) {
	flags, at := byteAt(data, at)
	shared = sameRow
	if flags&hasRow != 0 {
		at, shared = applyPart(&k.Row, data, at)
	}
	if flags&hasFamily != 0 {
		at, _ = applyPart(&k.Family, data, at)
	}
	if flags&hasQualifier != 0 {
		at, _ = applyPart(&k.Qualifier, data, at)
	}
	if flags&hasKind != 0 {
		k.Kind, at = byteAt(data, at)
	}
	var v uint64
	if flags&hasTimestamp != 0 {
		v, at = uvarint(data, at)
		k.Timestamp += unzigzag(v)
	}
	if flags&hasSequence != 0 {
		v, at = uvarint(data, at)
		k.Sequence += uint64(unzigzag(v))
	}
	return at, shared
}

// compareDiff compares the key of a diff entry with k, without building it. For
// a malformed entry the answer is arbitrary: it is decoding that reports those.
func compareDiff(base *Key, data []byte, at int, k *Key) int {
	flags, at := byteAt(data, at)
	order, at := comparePart(flags&hasRow != 0, base.Row, data, at, k.Row)
	if order == 0 {
		order, at = comparePart(flags&hasFamily != 0, base.Family, data, at, k.Family)
	}
	if order == 0 {
		order, at = comparePart(flags&hasQualifier != 0, base.Qualifier, data, at, k.Qualifier)
	}
	if order != 0 {
		return order
	}
	entry := Key{Kind: base.Kind, Timestamp: base.Timestamp, Sequence: base.Sequence}
	if flags&hasKind != 0 {
		entry.Kind, at = byteAt(data, at)
	}
	var v uint64
	if flags&hasTimestamp != 0 {
		v, at = uvarint(data, at)
		entry.Timestamp += unzigzag(v)
	}
	if flags&hasSequence != 0 {
		v, _ = uvarint(data, at)
		entry.Sequence += uint64(unzigzag(v))
	}
	return compareInRow(&entry, &Key{Kind: k.Kind, Timestamp: k.Timestamp, Sequence: k.Sequence})
}

func comparePart(present bool, base, data []byte, at int, part []byte) (order, next int) {
	if !present {
		return bytes.Compare(base, part), at
	}
	shared, at := uvarint(data, at)
	rest, at := sized(data, at)
	base = base[:min(shared, uint64(len(base)))]
	if order := bytes.Compare(base, part[:min(len(base), len(part))]); order != 0 {
		return order, at
	}
	return bytes.Compare(rest, part[len(base):]), at
}
