package master

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/tablet"
)

// assign carries out the plan for tablets, and puts their new states in their places.
// One that fails does not hold up the rest.
func (r *round) assign(ctx context.Context, tablets []*pb.Tablet) error {
	steps, err := r.plan(tablets)
	// A server that did not answer most likely has its tablets, or will soon be dead.
	steps = slices.DeleteFunc(steps, func(s step) bool {
		owner := r.byID[s.tablet.Owner.GetId()]
		return owner != nil && owner.status == nil
	})
	return errors.Join(append(inParallel(len(steps), func(i int) error {
		t := steps[i].tablet
		if err := r.carryOut(ctx, steps[i]); err != nil {
			return fmt.Errorf("tablet %016x of %s: %w", t.Id, t.TableName, err)
		}
		return nil
	}), err)...)
}

func (r *round) carryOut(ctx context.Context, s step) error {
	t := s.tablet
	if s.heir != nil {
		if err := r.handOver(ctx, t, s.heir); err != nil {
			return err
		}
	}
	return call(ctx, r.master, wire.Load, t.Owner, t)
}

// handOver is the commit point of an assignment. The new epoch fails every later
// commit by the old owner.
func (r *round) handOver(ctx context.Context, t *pb.Tablet, heir *pb.Server) error {
	event, previous := fmt.Sprintf("assigned to server %d at %s", heir.Id, heir.Address), t.Owner
	if previous != nil {
		if err := r.dead(ctx, previous.Id).fence(); err != nil {
			return err
		}
		event += fmt.Sprintf(", on the death of server %d", previous.Id)
	}
	if log := t.Contents.GetRedo().GetServer(); log != 0 {
		if err := r.dead(ctx, log).sort(); err != nil {
			return err
		}
	}
	next, err := r.catalog.SwapOne(ctx, t, event, func(next *pb.Tablet) { next.Owner, next.Epoch = heir, next.Epoch+1 })
	if err != nil {
		return err
	}
	if t.Owner, t.Epoch = next.Owner, next.Epoch; previous != nil {
		probe.Hit(probe.Reassignment)
	}
	r.log.Info(event, "table", t.TableName, "tablet", fmt.Sprintf("%016x", t.Id), "epoch", t.Epoch)
	return nil
}

// A deadServer has the steps that a round takes once, for all of its tablets.
type deadServer struct{ fence, sort func() error }

func (r *round) dead(ctx context.Context, id uint64) *deadServer {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.logs[id] == nil {
		r.logs[id] = &deadServer{
			fence: sync.OnceValue(func() error { return tablet.Fence(r.store, id) }),
			sort:  sync.OnceValue(func() error { return r.sortLog(ctx, id) }),
		}
	}
	return r.logs[id]
}

// sortLog deals the files of a fenced log out among the servers. A sorter that is slow
// is asked again in the next round, and one that has died is replaced. A file that
// cannot be sorted is left to the heirs that need it, which can tell their clients why.
func (r *round) sortLog(ctx context.Context, id uint64) error {
	files, err := tablet.LogFiles(r.store, id)
	if nodes.IsCorruption(err) {
		return nil
	}
	sorters := r.able()
	errs := inParallel(len(files), func(i int) error {
		return call(ctx, r.master, wire.Sort, sorters[(id+files[i])%uint64(len(sorters))].Server, &pb.SortRequest{Log: id, File: files[i]})
	})
	return errors.Join(append(slices.DeleteFunc(errs, func(err error) bool { return !errors.Is(err, context.DeadlineExceeded) }), err)...)
}
