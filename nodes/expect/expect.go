// Package expect lets an actor state what should always hold, and which of its rare
// paths a sweep should sometimes take. Outside a simulation a statement costs one
// load and does nothing, so it can stay in production code.
//
// Declare them as package variables, so that one which is never reached is still known.
// Names are shared by the whole program.
package expect

import "github.com/kilnsim/kiln/internal/marks"

// A Point is a place in the code that some run should reach. A fault can be aimed at
// the node that reaches it.
type Point struct{ name string }

// Sometimes declares a Point.
func Sometimes(name string) Point {
	marks.Declare(name, true)
	return Point{name}
}

// Reach marks that the calling node is at p.
func (p Point) Reach() { marks.Make(marks.Mark{Name: p.name}) }

// An Invariant is a condition that must hold whenever it is checked, and that some run
// should check.
type Invariant struct{ name string }

// Always declares an Invariant.
func Always(name string) Invariant {
	marks.Declare(name, true)
	return Invariant{name}
}

// Check fails the run unless holds is true. The caller carries on either way.
func (i Invariant) Check(holds bool) { marks.Make(marks.Mark{Name: i.name, Broken: !holds}) }
