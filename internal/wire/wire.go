// Package wire declares the messages among clients, masters and tablet servers,
// and the rules that both ends hold them to.
package wire

import (
	"errors"
	"fmt"
	"time"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/table"
)

// The messages to tablet servers.
const (
	// Scan answers with every page of a read, and Read with only the first.
	Scan = mail.Stream[pb.ReadRequest, pb.Page]("tablet.v1.scan")
	Read = mail.Method[pb.ReadRequest, pb.Page]("tablet.v1.read")

	Write = mail.Method[pb.WriteRequest, pb.WriteReply]("tablet.v1.write")

	// Compact sends an item every [Heartbeat], and ends when the work is committed.
	Compact = mail.Stream[pb.CompactRequest, pb.Done]("tablet.v1.compact")

	Usage = mail.Method[pb.UsageRequest, pb.Usage]("tablet.v1.usage")
)

// The messages to tablet servers that only nodes may send.
const (
	// Drain sends an item every [Heartbeat], and ends when the server has no tablets.
	Drain = mail.Stream[pb.Done, pb.Done]("tablet.v1.drain")

	Swap   = mail.Method[pb.SwapRequest, pb.SwapReply]("tablet.v1.swap")
	Status = mail.Method[pb.StatusRequest, pb.Status]("tablet.v1.status")

	// Load asks a server to serve a tablet that METADATA gives to it.
	Load = mail.Method[pb.LoadRequest, pb.Done]("tablet.v1.load")

	// Adopt tells a tablet of a change to its table.
	Adopt = mail.Method[pb.AdoptRequest, pb.Done]("tablet.v1.adopt")

	// A server sees these through by itself, whatever becomes of the caller.
	Move  = mail.Method[pb.MoveRequest, pb.Done]("tablet.v1.move")
	Merge = mail.Method[pb.MergeRequest, pb.Done]("tablet.v1.merge")
	Sort  = mail.Method[pb.SortRequest, pb.LogIndex]("tablet.v1.sort")
)

// The messages to the master.
const (
	CreateTable = mail.Method[pb.Table, pb.Done]("master.v1.create-table")
	AlterTable  = mail.Method[pb.AlterRequest, pb.Done]("master.v1.alter-table")

	// Changed says that a server's tablets have changed, or should. It only saves the
	// master from waiting for its next round.
	Changed = mail.Notice[pb.Done]("master.v1.changed")
)

// RecentChanges is how many tokens a table remembers, besides that of its creation.
const RecentChanges = 16

// Heartbeat is how often a server shows that it is still at work on a long request.
const Heartbeat = 300 * time.Millisecond

// TimeToCarry is how much longer than a small write one of that many bytes may take.
func TimeToCarry(size int) time.Duration { return time.Duration(size>>20) * time.Second / 2 }

// A handler that returns one of these has changed nothing. After any other
// error from Write, the outcome is unknown.
const (
	// ErrNotServing says to look the tablet up again and retry.
	ErrNotServing mail.Code = "not serving"

	// ErrBusy says to wait and retry.
	ErrBusy mail.Code = "overloaded"

	// ErrConflict says to read the schema again, and build on that.
	ErrConflict mail.Code = "the schema has changed"

	ErrInvalid  mail.Code = "invalid argument"
	ErrDenied   mail.Code = mail.ErrDenied
	ErrNotFound mail.Code = "not found"
	ErrExists   mail.Code = "already exists"
	ErrCorrupt  mail.Code = "damaged storage"

	ErrPrecondition mail.Code = "failed precondition"
)

// ErrNoTable is the [ErrNotFound] of a table. Any other is that of a family.
var ErrNoTable = fmt.Errorf("%w", ErrNotFound)

// Final reports whether err is a refusal that a retry would only meet again.
func Final(err error) bool {
	code, _ := errors.AsType[mail.Code](err)
	return code == ErrInvalid || code == ErrDenied || code == ErrNotFound || code == ErrExists || code == ErrCorrupt || code == ErrPrecondition
}

// Invalid returns an error that wraps [ErrInvalid].
func Invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...))
}

// NoFamily returns the error for a family that a table lacks.
func NoFamily(name string) error { return fmt.Errorf("family %.80q: %w", name, ErrNotFound) }

// Require returns an error that wraps [ErrDenied], unless the user has the right to each family.
func Require(user string, r table.Right, families ...table.Family) error {
	for _, f := range families {
		if !f.Access.Allows(user, r) {
			return fmt.Errorf("%w: user %q lacks the %s right to family %s", ErrDenied, user, r, f.Name)
		}
	}
	return nil
}
