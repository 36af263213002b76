package scenarios

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/scenarios/audit"
	"github.com/kilnsim/kiln/internal/scenarios/workload"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
)

// watchInterval is the pause between two checks of METADATA.
const watchInterval = time.Second

func (r *run) node(env nodes.Env) workload.Node {
	return workload.Node{
		Client: r.cluster.Client(env.Net), Store: env.Store, Net: env.Net, Lock: r.cluster.LockAddresses(), WithClock: r.w.node(env.Name).WithClock,
	}
}

func (r *run) auditor(n workload.Node) audit.Auditor {
	m := mail.NewClient(n.Net)
	return audit.Auditor{Mail: m, Store: n.Store, Locks: lock.NewClient(m, n.Lock), Rotted: r.onlyCopies}
}

func (r *run) survey(ctx context.Context, n workload.Node) (*workload.Layout, error) {
	return r.auditor(n).Survey(ctx, r.onlyCopies())
}

// watch checks METADATA again and again, whenever it can be read.
func (r *run) watch(ctx context.Context, env nodes.Env) error {
	for a := r.auditor(r.node(env)); ctx.Err() == nil; backoff.Sleep(ctx, watchInterval) {
		ctx, cancel := context.WithTimeout(ctx, 5*watchInterval)
		err := a.Metadata(ctx)
		cancel()
		if workload.ReportsDamage(err, r.onlyCopies()) {
			r.lostMetadata.Store(true)
		} else if workload.IsFailure(err) {
			r.mu.Lock()
			r.watched = workload.FoundAt(r.w.Now(), workload.Failf(workload.Consistent, "at %.3fs %s", r.w.Now().Seconds(), workload.DetailOf(err)))
			r.mu.Unlock()
			break
		}
	}
	return nil
}

// observe takes each step for each workload, on one observer.
func (r *run) observe(ctx context.Context, check, since string, within time.Duration,
	steps ...func(*workload.Workload, context.Context, workload.Node) error,
) bool {
	return r.onObserver(ctx, check, since, within, func(ctx context.Context, n workload.Node) error {
		for _, step := range steps {
			for _, load := range r.live {
				if err := step(load, ctx, n); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// onObserver calls f on a new node that no fault touches, and whose client has nothing
// cached. It reports whether f succeeded in time.
func (r *run) onObserver(ctx context.Context, check, since string, within time.Duration, f func(context.Context, workload.Node) error) bool {
	r.observers++
	done := make(chan error, 1)
	r.w.start(fmt.Sprint("observer-", r.observers), func(ctx context.Context, env nodes.Env) error {
		done <- attempt(ctx, check, since, within, func(ctx context.Context) error { return f(ctx, r.node(env)) })
		return nil
	})
	return r.await(ctx, done, within)
}

// attempt gives f a time limit, and turns its error into a failure of the check.
func attempt(ctx context.Context, check, since string, within time.Duration, f func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, within)
	defer cancel()
	switch err := f(ctx); {
	case err == nil || workload.IsFailure(err):
		return err
	case errors.Is(err, client.ErrCorrupt):
		return workload.Failf(workload.Durable, "data was found lost after %s: %v", since, err)
	default:
		return workload.Unserved(check, within, since, err)
	}
}

// await reports whether an attempt succeeded, and otherwise cuts the run short.
func (r *run) await(ctx context.Context, done <-chan error, within time.Duration) bool {
	select {
	case r.cutShort = <-done:
	case <-ctx.Done():
		r.cutShort = context.Cause(ctx)
	case <-time.After(within + time.Minute):
		r.cutShort = workload.Failf(workload.Available, "a client crashed or ignored its deadline")
	}
	return r.cutShort == nil
}
