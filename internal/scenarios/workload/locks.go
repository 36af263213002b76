package workload

import (
	"context"
	"errors"

	"github.com/kilnsim/kiln/internal/scenarios/history"
	"github.com/kilnsim/kiln/internal/scenarios/lockload"
	"github.com/kilnsim/kiln/table"
)

// locks works the lock service itself. Its table stays empty.
type locks struct {
	*Workload
	load *lockload.Load
}

func newLocks(w *Workload) *locks { return &locks{Workload: w, load: lockload.New(w.now, w.Limits)} }

func (*locks) families() []table.Family { return nil }
func (*locks) splits() []string         { return nil }

func (l *locks) step(ctx context.Context, c *worker) error {
	if c.locks == nil {
		c.locks = lockload.NewClient(c.name, c.Net, c.Lock)
		c.locks.WithClock = c.WithClock
	}
	err := l.load.Step(ctx, c.locks, c.rng)
	l.writes.Store(int64(l.load.Writes()))
	return err
}

func (l *locks) audit(ctx context.Context, n Node, _ []table.Row) error {
	c := lockload.NewClient("auditor", n.Net, n.Lock)
	c.WithClock = n.WithClock
	if err := l.load.ReadBack(ctx, c); err != nil {
		return err
	}
	return l.load.Probe(ctx, c)
}

func (l *locks) salvage(ctx context.Context, n Node, _ *Layout) error { return l.audit(ctx, n, nil) }

func (*locks) deadTags() []string { return nil }

func (l *locks) check([]table.Row, history.Moment) error {
	err := l.load.Check()
	if v, ok := errors.AsType[*lockload.Violation](err); ok && v.Final {
		return Failf(Durable, "in the lock service, %v", v)
	} else if ok {
		return Failf(Linearizable, "in the lock service, %v", v)
	}
	return err
}
