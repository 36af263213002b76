// Package master keeps every tablet assigned to a live tablet server, and creates
// and alters tables.
//
// Any number of masters may run; the one that holds the master lock acts and the
// rest stand by. A master has no state of its own and is not on the path of reads
// or writes. Safety does not depend on there being only one: each step is either
// repeatable or a compare-and-swap.
package master

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/catalog"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
)

// Config describes a master.
type Config struct {
	Address string        // to listen on, and for others to dial
	Lock    []string      // addresses of the lock service's replicas
	Lease   time.Duration // how long after its last sign of life a standby takes over
}

// Master returns a master's actor.
func Master(c Config) nodes.Actor {
	return func(ctx context.Context, env nodes.Env) error {
		var current atomic.Pointer[master]
		var box mail.Box
		handle := func(method mail.Method[pb.Table, pb.Done], f func(*master, context.Context, *pb.Table) error) {
			method.Handle(&box, func(ctx context.Context, t *pb.Table) (*pb.Done, error) {
				m := current.Load()
				if m == nil {
					return nil, fmt.Errorf("%w: this master is standing by", wire.ErrNotServing)
				}
				if err := wire.ValidateTable(t); err != nil {
					return nil, err
				}
				// The caller may give up while a write is in the log, and never come back.
				defer m.wake()
				return &pb.Done{}, f(m, context.WithoutCancel(ctx), t)
			})
		}
		handle(wire.CreateTable, (*master).createTable)
		handle(wire.AlterTable, (*master).alterTable)

		member := catalog.Member{Address: c.Address, Lock: c.Lock, Lease: c.Lease, Box: &box}
		return member.Run(ctx, env, func(ctx context.Context, cat *catalog.Catalog) error {
			if _, err := cat.Session.Lock(ctx, metadata.MasterLock, []byte(c.Address)); err != nil {
				return err
			}
			probe.Hit(probe.MasterChosen)
			env.Log.Info("became the master")
			m := &master{
				catalog: cat, store: env.Store, log: env.Log, tablesChanged: make(chan struct{}, 1),
				loaded: map[uint64]uint64{},
			}
			current.Store(m)
			defer current.Store(nil)
			return m.run(ctx)
		})
	}
}

// A master is one term of holding the master lock.
type master struct {
	catalog       *catalog.Catalog
	store         nodes.Store
	log           *slog.Logger
	tablesChanged chan struct{}

	// loaded maps each tablet to the last server that said it serves it.
	loaded map[uint64]uint64
}

func (m *master) wake() {
	select {
	case m.tablesChanged <- struct{}{}:
	default:
	}
}

// run starts afresh whenever a server comes or goes. That cuts short any step
// which is waiting on a dead one.
func (m *master) run(ctx context.Context) error {
	for {
		files, index, err := m.catalog.Locks.List(ctx, metadata.ServersDir)
		if err != nil {
			return err
		}
		servers := roster{asOf: index}
		for _, f := range files {
			servers.live = append(servers.live, &pb.Server{Id: f.Version, Address: string(f.Data)})
		}
		unchanged, cancel := context.WithCancel(ctx)
		var tasks sync.WaitGroup
		tasks.Go(func() { m.keepSettled(unchanged, servers) })
		err = m.catalog.Locks.Watch(ctx, metadata.ServersDir, index)
		cancel()
		tasks.Wait()
		if err != nil {
			return err
		}
	}
}

func (m *master) keepSettled(ctx context.Context, servers roster) {
	for ctx.Err() == nil {
		// Retry ends only in success or with ctx.
		_ = backoff.Retry(ctx, func() error {
			err := m.settle(ctx, servers)
			if err != nil && ctx.Err() == nil {
				m.log.Warn("not every tablet is served", "error", err)
			}
			return err
		})
		select {
		case <-m.tablesChanged:
		case <-ctx.Done():
		}
	}
}

// settle gets every tablet served, a level at a time, since each is found through
// the one above.
func (m *master) settle(ctx context.Context, servers roster) error {
	for _, name := range []string{metadata.RootName, metadata.MetadataName} {
		// The first master of a cluster makes the system tables' tablets here.
		last, err := m.catalog.Insert(ctx, firstTablets(metadata.SystemTable(name))[0])
		if err != nil {
			return err
		}
		tablets := []*pb.Tablet{last}
		if name == metadata.MetadataName {
			if tablets, err = m.catalog.Tablets(ctx, metadata.RootName); err != nil {
				return err
			}
		}
		if err := m.assign(ctx, servers, tablets); err != nil {
			return err
		}
	}
	tables, err := m.finishTables(ctx)
	if err != nil {
		return err
	}
	tablets, err := m.catalog.Tablets(ctx, metadata.MetadataName)
	if err != nil {
		return err
	}
	return errors.Join(m.assign(ctx, servers, tablets), m.spreadSchemas(ctx, tables))
}
