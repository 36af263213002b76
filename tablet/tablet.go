// Package tablet is the tablet server.
//
// A server lives for one session with the lock service. It takes a lock under
// /servers, whose token is its id, starts a commit log, and serves the tablets
// that the master then gives to that id. If the session or the log fails, it drops
// them all and begins again under a new id.
//
// It splits, merges and moves its own tablets. The master only advises.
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
	"github.com/kilnsim/kiln/internal/vitals"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/table"
)

// Config describes a tablet server.
type Config struct {
	Address string        // to listen on, and for others to dial
	Lock    []string      // addresses of the lock service's replicas
	Lease   time.Duration // how long after its last sign of life the server counts as dead
	Storage Storage
	Scripts Scripts
}

// Storage sizes a server's storage engine. A zero field takes its default.
type Storage struct {
	MemtableSize int           // bytes at which a tablet flushes; 32 MiB. Its writers wait at twice this
	MemtableAge  time.Duration // after which a memtable is flushed, however small; an hour

	// Memory is the bytes in all the server's memtables at which writers wait; 512 MiB.
	// At half of it the largest are flushed.
	Memory int

	BlockCache int // bytes of blocks; 256 MiB
	ScanCache  int // bytes of decoded rows; 32 MiB

	BlockSize     int           // for a locality group that gives none; 64 KiB
	MaxFiles      int           // likewise; 8
	MajorInterval time.Duration // the longest between a tablet's major compactions; a day

	LogFileSize int // bytes at which the commit log rolls; 64 MiB
	MaxLogFiles int // beyond which the tablets that need the oldest are flushed; 8

	// LogAge is how often the log rolls, however small, and has what it holds flushed;
	// an hour. No write stays in a live server's log for much over twice this.
	LogAge time.Duration

	SplitSize int // bytes of files at which a tablet is split; 200 MiB
}

// WithDefaults returns s with its zero fields filled in.
func (s Storage) WithDefaults() Storage {
	return Storage{
		MemtableSize:  cmp.Or(s.MemtableSize, 32<<20),
		MemtableAge:   cmp.Or(s.MemtableAge, time.Hour),
		Memory:        cmp.Or(s.Memory, 512<<20),
		BlockCache:    cmp.Or(s.BlockCache, 256<<20),
		ScanCache:     cmp.Or(s.ScanCache, 32<<20),
		BlockSize:     cmp.Or(s.BlockSize, 64<<10),
		MaxFiles:      cmp.Or(s.MaxFiles, 8),
		MajorInterval: cmp.Or(s.MajorInterval, 24*time.Hour),
		LogFileSize:   cmp.Or(s.LogFileSize, 64<<20),
		MaxLogFiles:   cmp.Or(s.MaxLogFiles, 8),
		LogAge:        cmp.Or(s.LogAge, time.Hour),
		SplitSize:     cmp.Or(s.SplitSize, 200<<20),
	}
}

func (s Storage) validate() error {
	if min(s.MemtableSize, s.Memory, s.BlockCache, s.ScanCache, s.BlockSize, s.MaxFiles, s.LogFileSize, s.MaxLogFiles, s.SplitSize) < 0 ||
		min(s.MemtableAge, s.MajorInterval, s.LogAge) < 0 {
		return fmt.Errorf("a storage setting is negative: %+v", s)
	}
	return table.Schema{
		Families: []table.Family{{Name: "any"}},
		Groups:   []table.Group{{Name: table.DefaultGroup, BlockSize: s.BlockSize, MaxFiles: s.MaxFiles}},
	}.Validate()
}

// Server returns a tablet server's actor.
//
//go:noinline
func Server(c Config) nodes.Actor {
	// If this were inlined, every package above would compile the engine's generic types again.
	c.Storage = c.Storage.WithDefaults()
	return func(ctx context.Context, env nodes.Env) error {
		if err := cmp.Or(c.Storage.validate(), c.Scripts.validate()); err != nil {
			return fmt.Errorf("tablet server: %w", err)
		}
		var current atomic.Pointer[server]
		var draining atomic.Bool
		var box mail.Box
		route(&box, wire.Read, &current, (*server).read)
		route(&box, wire.Write, &current, (*server).write)
		route(&box, wire.Batch, &current, (*server).batch)
		route(&box, wire.Script, &current, c.Scripts.handler())
		route(&box, wire.Load, &current, (*server).load)
		route(&box, wire.Adopt, &current, (*server).adopt)
		route(&box, wire.Swap, &current, (*server).swap)
		route(&box, wire.Status, &current, (*server).status)
		route(&box, wire.Usage, &current, (*server).usage)
		route(&box, wire.Move, &current, (*server).move)
		route(&box, wire.Merge, &current, (*server).merge)
		route(&box, wire.Sort, &current, (*server).sort)
		routeStream(&box, wire.Drain, &current, (*server).drain)
		routeStream(&box, wire.Scan, &current, (*server).scan)
		routeStream(&box, wire.Flush, &current, (*server).flush)
		routeStream(&box, wire.Compact, &current, (*server).compact)
		vitals.Answer(&box, func() vitals.Report { return vitalsOf(current.Load(), draining.Load()) })
		box.AllowClients(string(wire.Read), string(wire.Scan), string(wire.Write), string(wire.Batch), string(wire.Script),
			string(wire.Usage), string(wire.Compact))

		member := catalog.Member{Address: c.Address, Lock: c.Lock, Lease: c.Lease, Box: &box}
		return member.Run(ctx, env, func(ctx context.Context, cat *catalog.Catalog) error {
			return live(ctx, c, env, cat, &current, &draining)
		})
	}
}

var errNoSession = fmt.Errorf("%w: the server has no session", wire.ErrNotServing)

// route sends a method to the server's present life.
func route[Request, Reply any](box *mail.Box, m mail.Method[Request, Reply], current *atomic.Pointer[server],
	handle func(*server, context.Context, *Request) (*Reply, error),
) {
	m.Handle(box, func(ctx context.Context, req *Request) (*Reply, error) {
		s := current.Load()
		if s == nil {
			return nil, errNoSession
		}
		return handle(s, ctx, req)
	})
}

func routeStream[Request, Item any](box *mail.Box, m mail.Stream[Request, Item], current *atomic.Pointer[server],
	handle func(*server, context.Context, *Request, func(*Item) error) error,
) {
	m.Handle(box, func(ctx context.Context, req *Request, send func(*Item) error) error {
		s := current.Load()
		if s == nil {
			return errNoSession
		}
		return handle(s, ctx, req, send)
	})
}
