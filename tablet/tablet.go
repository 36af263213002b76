// Package tablet is the tablet server.
//
// A server lives for one session with the lock service. It takes a lock under
// /servers, whose token is its id, starts a commit log, and serves the tablets
// that the master then gives to that id. If the session or the log fails, it drops
// them all and begins again under a new id.
//
// A write is acknowledged on the strength of the log's fence alone. A read is
// answered only if the session's lease is still valid after the data was read.
package tablet

import (
	"cmp"
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/kilnsim/kiln/internal/catalog"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/tablet/internal/wal"
)

// Config describes a tablet server.
type Config struct {
	Address string        // to listen on, and for others to dial
	Lock    []string      // addresses of the lock service's replicas
	Lease   time.Duration // how long after its last sign of life the server counts as dead
	Storage Storage
}

// Storage sizes a server's storage engine. A zero field takes its default.
type Storage struct {
	MemtableSize int // bytes at which a tablet flushes; 32 MiB. Writers wait at twice this
	BlockSize    int // bytes in an SSTable block; 64 KiB
	MaxFiles     int // SSTables of one tablet, beyond which they are merged; 8
	LogFileSize  int // bytes at which the commit log rolls; 64 MiB
	MaxLogFiles  int // beyond which the tablets that need the oldest are flushed; 8
}

func (s Storage) withDefaults() Storage {
	return Storage{
		MemtableSize: cmp.Or(s.MemtableSize, 32<<20),
		BlockSize:    cmp.Or(s.BlockSize, 64<<10),
		MaxFiles:     cmp.Or(s.MaxFiles, 8),
		LogFileSize:  cmp.Or(s.LogFileSize, 64<<20),
		MaxLogFiles:  cmp.Or(s.MaxLogFiles, 8),
	}
}

// Server returns a tablet server's actor.
func Server(c Config) nodes.Actor {
	c.Storage = c.Storage.withDefaults()
	return func(ctx context.Context, env nodes.Env) error {
		if s := c.Storage; min(s.MemtableSize, s.BlockSize, s.MaxFiles, s.LogFileSize, s.MaxLogFiles) < 0 {
			return fmt.Errorf("tablet server: a storage size is negative: %+v", s)
		}
		var current atomic.Pointer[server]
		var box mail.Box
		route(&box, wire.Read, &current, (*server).read)
		route(&box, wire.Write, &current, (*server).write)
		route(&box, wire.Load, &current, (*server).load)

		member := catalog.Member{Address: c.Address, Lock: c.Lock, Lease: c.Lease, Box: &box}
		return member.Run(ctx, env, func(ctx context.Context, cat *catalog.Catalog) error {
			return live(ctx, c, env, cat, &current)
		})
	}
}

// route sends a method to the server's present life.
func route[Request, Reply any](box *mail.Box, m mail.Method[Request, Reply], current *atomic.Pointer[server],
	handle func(*server, context.Context, *Request) (*Reply, error),
) {
	m.Handle(box, func(ctx context.Context, req *Request) (*Reply, error) {
		s := current.Load()
		if s == nil {
			return nil, fmt.Errorf("%w: the server has no session", wire.ErrNotServing)
		}
		return handle(s, ctx, req)
	})
}

// Fence makes sure that the server with the given id never acknowledges another
// write, and readies its log for recovery. It must succeed before any of that
// server's tablets is given to another. Repeating it is harmless.
func Fence(store nodes.Store, server uint64) error {
	if err := wal.Fence(store, server); err != nil {
		return fmt.Errorf("fencing server %d: %w", server, err)
	}
	return nil
}
