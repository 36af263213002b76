// Package history records what clients did to rows, and decides whether one
// correct row could have given those answers.
package history

import (
	"fmt"
	"sync"
	"time"
)

// State is the newest value of each column of a row. Empty means no cell.
type State struct {
	Left, Right string
	Counter     int64 // increments are positive, so 0 means no cell
}

func (s State) String() string {
	if s == (State{}) {
		return "an empty row"
	}
	return fmt.Sprintf("{left %q, right %q, counter %d}", s.Left, s.Right, s.Counter)
}

// A Kind is a sort of operation.
type Kind int

// The kinds.
const (
	Read        Kind = iota // gives Seen
	SetBoth                 // to Value, atomically
	SetLeft                 // to Value
	DeleteLeft              // the column
	DeletePair              // the family of left and right
	DeleteRow               // everything
	Increment               // by Delta; gives Sum
	SwapIfEqual             // is SetBoth if left is Expect; gives Swapped
)

// An Outcome is what a client learned about its operation.
type Outcome int

// The outcomes.
const (
	Unknown Outcome = iota // it may take effect at any time after the call, or never
	Done
	Refused // it had no effect
)

// An Op is one operation on one row.
type Op struct {
	Client string
	Row    string
	Kind   Kind
	Value  string
	Expect string
	Delta  int64

	Outcome Outcome
	Seen    State
	Sum     int64
	Swapped bool

	Call, Return Moment
	Final        bool // a read after the last restart
}

// A Moment is a point in a history. Order tells apart those at one virtual time.
type Moment struct {
	Order int64
	Time  time.Duration
}

// step returns the row after op, and whether op's answer is right for the row before.
func (op *Op) step(s State) (State, bool) {
	right := true
	switch op.Kind {
	case Read:
		right = op.Seen == s
	case SetBoth:
		s.Left, s.Right = op.Value, op.Value
	case SetLeft:
		s.Left = op.Value
	case DeleteLeft:
		s.Left = ""
	case DeletePair:
		s.Left, s.Right = "", ""
	case DeleteRow:
		s = State{}
	case Increment:
		s.Counter += op.Delta
		right = op.Sum == s.Counter
	case SwapIfEqual:
		equal := s.Left == op.Expect
		if right = op.Swapped == equal; equal {
			s.Left, s.Right = op.Value, op.Value
		}
	}
	return s, right || op.Outcome == Unknown
}

func (op *Op) String() string {
	var what string
	switch op.Kind {
	case Read:
		what = fmt.Sprintf("read %v", op.Seen)
	case SetBoth:
		what = fmt.Sprintf("set left and right to %q", op.Value)
	case SetLeft:
		what = fmt.Sprintf("set left to %q", op.Value)
	case DeleteLeft:
		what = "deleted left"
	case DeletePair:
		what = "deleted left and right"
	case DeleteRow:
		what = "deleted the row"
	case Increment:
		what = fmt.Sprintf("added %d", op.Delta)
		if op.Outcome == Done {
			what += fmt.Sprintf(" and got %d", op.Sum)
		}
	case SwapIfEqual:
		what = fmt.Sprintf("swapped left %q for %q", op.Expect, op.Value)
		if op.Outcome == Done && !op.Swapped {
			what = fmt.Sprintf("was told that left is not %q", op.Expect)
		}
	}
	if op.Outcome == Unknown {
		return fmt.Sprintf("%s perhaps %s after %.3fs", op.Client, what, op.Call.Time.Seconds())
	}
	return fmt.Sprintf("%s %s at %.3fs", op.Client, what, op.Return.Time.Seconds())
}

// A Log collects the operations of many clients. It outlives them, so an
// operation whose client is killed stays in it as unknown.
type Log struct {
	mu    sync.Mutex
	order int64
	ops   []*Op
}

// Mark returns a moment after all earlier ones.
func (l *Log) Mark(now time.Duration) Moment {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.order++
	return Moment{l.order, now}
}

// Add records op, and returns a function that replaces it once more is known.
func (l *Log) Add(op Op) (update func(Op)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.ops = append(l.ops, &op)
	return func(known Op) {
		l.mu.Lock()
		defer l.mu.Unlock()
		op = known
	}
}

// Ops returns the history. The clients must have stopped.
func (l *Log) Ops() []*Op {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.ops
}
