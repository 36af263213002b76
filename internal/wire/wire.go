// Package wire declares the messages among clients, masters and tablet servers,
// and the rules that both ends hold them to.
package wire

import (
	"errors"
	"fmt"
	"time"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/nodes/mail"
)

// The messages to tablet servers.
const (
	// Scan answers with every page of a read, and Read with only the first.
	Scan = mail.Stream[pb.ReadRequest, pb.Page]("tablet.v1.scan")
	Read = mail.Method[pb.ReadRequest, pb.Page]("tablet.v1.read")

	Write = mail.Method[pb.WriteRequest, pb.WriteReply]("tablet.v1.write")

	// Compact sends an item every [Heartbeat], and ends when the work is committed.
	Compact = mail.Stream[pb.CompactRequest, pb.Done]("tablet.v1.compact")

	// Load asks a server to serve a tablet that METADATA gives to it.
	Load = mail.Method[pb.Tablet, pb.Done]("tablet.v1.load")

	// Adopt tells a tablet of a change to its schema.
	Adopt = mail.Method[pb.AdoptRequest, pb.Done]("tablet.v1.adopt")
)

// The messages to the master.
const (
	CreateTable = mail.Method[pb.Table, pb.Done]("master.v1.create-table")

	// AlterTable carries the next version of a table's schema.
	AlterTable = mail.Method[pb.Table, pb.Done]("master.v1.alter-table")
)

// Heartbeat is how often a server shows that it is still at work on a compaction.
const Heartbeat = 300 * time.Millisecond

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
	ErrNotFound mail.Code = "not found"
	ErrExists   mail.Code = "already exists"
	ErrCorrupt  mail.Code = "damaged storage"
)

// Final reports whether err is a refusal that a retry would only meet again.
func Final(err error) bool {
	code, _ := errors.AsType[mail.Code](err)
	return code == ErrInvalid || code == ErrNotFound || code == ErrExists || code == ErrCorrupt
}

// Invalid returns an error that wraps [ErrInvalid].
func Invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...))
}

// NoFamily returns the error for a family that a table lacks.
func NoFamily(name string) error { return fmt.Errorf("family %.80q: %w", name, ErrNotFound) }
