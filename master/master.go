// Package master keeps every tablet assigned to a live tablet server, balances and
// merges them, changes tables, takes backups, and collects the files that nothing needs.
//
// Any number of masters may run; the one that holds the master lock acts and the
// rest stand by. A master has no state of its own and is not on the path of reads
// or writes. Safety does not depend on there being only one: each step is either
// repeatable or a compare-and-swap.
package master

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/catalog"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/vitals"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
)

const (
	shortestRound = 3 * time.Second
	longestRound  = time.Minute

	// A round asks every server and reads every tablet's state, and a larger cluster also has more
	// news to prompt one. So rounds begin at least this far apart, for each server and each tablet.
	pacePerServer = 200 * time.Microsecond
	pacePerTablet = 20 * time.Microsecond
)

// Config describes a master.
type Config struct {
	Address string        // to listen on, and for others to dial
	Lock    []string      // addresses of the lock service's replicas
	Lease   time.Duration // how long after its last sign of life a standby takes over
	Upkeep  Upkeep
}

// Upkeep paces the work that no failure calls for. A zero field takes its default.
type Upkeep struct {
	// Interval is the longest between two rounds, in which the master asks every server
	// what it has. Tablets are balanced at most this often. The default is the lease.
	Interval time.Duration

	// Moves is the most tablets that one round moves for balance. The default is one, and
	// one more for each ten servers.
	Moves int

	// MergeSize is the bytes under which two neighbours together are merged. The default is 50 MiB.
	MergeSize int

	// CollectInterval is the time between collections of files. The default is six times Interval.
	CollectInterval time.Duration
}

func (u Upkeep) withDefaults(lease time.Duration) Upkeep {
	u.Interval = cmp.Or(u.Interval, lease)
	u.MergeSize, u.CollectInterval = cmp.Or(u.MergeSize, 50<<20), cmp.Or(u.CollectInterval, 6*u.Interval)
	return u
}

// Master returns a master's actor.
func Master(c Config) nodes.Actor {
	return func(ctx context.Context, env nodes.Env) error {
		if u := c.Upkeep; min(u.Interval, u.CollectInterval) < 0 || min(u.Moves, u.MergeSize) < 0 {
			return fmt.Errorf("master: a setting is negative: %+v", u)
		}
		var current atomic.Pointer[master]
		var session atomic.Pointer[lock.Session]
		var box mail.Box
		vitals.Answer(&box, func() vitals.Report { return vitalsOf(session.Load(), current.Load()) })
		route(&box, wire.CreateTable, &current, (*master).createTable)
		route(&box, wire.AlterTable, &current, (*master).alterTable)
		route(&box, wire.Backup, &current, (*master).backupForUser)
		route(&box, wire.NodeBackup, &current, (*master).backupForNode)
		box.AllowClients(string(wire.CreateTable), string(wire.AlterTable), string(wire.Backup))
		wire.Changed.Handle(&box, func(context.Context, *pb.Done) {
			if m := current.Load(); m != nil {
				m.wake()
			}
		})

		member := catalog.Member{Address: c.Address, Lock: c.Lock, Lease: c.Lease, Box: &box}
		return member.Run(ctx, env, func(ctx context.Context, cat *catalog.Catalog) error {
			session.Store(cat.Session)
			if _, err := cat.Session.Lock(ctx, metadata.MasterLock, []byte(c.Address)); err != nil {
				return err
			}
			probe.Hit(probe.MasterChosen)
			env.Log.Info("became the master")
			m := &master{
				upkeep: c.Upkeep.withDefaults(c.Lease), catalog: cat, store: env.Store, log: env.Log,
				changed: make(chan struct{}, 1), began: make(chan struct{}, 1), balanced: time.Now(),
			}
			if err := m.checkFounding(ctx); err != nil {
				return err
			}
			m.settled.Store(new(time.Now()))
			current.Store(m)
			defer current.Store(nil)
			return m.run(ctx)
		})
	}
}

