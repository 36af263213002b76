package tablet

import (
	"maps"
	"slices"
	"time"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/storage/spare"
)

// The spare copy is written this long after a change, and later for each tablet that it holds.
const (
	spareDelay          = time.Second
	spareDelayPerTablet = 5 * time.Millisecond
)

// keepSpare keeps a copy of the tablets' states and schemas in the store. Nothing waits for it.
func (s *server) keepSpare() {
	pause := backoff.Backoff{Longest: time.Minute}
	for number, tablets := uint64(1), 0; ; number++ {
		select {
		case <-s.committed:
		case <-s.ctx.Done():
			return
		}
		if !backoff.Sleep(s.ctx, spareDelay+time.Duration(tablets)*spareDelayPerTablet) {
			return
		}
		select {
		case <-s.committed: // this copy will have that change too
		default:
		}
		states := s.states()
		tablets = len(states.Tablets)
		if err := spare.Write(s.host.Store, s.id, number, states); err == nil {
			pause = backoff.Backoff{Longest: time.Minute}
		} else if pause.Wait(s.ctx, err) == nil {
			s.logger.Warn("cannot write the spare copy of the tablets' states", "error", err)
			signal(s.committed)
		}
	}
}

func (s *server) states() *pb.States {
	s.mu.RLock()
	defer s.mu.RUnlock()
	states, tables := new(pb.States), map[uint64]*pb.Table{}
	for _, id := range slices.Sorted(maps.Keys(s.tablets)) {
		t := s.tablets[id]
		states.Tablets = append(states.Tablets, t.state.Load())
		if schema := t.schema.Load(); !t.isSystem() && schema.Version >= tables[t.tableID].GetVersion() {
			tables[t.tableID] = schema
		}
	}
	for _, id := range slices.Sorted(maps.Keys(tables)) {
		states.Tables = append(states.Tables, tables[id])
	}
	return states
}
