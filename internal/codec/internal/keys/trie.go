package keys

// Trie stores each distinct row, family and qualifier once, in three trees, and a
// cell for each key. Cells have one width, so the cells of a row can be searched by
// halves, and the cell of an ordinal needs no index.
//
//	block:  keys | field × 6 | layout × 3 | rows | families | qualifiers | cell ... | padding (8)
//	field:  width (1) | minimum
//	layout: size | width of a depth (1) | width of an ordinal or a distance (1)
//	cell:   family | qualifier | kind | timestamp | sequence
//
// The fields are the five of a cell, and then the number of keys in a row, which is
// in the row's node. Each is stored as its distance from the block's minimum, in as
// few bytes as the greatest needs, and so in none if it never varies. The minimum
// timestamp is in two's complement. A family or a qualifier is the offset of its
// node in its tree. The padding lets any integer be read with one load of 8 bytes.
const (
	familyField = iota
	qualifierField
	kindField
	timestampField
	sequenceField
	rowKeysField
	fieldCount

	cellFields = rowKeysField
	padding    = 8
)

type field struct {
	at      int // in a cell or a row's node
	mask    uint64
	minimum uint64
}

func (f *field) read(data []byte, at int) uint64 { return f.minimum + fixed(data, at+f.at, f.mask) }

type trieBlock struct {
	count                      int
	fields                     [fieldCount]field
	cellWidth                  int
	cells                      []byte // and the padding
	rows, families, qualifiers tree
}

func openTrie(data []byte) (Block, error) {
	b := &trieBlock{}
	count, at := uvarint(data, 0)
	var widths [fieldCount]int
	for i := range b.fields {
		widths[i], at = readWidth(data, at, 8)
		b.fields[i].mask = maskOf(widths[i])
		b.fields[i].minimum, at = uvarint(data, at)
		if i < cellFields {
			b.fields[i].at = b.cellWidth
			b.cellWidth += widths[i]
		}
	}
	trees := [...]*tree{&b.rows, &b.families, &b.qualifiers}
	for _, t := range trees {
		at = t.readLayout(data, at)
	}
	if at == bad || count == 0 || count > uint64(len(data)) {
		return nil, ErrMalformed
	}
	b.count = int(count)
	if at+b.rows.size+b.families.size+b.qualifiers.size+b.count*b.cellWidth+padding != len(data) {
		return nil, ErrMalformed
	}
	for _, t := range trees {
		t.data = data[at:]
		at += t.size
	}
	b.cells = data[at:]

	terminal := b.rows.lengths[1]
	b.fields[rowKeysField].at = terminal
	b.rows.lengths = [2]int{b.rows.linkAt, terminal + widths[rowKeysField]}
	return b, nil
}

func readWidth(data []byte, at, most int) (width, next int) {
	b, at := byteAt(data, at)
	if int(b) > most {
		return 0, bad
	}
	return int(b), at
}

// readLayout sets t up as a tree in which every node has a link.
func (t *tree) readLayout(data []byte, at int) (next int) {
	size, at := uvarint(data, at)
	depthWidth, at := readWidth(data, at, 4)
	linkWidth, at := readWidth(data, at, 4)
	if size > uint64(len(data)) {
		return bad
	}
	t.size, t.depthMask, t.linkMask, t.linkAt = int(size), maskOf(depthWidth), maskOf(linkWidth), 1+depthWidth
	t.lengths = [2]int{t.linkAt + linkWidth, t.linkAt + linkWidth}
	return at
}

func (b *trieBlock) Len() int { return b.count }

func (b *trieBlock) Cursor() Cursor { return b.Reuse(nil) }

func (b *trieBlock) Reuse(old Cursor) Cursor {
	c, ok := old.(*trieCursor)
	if !ok {
		c = new(trieCursor)
	}
	*c = trieCursor{block: b, family: bad, qualifier: bad}
	c.buffers.lend(&c.key)
	return c
}

// searchCells returns the first ordinal in [from, to) whose cell is at least k's,
// or to. Its family and qualifier are given as offsets.
func (b *trieBlock) searchCells(from, to int, family, qualifier uint64, k *Key) int {
	// Most columns have one version or few, and a search by column alone needs no
	// branch that a processor could guess wrong.
	families, qualifiers := b.fields[familyField], b.fields[qualifierField]
	column := int64(family<<32 + qualifier)
	for n := to - from; n > 1; n -= n / 2 {
		at := (from + n/2 - 1) * b.cellWidth
		less := (int64(families.read(b.cells, at)<<32+qualifiers.read(b.cells, at)) - column) >> 63
		from += n / 2 & int(less)
	}
	if !b.cellIsLess(from*b.cellWidth, family, qualifier, k) {
		return from
	}
	// Among the versions, strides that double cost little if there are few.
	for from, stride := from+1, 1; ; stride = min(2*stride, b.count) {
		if from == to {
			return from
		}
		middle := min(from+stride-1, int(uint(from+to)/2))
		if b.cellIsLess(middle*b.cellWidth, family, qualifier, k) {
			from = middle + 1
		} else {
			to = middle
		}
	}
}

func (b *trieBlock) cellIsLess(at int, family, qualifier uint64, k *Key) bool {
	if v := b.fields[familyField].read(b.cells, at); v != family {
		return v < family
	}
	if v := b.fields[qualifierField].read(b.cells, at); v != qualifier {
		return v < qualifier
	}
	if v := uint8(b.fields[kindField].read(b.cells, at)); v != k.Kind {
		return v < k.Kind
	}
	if v := int64(b.fields[timestampField].read(b.cells, at)); v != k.Timestamp {
		return v > k.Timestamp
	}
	return b.fields[sequenceField].read(b.cells, at) > k.Sequence
}
