package sim

import (
	"context"
	"fmt"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/kilnsim/kiln/internal/marks"
	"github.com/kilnsim/kiln/sim/internal/baton"
)

// A Breach is the first time in a run that an assertion of package expect did not hold.
type Breach struct {
	Name  string
	Node  string // empty outside any node
	At    time.Duration
	Stack string
}

func (b Breach) String() string {
	return strings.TrimSpace(fmt.Sprintf("%s broke the assertion %q at %v", b.Node, b.Name, b.At))
}

// assertions is what the world has heard of them.
type assertions struct {
	reached  map[string]int
	last     map[string]*Node
	awaited  map[string][]chan *Node
	breaches []Breach
}

func newAssertions() assertions {
	a := assertions{reached: map[string]int{}, last: map[string]*Node{}, awaited: map[string][]chan *Node{}}
	for name, expected := range marks.Declared() {
		if expected {
			a.reached[name] = 0
		}
	}
	return a
}

func (w *World) hear(m marks.Mark) {
	if !baton.Inside() {
		return // from a test that runs beside the simulation
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	a, node := &w.assertions, ""
	a.reached[m.Name]++
	if p := w.procs[baton.Current()]; p != nil {
		node, a.last[m.Name] = p.name, p.Node
		for _, waiter := range a.awaited[m.Name] {
			waiter <- p.Node
		}
		delete(a.awaited, m.Name)
	}
	if m.Broken && !slices.ContainsFunc(a.breaches, func(b Breach) bool { return b.Name == m.Name }) {
		a.breaches = append(a.breaches, Breach{m.Name, node, w.Now(), stackBelow(string(debug.Stack()), "/marks.go:")})
	}
}

// LastToReach returns the node that last reached the named point of package expect, or
// nil. With a point where a node takes on a role, that is the role's holder.
func (w *World) LastToReach(point string) *Node {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.assertions.last[point]
}

// NextToReach waits for a node to reach the named point, and returns it before any
// virtual time has passed. It returns nil if ctx ends first.
func (w *World) NextToReach(ctx context.Context, point string) *Node {
	waiter := make(chan *Node, 1)
	w.mu.Lock()
	w.assertions.awaited[point] = append(w.assertions.awaited[point], waiter)
	w.mu.Unlock()
	select {
	case n := <-waiter:
		return n
	case <-ctx.Done():
		return nil
	}
}
