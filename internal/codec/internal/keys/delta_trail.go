package keys

// A trail lets a deltaCursor go backward. For each step from the start of one run,
// it holds a diff entry that undoes the step. It is laid once, as far as it is
// needed, so a walk backward costs a constant for each key, however long the keys
// and the run. The bytes that the steps remove are bytes that earlier steps added,
// so the entries are about as large as the run.
type trail struct {
	run     int
	from    int // the ordinal of the run's first key
	steps   []trailStep
	entries []byte

	// What the cursor held after the last of the steps.
	endKey  Key
	endRun  int
	endNext int
}

// A trailStep has the offset of the entry that made a step, in the block, and of
// the one that undoes it, in the trail.
type trailStep struct{ forward, backward uint32 }

// reaches reports whether the trail has the step that arrives at an ordinal.
func (t *trail) reaches(index int) bool {
	return t != nil && index > t.from && index <= t.from+len(t.steps)
}

// back moves to the key before, which must exist.
func (c *deltaCursor) back() bool {
	if !c.trail.reaches(c.index) && !c.layTrail() {
		return false
	}
	t := c.trail
	c.index--
	step := t.steps[c.index-t.from]
	c.run, c.next = t.run, int(step.forward)
	if next, _ := applyDiff(&c.key, t.entries, int(step.backward)); next == bad {
		return c.fail()
	}
	return true
}

// layTrail makes the trail reach the cursor, which ends where it began.
func (c *deltaCursor) layTrail() bool {
	if c.trail == nil {
		c.trail = &trail{run: -1}
	}
	t, goal := c.trail, c.index
	if run := c.block.runOfIndex(goal - 1); run == t.run {
		c.key.set(&t.endKey)
		c.index, c.run, c.next = t.from+len(t.steps), t.endRun, t.endNext
	} else {
		if !c.jump(run) {
			return false
		}
		t.run, t.from, t.steps, t.entries = run, c.index, t.steps[:0], t.entries[:0]
		t.endKey.set(&c.key)
	}
	for c.index < goal && c.run == t.run {
		t.steps = append(t.steps, trailStep{uint32(c.next), uint32(len(t.entries))})
		if !c.step() {
			return false
		}
		t.entries = appendDiff(t.entries, &c.key, &t.endKey)
		t.endKey.set(&c.key)
	}
	t.endRun, t.endNext = c.run, c.next
	return t.reaches(goal) || c.fail()
}
