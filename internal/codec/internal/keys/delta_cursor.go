package keys

import "math"

// A deltaCursor reads Prefix, Diff and IndexedDelta. To it, the first two are
// blocks of one run.
//
// When it moves off an end it goes on holding the key at that end, so that a seek
// can start from there.
type deltaCursor struct {
	block   *deltaBlock
	key     Key
	index   int // of key, or -1 before the first move
	run     int // of key
	next    int // the offset of the entry after key's
	shared  int // how much of key's row the last step left as it was
	valid   bool
	err     error
	trail   *trail // nil until the cursor goes backward
	buffers keyBuffers
}

func (c *deltaCursor) Key() *Key  { return &c.key }
func (c *deltaCursor) Index() int { return c.index }
func (c *deltaCursor) Err() error { return c.err }

func (c *deltaCursor) fail() bool {
	c.valid, c.err = false, ErrMalformed
	return false
}

func (c *deltaCursor) settle(valid bool) bool {
	c.valid = valid
	return valid
}

func (c *deltaCursor) First() bool { return c.settle(c.err == nil && c.jump(0)) }
func (c *deltaCursor) Next() bool  { return c.valid && c.step() }
func (c *deltaCursor) Prev() bool  { return c.settle(c.valid && c.index > 0 && c.back()) }

func (c *deltaCursor) Last() bool {
	last := c.block.lastRun()
	if c.err != nil || (c.index < 0 || c.run != last) && !c.jump(last) {
		return false
	}
	for c.index < c.block.count-1 {
		if !c.step() {
			return false
		}
	}
	return c.settle(true)
}

func (c *deltaCursor) NextRow() bool {
	if !c.valid {
		return false
	}
	b := c.block
	for {
		// A restart does not say whether its row is new.
		if b.encoding == IndexedDelta && c.next < len(b.entries) && b.entries[c.next]&isRestart != 0 {
			return c.seekPastRow()
		}
		if !c.step() {
			return false
		}
		if c.shared != sameRow {
			return true
		}
	}
}

// seekPastRow also spares a wide row's later runs from being decoded.
func (c *deltaCursor) seekPastRow() bool {
	var buffer [len(c.buffers.row)]byte
	row, from := append(append(buffer[:0], c.key.Row...), 0), c.index
	if !c.Seek(&Key{Row: row, Timestamp: math.MaxInt64, Sequence: math.MaxUint64}) {
		return false
	}
	return c.index > from || c.fail()
}

func (c *deltaCursor) Seek(k *Key) bool { return c.settle(c.err == nil && c.seek(k)) }

func (c *deltaCursor) SeekBefore(k *Key) bool {
	found := c.Seek(k)
	if c.err != nil || found && !c.Prev() {
		return false
	}
	if Compare(&c.key, k) >= 0 { // a reverse scan would never end
		return c.fail()
	}
	return c.settle(true)
}

func (c *deltaCursor) seek(k *Key) bool {
	b := c.block
	if c.index < 0 {
		return c.jump(b.runOfKey(k, 0)) && c.scan(k)
	}
	order := Compare(&c.key, k)
	if order < 0 && c.run < b.lastRun() && !b.beginsAfter(c.run+1, k) {
		return c.jump(b.runOfKey(k, c.run+1)) && c.scan(k)
	}
	for order > 0 && c.index > 0 {
		if b.encoding == IndexedDelta && !c.trail.reaches(c.index) {
			return c.jump(b.runOfKey(k, 0)) && c.scan(k)
		}
		if !c.back() {
			return false
		}
		order = Compare(&c.key, k)
	}
	return order >= 0 || c.step() && c.scan(k)
}

// scan steps until the key is at least k.
func (c *deltaCursor) scan(k *Key) bool {
	for {
		row := c.key.Row
		match := sharedLen(row, k.Row)
		if match == len(k.Row) && match == len(row) {
			for c.shared = sameRow; c.shared == sameRow; {
				if compareInRow(&c.key, k) >= 0 {
					return true
				}
				if !c.step() {
					return false
				}
			}
			continue
		}
		if match == len(k.Row) || match < len(row) && row[match] > k.Row[match] {
			return true
		}
		// A row that keeps the byte at which this one falls short of k's falls short too.
		for c.shared = sameRow; c.shared > match; {
			if !c.step() {
				return false
			}
		}
	}
}

// jump moves to the first key of a run.
func (c *deltaCursor) jump(run int) bool {
	b := c.block
	if run == 0 {
		c.key.set(&b.first)
		c.index, c.run, c.next = 0, 0, 0
		return true
	}
	at, index := b.restart(run)
	if index < 1 || index >= b.count || uint(at) >= uint(len(b.entries)) || b.entries[at]&isRestart == 0 {
		return c.fail()
	}
	c.index, c.run, c.next = index-1, run-1, at
	return c.step()
}

// step decodes the next key, if there is one.
func (c *deltaCursor) step() bool {
	b := c.block
	if c.index+1 >= b.count {
		return c.settle(false)
	}
	var next int
	switch {
	case b.encoding == Prefix:
		next, c.shared = applyPrefix(&c.key, b.entries, c.next)
	case c.next < len(b.entries) && b.entries[c.next] < isRestart:
		next, c.shared = applyDiff(&c.key, b.entries, c.next)
	default:
		next = c.enterRun()
	}
	if next == bad {
		return c.fail()
	}
	c.next = next
	c.index++
	return true
}

// enterRun decodes the next entry, which must be the one that the next restart
// points to, and returns the offset after it.
func (c *deltaCursor) enterRun() int {
	b := c.block
	if c.run == b.lastRun() {
		return bad
	}
	if at, index := b.restart(c.run + 1); at != c.next || index != c.index+1 {
		return bad
	}
	c.key.set(&b.first)
	c.run++
	c.shared = 0
	next, _ := applyDiff(&c.key, b.entries, c.next)
	return next
}
