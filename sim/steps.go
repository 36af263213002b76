package sim

import "fmt"

// steps counts a node's steps, and holds the fault that awaits one of them.
type steps struct {
	taken  int
	at     int
	fault  func() bool
	struck chan struct{}
}

// Steps returns how many steps the node has taken, in all its lives. A step is a
// file operation, a send or a receive, each as one line of the trace.
//
// To crash an operation at every point, count its steps in one run, and then repeat
// that run with [Node.KillAfter] or [Node.PowerOffAfter] for each. Neither counting
// nor waiting changes a run, so all are the same up to the crash.
func (n *Node) Steps() int {
	n.w.mu.Lock()
	defer n.w.mu.Unlock()
	return n.steps.taken
}

// KillAfter arranges a [Node.Kill] for the moment when the given number of further
// steps have taken effect, before the node learns how the last one went. The channel
// is closed then. It replaces any such arrangement that is still waiting, and panics
// if steps is not positive.
func (n *Node) KillAfter(steps int) (struck <-chan struct{}) { return n.after(steps, n.Kill) }

// PowerOffAfter is [Node.KillAfter] with a [Node.PowerOff]. If the last step is a
// send, its bytes are lost with the power, whereas a kill usually lets them arrive.
func (n *Node) PowerOffAfter(steps int) (struck <-chan struct{}) { return n.after(steps, n.PowerOff) }

func (n *Node) after(steps int, fault func() bool) <-chan struct{} {
	if steps < 1 {
		panic(fmt.Sprintf("sim: a fault cannot come after %d steps", steps))
	}
	n.w.mu.Lock()
	defer n.w.mu.Unlock()
	s := &n.steps
	s.at, s.fault, s.struck = s.taken+steps, fault, make(chan struct{})
	return s.struck
}

// step is called with the world's lock held, once a step has taken effect. If that
// ends the caller's process, it lets go of the lock and never returns.
func (n *Node) step() {
	s := &n.steps
	if s.taken++; s.taken != s.at {
		return
	}
	fault := s.fault
	close(s.struck)
	n.w.mu.Unlock()
	defer n.w.mu.Lock()
	fault()
}
