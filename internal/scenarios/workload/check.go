package workload

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/kilnsim/kiln/internal/scenarios/history"
	"github.com/kilnsim/kiln/internal/scenarios/lockload"
	"github.com/kilnsim/kiln/table"
)

// ReadBack scans the whole table for Check. The clients must have stopped.
func (w *Workload) ReadBack(ctx context.Context, c Node) error {
	layout, err := w.acceptReport(ctx, c, w.Table, w.readBack(ctx, c))
	if layout == nil || err != nil || w.finalAt != nil {
		return err
	}
	return w.Salvage(ctx, c, layout)
}

func (w *Workload) readBack(ctx context.Context, c Node) error {
	at := w.mark()
	rows, err := scanShares(ctx, c.Table(w.Table), w.shares())
	if err != nil {
		return err
	}
	w.setFinal(rows, nil, at)
	if w.hasUpkeep() { // under faults, a change that never ended would be excused
		if err := alter(ctx, c.Table(w.Table), w.schema); err != nil {
			return err
		}
	}
	if a, ok := w.behaviour.(auditor); ok {
		return a.audit(ctx, c, rows)
	}
	return nil
}

func (w *Workload) setFinal(rows []table.Row, unread map[string]bool, at history.Moment) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.final, w.unread, w.finalAt = rows, unread, &at
}

// DeadTags returns the tags of the values that should leave the store after ReadBack.
func (w *Workload) DeadTags() []string {
	if a, ok := w.behaviour.(auditor); ok {
		return a.deadTags()
	}
	return nil
}

// ErrNotReadBack is the doubt about a workload whose last scan did not finish.
var ErrNotReadBack = lockload.ErrNotReadBack

// Check judges the run once it is over. It returns nil, a *Failure, or another
// error if it cannot tell.
func (w *Workload) Check() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	var err error
	if w.finalAt != nil {
		err = w.check(w.final, *w.finalAt)
	} else if l, ok := w.behaviour.(*locks); ok {
		err = l.check(nil, history.Moment{}) // its history is not in its table
	} else if err = w.checkHistory(); err == nil {
		err = fmt.Errorf("table %s was %w", w.Table, ErrNotReadBack)
	}
	if IsFailure(err) {
		return err
	}
	return cmp.Or(w.recheckWindow(), w.failure, err)
}

func (w *Workload) checkHistory() error {
	for ops := slices.Clone(w.log.Ops()); ; {
		err := history.Check(ops, w.Limits)
		v, ok := errors.AsType[*history.Violation](err)
		switch {
		case !ok:
			return err
		case v.Op.Final:
			err = Failf(Durable, "row %q of table %s is wrong after the restart: %v", v.Row, w.Table, v)
		default:
			err = Failf(Linearizable, "no order of operations explains row %q of table %s: %v", v.Row, w.Table, v)
		}
		if w.unlessInWindow(v.Row, err) != nil {
			return err
		}
		ops = slices.DeleteFunc(ops, func(op *history.Op) bool { return op.Row == v.Row })
	}
}
