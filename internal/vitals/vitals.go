// Package vitals is the message by which a node tells of itself, for status, readiness and
// metrics. A node answers from what it has in memory, and nothing in a cluster acts on that.
package vitals

import (
	"context"
	"time"

	"github.com/kilnsim/kiln/nodes/mail"
)

// Only nodes may send it.
const method = mail.Method[struct{}, Report]("node.v1.vitals")

// A Report has the part for its node's role, and no other.
type Report struct {
	// Unready says why the node cannot do its work. It is empty if it can.
	Unready string

	Replica *Replica `json:",omitempty"`
	Master  *Master  `json:",omitempty"`
	Server  *Server  `json:",omitempty"`
}

// A Replica is one of the lock service.
type Replica struct {
	Leading bool
	Term    uint64
	Applied uint64 // the index of the last entry that it has applied
}

// A Master acts or stands by.
type Master struct {
	Acting bool

	// Unsettled is the time since it last finished a round, which leaves every tablet
	// with a live server. Before its first, it is the time since it began to act.
	Unsettled time.Duration

	// Orphans are the tables and backups that METADATA has rows of, and the lock service no file.
	Orphans []string `json:",omitempty"`
}

// A Server is a tablet server. Its counts begin again with each session.
type Server struct {
	ID       uint64 // 0 without a session
	Draining bool

	Tablets, Loading, Damaged int

	// Damage is the last that a request met, if that was lately. A tablet opens without
	// reading its files, so it may be served and yet have some.
	Damage string

	SSTableBytes                 int64
	MemtableBytes, MemtableLimit int64
	LogFiles                     uint64
	BlockCache, ScanCache        Cache
}

// A Cache is one of a server's.
type Cache struct {
	Bytes        int
	Hits, Misses uint64
}

// Answer has a box answer with what report returns, which must not wait for a disk or another node.
func Answer(box *mail.Box, report func() Report) {
	method.Handle(box, func(context.Context, *struct{}) (*Report, error) { return new(report()), nil })
}

// Ask returns the report of the node at an address.
func Ask(ctx context.Context, m *mail.Client, address string) (*Report, error) {
	return method.Call(ctx, m, address, &struct{}{})
}
