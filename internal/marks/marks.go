// Package marks carries assertions from the code that makes them to whoever listens.
// With nobody listening a mark costs one load, and its maker cannot tell whether anybody is.
package marks

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
)

// A Mark says that the point of that name was reached.
type Mark struct {
	Name   string
	Broken bool // and that what should hold there did not
}

var (
	mu        sync.Mutex
	declared  = map[string]bool{}
	listeners atomic.Pointer[[]*func(Mark)]
)

// Declare makes a name known. An expected one is missed if it is never reached.
func Declare(name string, expected bool) {
	mu.Lock()
	defer mu.Unlock()
	declared[name] = declared[name] || expected
}

// Declared returns whether each known name is expected.
func Declared() map[string]bool {
	mu.Lock()
	defer mu.Unlock()
	return maps.Clone(declared)
}

// Make tells the listeners of m.
func Make(m Mark) {
	if all := listeners.Load(); all != nil {
		for _, f := range *all {
			(*f)(m)
		}
	}
}

// Listen sends the process's marks to f, until stop is called.
func Listen(f func(Mark)) (stop func()) {
	change(func(all []*func(Mark)) []*func(Mark) { return append(all, &f) })
	return func() {
		change(func(all []*func(Mark)) []*func(Mark) {
			return slices.DeleteFunc(all, func(other *func(Mark)) bool { return other == &f })
		})
	}
}

func change(edit func([]*func(Mark)) []*func(Mark)) {
	mu.Lock()
	defer mu.Unlock()
	var all []*func(Mark)
	if old := listeners.Load(); old != nil {
		all = slices.Clone(*old)
	}
	listeners.Store(new(edit(all)))
}
