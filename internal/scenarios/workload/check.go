package workload

import (
	"context"
	"errors"
	"fmt"

	"github.com/kilnsim/kiln/internal/scenarios/history"
	"github.com/kilnsim/kiln/internal/scenarios/lockload"
	"github.com/kilnsim/kiln/table"
)

// ReadBack scans the whole table for Check. The clients must have stopped.
func (w *Workload) ReadBack(ctx context.Context, c Node) error {
	err := w.readBack(ctx, c)
	if err != nil && w.unlessDamage(err) == nil {
		if w.finalAt == nil {
			return w.salvage(ctx, c)
		}
		return nil
	}
	return err
}

func (w *Workload) readBack(ctx context.Context, c Node) error {
	at := w.mark()
	rows, err := scanShares(ctx, c.Table(w.Table), w.shares())
	if err != nil {
		return err
	}
	w.setFinal(rows, at)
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

func (w *Workload) setFinal(rows []table.Row, at history.Moment) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.final, w.finalAt = rows, &at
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
	if w.Damaged() && errors.Is(err, ErrNotReadBack) {
		err = nil
	}
	if IsFailure(err) || w.failure == nil {
		return err
	}
	return w.failure
}

func (w *Workload) checkHistory() error {
	err := history.Check(w.log.Ops(), w.Limits)
	v, ok := errors.AsType[*history.Violation](err)
	switch {
	case !ok:
		return err
	case v.Op.Final:
		return Failf(Durable, "row %q of table %s is wrong after the restart: %v", v.Row, w.Table, v)
	}
	return Failf(Linearizable, "no order of operations explains row %q of table %s: %v", v.Row, w.Table, v)
}
