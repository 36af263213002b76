package master

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/kilnsim/kiln/internal/catalog"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/tablet"
)

const (
	maxSteps = 64 // carried out at once

	// loadTimeout is how long the master waits on a load before asking again.
	loadTimeout = 2 * time.Second
)

// assign carries out the plan for tablets. One that fails does not hold up the rest.
func (m *master) assign(ctx context.Context, servers roster, tablets []*pb.Tablet) error {
	steps, err := plan(servers, tablets, m.loaded)
	if err != nil {
		return err
	}
	fences := map[uint64]func() error{} // one for each dead server
	for _, s := range steps {
		if previous := s.tablet.Owner.GetId(); fences[previous] == nil {
			fences[previous] = sync.OnceValue(func() error { return tablet.Fence(m.store, previous) })
		}
	}
	owners := make([]uint64, len(steps))
	errs := inParallel(len(steps), func(i int) (err error) {
		owners[i], err = m.carryOut(ctx, steps[i], fences[steps[i].tablet.Owner.GetId()])
		return err
	})
	for i, s := range steps {
		if errs[i] == nil {
			m.loaded[s.tablet.Id] = owners[i]
		} else {
			errs[i] = fmt.Errorf("tablet %016x of %s: %w", s.tablet.Id, s.tablet.TableName, errs[i])
		}
	}
	return errors.Join(errs...)
}

// inParallel returns the errors of step(0) to step(n-1).
func inParallel(n int, step func(i int) error) []error {
	errs, slots := make([]error, n), make(chan struct{}, maxSteps)
	var tasks sync.WaitGroup
	for i := range n {
		slots <- struct{}{}
		tasks.Go(func() {
			defer func() { <-slots }()
			errs[i] = step(i)
		})
	}
	tasks.Wait()
	return errs
}

// carryOut fences a dead owner, commits the new one, and has it load the tablet.
func (m *master) carryOut(ctx context.Context, s step, fence func() error) (owner uint64, err error) {
	t := s.tablet
	if s.heir != nil {
		if t.Owner != nil {
			if err := fence(); err != nil {
				return 0, err
			}
		}
		if t, err = m.handOver(ctx, t, s.heir); err != nil {
			return 0, err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, loadTimeout)
	defer cancel()
	_, err = wire.Load.Call(ctx, m.catalog.Mail, t.Owner.Address, t)
	return t.Owner.Id, err
}

// handOver is the commit point of an assignment. The new epoch fails every later
// commit by the old owner.
func (m *master) handOver(ctx context.Context, seen *pb.Tablet, heir *pb.Server) (*pb.Tablet, error) {
	t, err := m.catalog.Update(ctx, seen, func(current *pb.Tablet) (*pb.Tablet, error) {
		switch {
		case current != nil && current.Epoch == seen.Epoch:
			current.Owner, current.Epoch = heir, current.Epoch+1
		case current.GetOwner().GetId() != heir.Id:
			return nil, catalog.ErrDeposed
		}
		return current, nil
	})
	if err != nil {
		return nil, err
	}
	if seen.Owner != nil {
		probe.Hit(probe.Reassignment)
	}
	m.log.Info("assigned", "table", t.TableName, "tablet", fmt.Sprintf("%016x", t.Id),
		"from", seen.Owner.GetId(), "to", heir.Id, "address", heir.Address, "epoch", t.Epoch)
	return t, nil
}
