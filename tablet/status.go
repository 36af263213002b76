package tablet

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
)

// noticeTimeout is how long a server tries to tell the master of a change.
const noticeTimeout = time.Second

// traffic measures the rate of a tablet's requests.
type traffic struct {
	requests atomic.Int64

	mu    sync.Mutex
	since time.Time
	rate  float64
	known bool
}

// measure gives the time since it was last called as much weight as all before.
func (t *traffic) measure() float64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	if elapsed := time.Since(t.since); elapsed >= time.Second {
		lately := float64(t.requests.Swap(0)) / elapsed.Seconds()
		if !t.known {
			t.rate = lately
		}
		t.since, t.rate, t.known = time.Now(), (t.rate+lately)/2, true
	}
	return t.rate
}

func (s *server) status(_ context.Context, req *pb.StatusRequest) (*pb.Status, error) {
	status := &pb.Status{Draining: s.draining.Load()}
	if req.Files {
		status.Files = s.host.Held()
	}
	s.mu.RLock()
	defer s.mu.RUnlock()
	for id, t := range s.tablets {
		files, memtables := t.Size()
		status.Tablets = append(status.Tablets, &pb.Status_Tablet{
			Id: id, Size: files + memtables, Rate: t.traffic.measure(), Age: int64(time.Since(t.loaded)),
		})
	}
	// A server that has died lets go of files that a commit still on its way may name.
	if req.Server != s.id || s.ctx.Err() != nil {
		return nil, fmt.Errorf("%w: server %d is not here", wire.ErrNotServing, req.Server)
	}
	return status, nil
}

func (s *server) tellMaster() { signal(s.changed) }

func (s *server) keepMasterTold() {
	for {
		select {
		case <-s.changed:
		case <-s.ctx.Done():
			return
		}
		ctx, cancel := context.WithTimeout(s.ctx, noticeTimeout)
		if master, _, err := s.catalog.Locks.Read(ctx, metadata.MasterLock); err == nil {
			_ = wire.Changed.Send(ctx, s.catalog.Mail, string(master.Data), &pb.Done{}) // its next round finds out
		}
		cancel()
	}
}

// drain asks the master to move every tablet away, and to give this server no more
// while others will take them. That lasts until the process ends.
//
// It asks again with each heartbeat. A notice can be lost, and a round moves nothing if this
// server or its heirs answer late. Either would otherwise cost the whole interval between rounds.
func (s *server) drain(ctx context.Context, _ *pb.Done, send func(*pb.Done) error) error {
	s.draining.Store(true)
	s.tellMaster()
	remind := func(beat *pb.Done) error {
		s.tellMaster()
		return send(beat)
	}
	return withHeartbeat(remind, func() error {
		for {
			s.mu.RLock()
			empty := len(s.loading) == 0 && s.reshapes == 0
			s.mu.RUnlock()
			if err := s.refusal(cmp.Or(ctx.Err(), s.ctx.Err())); err != nil || empty {
				return cmp.Or(err, s.checkLease())
			}
			time.Sleep(wire.Heartbeat / 4)
		}
	})
}
