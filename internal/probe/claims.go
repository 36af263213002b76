package probe

import "sync/atomic"

// A Claim is a server's belief that it has some rows of a table.
type Claim struct {
	Server, Table, Epoch  uint64
	TableName, Start, End string
}

// A Referee hears of claims, and of what is done on the strength of them.
type Referee interface {
	Claimed(*Claim)
	Withdrawn(*Claim)

	// Asked is called when a request arrives. If it returns a function, that is
	// called before any answer goes out which is not a refusal to serve.
	Asked(*Claim) (answered func())
}

var referee atomic.Pointer[Referee]

// Announce marks that the server is about to serve c's rows.
func (c *Claim) Announce() {
	if r := referee.Load(); r != nil {
		(*r).Claimed(c)
	}
}

// Withdraw marks that it has stopped, of its own accord.
func (c *Claim) Withdraw() {
	if r := referee.Load(); r != nil {
		(*r).Withdrawn(c)
	}
}

// Ask marks the arrival of a request, and returns what marks its answer.
func (c *Claim) Ask() (answered func()) {
	if r := referee.Load(); r != nil {
		answered = (*r).Asked(c)
	}
	if answered == nil {
		return func() {}
	}
	return answered
}

// Appoint sends the process's claims to r, until stop is called.
func Appoint(r Referee) (stop func()) {
	referee.Store(&r)
	return func() { referee.Store(nil) }
}
