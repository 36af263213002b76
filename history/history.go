// Package history records what clients asked and were told, and decides whether
// one correct copy of the data, taking one operation at a time, could have given
// those answers. That property is linearizability.
//
// A [Recorder] collects the operations, a [Model] says what correct means, and
// [Model.Check] searches for an order with porcupine.
package history

import (
	"fmt"
	"slices"
	"sync"
	"time"
)

// An Outcome is what a client learned about its operation.
type Outcome int

// The outcomes.
const (
	Unknown Outcome = iota // it may take effect at any time after the call, or never
	Done                   // it took effect once, between the call and the return
	Refused                // it had no effect, and never will
)

// A Moment is a point in a history.
type Moment struct {
	Order int64         // what the check goes by
	Time  time.Duration // for people to read
}

// An Op is one operation, with an input of type I and an output of type O.
type Op[I, O any] struct {
	Client  string
	Input   I
	Output  O // only if it is Done
	Outcome Outcome
	Call    Moment
	Return  Moment // unless it is Unknown
}

func (op Op[I, O]) String() string {
	asked := fmt.Sprintf("%s's %+v", op.Client, op.Input)
	switch op.Outcome {
	case Done:
		return fmt.Sprintf("%s returned %s at %.3fs", asked, show(op.Output), op.Return.Time.Seconds())
	case Refused:
		return fmt.Sprintf("%s was refused at %.3fs", asked, op.Return.Time.Seconds())
	default:
		return fmt.Sprintf("%s got no answer after %.3fs", asked, op.Call.Time.Seconds())
	}
}

// show quotes a string, which may be empty.
func show[T any](value T) string {
	if s, ok := any(value).(string); ok {
		return fmt.Sprintf("%q", s)
	}
	return fmt.Sprintf("%+v", value)
}

// A Recorder collects the operations of many clients, and is safe for concurrent
// use. Make it outside the clients' actors, so that it outlives them.
type Recorder[I, O any] struct {
	now func() time.Duration

	// In a simulation nobody blocks while holding mu, so no kill leaves it locked.
	mu    sync.Mutex
	order int64
	ops   []Op[I, O]
}

// NewRecorder returns a Recorder that reads the time from now, which in a
// simulation is the world's Now method.
func NewRecorder[I, O any](now func() time.Duration) *Recorder[I, O] {
	return &Recorder[I, O]{now: now}
}

// Call records that a client is about to send an operation. Its outcome is
// [Unknown] until the client says otherwise, which is the truth after a timeout
// or a broken connection, and if the client is killed.
func (r *Recorder[I, O]) Call(client string, input I) Call[I, O] {
	now := r.now()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.order++
	r.ops = append(r.ops, Op[I, O]{Client: client, Input: input, Call: Moment{r.order, now}})
	return Call[I, O]{r, len(r.ops) - 1}
}

// Ops returns the history so far, in order of call.
func (r *Recorder[I, O]) Ops() []Op[I, O] {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.ops)
}

// A Call is an operation in progress. Ending it twice is a panic.
type Call[I, O any] struct {
	recorder *Recorder[I, O]
	index    int
}

// Return ends the operation with its answer.
func (c Call[I, O]) Return(output O) { c.end(Done, output) }

// Refuse ends an operation that is certain to have had no effect.
func (c Call[I, O]) Refuse() {
	var none O
	c.end(Refused, none)
}

func (c Call[I, O]) end(outcome Outcome, output O) {
	r := c.recorder
	now := r.now()
	r.mu.Lock()
	defer r.mu.Unlock()
	op := &r.ops[c.index]
	if op.Outcome != Unknown {
		panic(fmt.Sprintf("history: a call was ended twice: %v", *op))
	}
	r.order++
	op.Outcome, op.Output, op.Return = outcome, output, Moment{r.order, now}
}
