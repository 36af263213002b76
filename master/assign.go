package master

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/wal"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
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
	return errors.Join(err, r.inParallel(ctx, len(steps), func(i int) error {
		t := steps[i].tablet
		if err := r.carryOut(ctx, steps[i]); err != nil {
			return fmt.Errorf("tablet %016x of %s: %w", t.Id, t.TableName, err)
		}
		return nil
	}))
}

func (r *round) carryOut(ctx context.Context, s step) (err error) {
	req := &pb.LoadRequest{Tablet: s.tablet}
	if s.heir != nil {
		if req.Parts, err = r.prepare(ctx, s.tablet); err == nil {
			err = r.handOver(ctx, s.tablet, s.heir)
		}
	}
	if err != nil {
		return err
	}
	return call(ctx, r.master, wire.Load, s.tablet.Owner, req)
}

// prepare fences a tablet's dead owner, and has the log that it needs sorted.
func (r *round) prepare(ctx context.Context, t *pb.Tablet) (*pb.LogParts, error) {
	if t.Owner != nil {
		if err := r.dead(ctx, t.Owner.Id).fence(); err != nil {
			return nil, err
		}
	}
	log := t.Contents.GetRedo().GetServer()
	if log == 0 {
		return nil, nil
	}
	files, err := r.dead(ctx, log).sort()
	if files == nil {
		return nil, err
	}
	parts := &pb.LogParts{Log: log}
	for _, f := range files {
		own := &pb.LogParts_File{Number: f.Number}
		if part := metadata.PartOf(f.Index, t.Id); part != nil {
			own.Index = &pb.LogIndex{Copy: f.Index.Copy, Parts: []*pb.LogIndex_Part{part}}
		}
		parts.Files = append(parts.Files, own)
	}
	return parts, nil
}

// handOver is the commit point of an assignment. The new epoch fails every later
// commit by the old owner.
func (r *round) handOver(ctx context.Context, t *pb.Tablet, heir *pb.Server) error {
	event, previous := fmt.Sprintf("assigned to server %d at %s", heir.Id, heir.Address), t.Owner
	if previous != nil {
		event += fmt.Sprintf(", on the death of server %d", previous.Id)
	}
	next, err := r.catalog.SwapOne(ctx, t, event, func(next *pb.Tablet) { next.Owner, next.Epoch = heir, next.Epoch+1 })
	if err != nil {
		return err
	}
	if t.Owner, t.Epoch = next.Owner, next.Epoch; previous != nil {
		probe.Hit(probe.Reassignment)
	}
	probe.Hit(probe.MidAssign)
	r.log.Info(event, "table", t.TableName, "tablet", fmt.Sprintf("%016x", t.Id), "epoch", t.Epoch)
	return nil
}

// A deadServer has the steps that a round takes once, for all of its tablets.
type deadServer struct {
	fence func() error
	sort  func() ([]*pb.LogParts_File, error)
}

func (r *round) dead(ctx context.Context, id uint64) *deadServer {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.logs[id] == nil {
		r.logs[id] = &deadServer{
			fence: sync.OnceValue(func() error { return wal.Fence(r.store, id) }),
			sort:  sync.OnceValues(func() ([]*pb.LogParts_File, error) { return r.sortLog(ctx, id) }),
		}
	}
	return r.logs[id]
}

// sortLog deals the files of a fenced log out among the servers. A sorter that is slow
// is asked again in the next round, and one that has died is replaced. A file that
// cannot be sorted is left to the heirs that need it, which can tell their clients why.
// It returns the files' indexes if it has them all.
func (r *round) sortLog(ctx context.Context, id uint64) ([]*pb.LogParts_File, error) {
	mark, err := wal.Watermark(r.store, r.catalog.LogMarkCopies(ctx), id)
	if err != nil {
		return nil, err
	}
	end, err := wal.End(r.store, id, mark)
	if nodes.IsCorruption(err) {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("measuring the log of server %d: %w", id, err)
	}
	sorters, files := r.able(), make([]*pb.LogParts_File, len(end.Files))
	err = r.inParallel(ctx, len(files), func(i int) error {
		ctx, cancel := context.WithTimeout(ctx, callTimeout)
		defer cancel()
		number := end.Files[i].Number
		sorter := sorters[(id+number)%uint64(len(sorters))]
		index, err := wire.Sort.Call(ctx, r.catalog.Mail, sorter.Address, &pb.SortRequest{Log: id, File: number})
		files[i] = &pb.LogParts_File{Number: number, Index: index}
		return err
	})
	if err == nil {
		return files, nil
	} else if !errors.Is(err, context.DeadlineExceeded) {
		err = nil
	}
	return nil, err
}
