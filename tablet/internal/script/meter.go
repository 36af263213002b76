package script

import (
	"context"
	"fmt"
	"time"

	"go.starlark.net/starlark"
)

// What values are taken to need, in bytes. Each allows for a container's spare room,
// and for the small boxed values that it holds, which are not charged when made.
const (
	slotSize  = 64  // an element of a list or a tuple
	entrySize = 256 // an entry of a dict
	dictSize  = 640 // an empty dict
	cellSize  = 160
)

const (
	bytesPerStep = 256
	stepsPerLook = 1024 // at the clock and the context

	// maxValueDepth bounds the stack of whatever walks a value, and catches cycles.
	maxValueDepth = 64

	// vast is past any limit on memory, and far from overflowing.
	vast = 1 << 48
)

// A meter counts what the run on one row has used. Memory is not given back when a
// value becomes garbage, since nothing tells when that is.
type meter struct {
	ctx    context.Context
	limits Limits

	steps, memory int64
	began         time.Time
	nextLook      int64
}

// start leaves memory alone: the row has been charged to it.
func (m *meter) start() { m.steps, m.nextLook, m.began = 0, stepsPerLook, time.Now() }

// charge must come before the work that it is for.
func (m *meter) charge(steps, bytes int64) error {
	if m.memory += bytes; m.memory > m.limits.Memory {
		return m.noMemory()
	}
	if m.steps += steps + bytes/bytesPerStep; m.steps > m.limits.Steps {
		return fmt.Errorf("over the limit of %d steps", m.limits.Steps)
	}
	if m.steps < m.nextLook {
		return nil
	}
	m.nextLook = m.steps + stepsPerLook
	if time.Since(m.began) > m.limits.Time {
		return fmt.Errorf("over the time limit of %v", m.limits.Time)
	}
	return m.ctx.Err()
}

func (m *meter) noMemory() error {
	return fmt.Errorf("over the limit of %d bytes of memory", m.limits.Memory)
}

// refund gives back what was charged for a string beyond its length.
func (m *meter) refund(charged int64, result starlark.Value) {
	if s, ok := result.(starlark.String); ok {
		m.memory -= max(0, charged-int64(len(s)))
	}
}

// length returns how many items iterating over v would give, or 0 if that would fail.
func (m *meter) length(v starlark.Value) (n int64, _ error) {
	iterable, ok := v.(starlark.Iterable)
	if !ok {
		return 0, nil
	} else if known := starlark.Len(v); known >= 0 {
		return min(int64(known), vast), nil
	}
	for range starlark.Elements(iterable) {
		if err := m.charge(1, 0); err != nil {
			return 0, err
		}
		n++
	}
	return n, nil
}

// weigh charges the steps of hashing, comparing or printing values, and returns their
// size, of which their text is at most printFactor times. A part counts each time it
// is reached: a few lists that share each other can stand for a huge tree. The size
// must be within the limit on memory.
func (m *meter) weigh(values ...starlark.Value) (size int64, _ error) {
	for _, v := range values {
		if err := m.walk(v, 0, &size); err != nil {
			return 0, err
		}
	}
	return size, nil
}

// printFactor is for a byte that is printed as \xff.
const printFactor = 4

func (m *meter) walk(v starlark.Value, depth int, size *int64) error {
	if depth > maxValueDepth {
		return fmt.Errorf("a value contains itself, or is nested more than %d deep", maxValueDepth)
	}
	own := int64(16)
	switch v := v.(type) {
	case starlark.String, starlark.Bytes:
		own = 2 + int64(starlark.Len(v))
	case starlark.Float:
		own = 80 // 1e308 by %f
	case starlark.Int:
		if _, small := v.Int64(); !small {
			own = 128
		}
	case starlark.Callable:
		own += int64(len(v.Name()))
	}
	if *size += own; *size > m.limits.Memory {
		return m.noMemory()
	}
	if err := m.charge(1+own/bytesPerStep, 0); err != nil {
		return err
	}
	switch v := v.(type) {
	case *starlark.Dict:
		for key, value := range v.Entries() {
			if err := m.walk(key, depth+1, size); err != nil {
				return err
			} else if err := m.walk(value, depth+1, size); err != nil {
				return err
			}
		}
	case starlark.Iterable:
		for item := range starlark.Elements(v) {
			if err := m.walk(item, depth+1, size); err != nil {
				return err
			}
		}
	}
	return nil
}

// times multiplies two numbers that are not negative, and stops at vast.
func times(a, b int64) int64 {
	if b > 0 && a > vast/b {
		return vast
	}
	return a * b
}

// footprint returns the bytes in a copy of v that shares v's elements.
func footprint(v starlark.Value) int64 {
	switch v := v.(type) {
	case starlark.String, starlark.Bytes:
		return int64(starlark.Len(v))
	case *starlark.List, starlark.Tuple:
		return slotSize * int64(starlark.Len(v))
	case *starlark.Dict:
		return dictSize + entrySize*int64(v.Len())
	}
	return 0
}