func route[Request any](box *mail.Box, method mail.Method[Request, pb.Done], current *atomic.Pointer[master],
	handle func(*master, context.Context, *Request) error,
) {
	method.Handle(box, func(ctx context.Context, req *Request) (*pb.Done, error) {
		m := current.Load()
		if m == nil {
			return nil, fmt.Errorf("%w: this master is standing by", wire.ErrNotServing)
		}
		// The caller may give up while a write is in the log, and never come back.
		defer m.wake()
		return &pb.Done{}, handle(m, context.WithoutCancel(ctx), req)
	})
}

// A master is one term of holding the master lock.
type master struct {
	upkeep  Upkeep
	catalog *catalog.Catalog
	store   nodes.Store
	log     *slog.Logger
	changed chan struct{}
	began   chan struct{} // a round has

	flushes flushes

	balanced time.Time // when a round last moved tablets for balance, or could have

	tablets atomic.Int64 // about how many there are

	orphans atomic.Pointer[[]string] // as the last round found them

	settled atomic.Pointer[time.Time] // when a round last ended well, or else when the term began
}

func (m *master) wake() { signal(m.changed) }

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// keepPace returns when a round may follow one that began at the given time.
func (m *master) keepPace(ctx context.Context, servers roster, began time.Time) {
	pace := time.Duration(len(servers.live))*pacePerServer + time.Duration(m.tablets.Load())*pacePerTablet
	if left := pace - time.Since(began); left > 0 {
		backoff.Sleep(ctx, left)
	}
}

func (m *master) run(ctx context.Context) error {
	ctx, stop := context.WithCancelCause(ctx)
	var tasks sync.WaitGroup
	defer tasks.Wait()
	m.flushes.term = ctx
	defer m.flushes.tasks.Wait()
	tasks.Go(func() { m.keepCollecting(ctx) })
	tasks.Go(func() { stop(m.keepLockMarked(ctx)) })
	stop(m.followServers(ctx))
	return context.Cause(ctx)
}

// keepLockMarked tells the store how far the lock service has got. It does so as each round begins,
// since one follows every change of a table, and apart from the round, which a slow or full store
// must not hold up. It returns when ctx ends, or the lock service is found to have gone back in time.
func (m *master) keepLockMarked(ctx context.Context) error {
	for {
		select {
		case <-m.began:
		case <-ctx.Done():
			return ctx.Err()
		}
		err := m.catalog.MarkLockService(ctx)
		if errors.Is(err, catalog.ErrWrongStore) || ctx.Err() != nil {
			return err
		} else if err != nil {
			m.log.Warn("the lock service's progress was not recorded in the store", "error", err)
		}
	}
}

// followServers starts a round afresh when servers come or go. That cuts short any step which is
// waiting on a dead one.
func (m *master) followServers(ctx context.Context) error {
	for {
		servers, err := m.listServers(ctx)
		if err != nil {
			return err
		}
		began := time.Now()
		unchanged, cancel := context.WithCancel(ctx)
		var rounds sync.WaitGroup
		rounds.Go(func() { m.keepSettled(unchanged, servers) })
		if err = m.catalog.Locks.Watch(ctx, metadata.ServersDir, servers.asOf); err == nil {
			m.keepPace(ctx, servers, began)
		}
		cancel()
		rounds.Wait()
		if err != nil {
			return err
		}
	}
}

// keepSettled limits each round, since one that waits on METADATA may be all that can get
// it served. The limit doubles while rounds meet it, so that a long one gets through.
func (m *master) keepSettled(ctx context.Context, servers roster) {
	var pause backoff.Backoff
	var began time.Time
	for limit, unsure := shortestRound, true; ctx.Err() == nil; m.keepPace(ctx, servers, began) {
		began = time.Now()
		signal(m.began)
		attempt, cancel := context.WithTimeout(ctx, limit)
		err := m.round(attempt, servers, unsure)
		unsure = err != nil
		if attempt.Err() != nil {
			limit = min(2*limit, longestRound)
		}
		if cancel(); err != nil && ctx.Err() == nil {
			m.log.Warn("the round was not finished", "error", err)
			_ = pause.Wait(ctx, err) // it fails only with ctx
			continue
		}
		if err == nil {
			m.settled.Store(new(time.Now()))
		}
		pause, limit = backoff.Backoff{}, max(limit/2, shortestRound)
		select {
		case <-m.changed:
		case <-time.After(m.upkeep.Interval):
		case <-ctx.Done():
		}
	}
}
