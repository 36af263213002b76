package workload

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/nodes"
)

// salvageSteps is how many operations are tried on a table that cannot be read whole.
const salvageSteps = 100

// ReportsDamage tells whether err is the right answer to the loss of data's only copy: an
// error of corruption that names one of the files which a fault has damaged.
func ReportsDamage(err error, rotted []string) bool {
	if f, ok := errors.AsType[*Failure](err); ok {
		err = f.because
	}
	reports := (errors.Is(err, client.ErrCorrupt) || nodes.IsCorruption(err)) &&
		slices.ContainsFunc(rotted, func(name string) bool { return strings.Contains(err.Error(), name) })
	if reports {
		probe.Hit(probe.DamageReported)
	}
	return reports
}

// unlessDamage returns nil in the place of such a report, and remembers it.
func (w *Workload) unlessDamage(err error) error {
	if err == nil || w.Rotted == nil || !ReportsDamage(err, w.Rotted()) {
		return err
	}
	w.damaged.Store(true)
	return nil
}

// Damaged reports whether some of the workload's data has been lost to a fault, and said to be.
func (w *Workload) Damaged() bool { return w.damaged.Load() }

// salvage takes the place of the last scan: whatever can still be read must be right.
func (w *Workload) salvage(ctx context.Context, n Node) error {
	if l, ok := w.behaviour.(*ledger); ok { // whose operations read nothing
		return l.salvage(ctx, n)
	}
	me := &worker{Node: n, name: w.ClientNames()[0], table: n.Table(w.Table), rng: rand.New(rand.NewPCG(0, 0))}
	for i := 0; i < salvageSteps && ctx.Err() == nil; i++ {
		w.perform(ctx, me)
	}
	return nil
}
