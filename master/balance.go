package master

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
)

const (
	drainsAtOnce = 8 // tablets leaving one server
	mergesAtOnce = 8

	// Servers are in balance while the heaviest is within this much of the lightest,
	// as a part of the mean.
	tolerance = 0.25

	// Traffic far below this many requests a second for each server counts for little.
	quietRate = 100
)

// A move gives a tablet to a server, and then may merge it there with the next one.
type move struct {
	tablet *pb.Tablet
	to     *pb.Server
	merge  *pb.Tablet
}

// improve does what can wait: it empties draining servers, merges small tablets, and
// evens out the load. The last two are throttled to once an interval.
func (r *round) improve(ctx context.Context, tablets, holders []*pb.Tablet) error {
	moves := r.drain(tablets)
	if len(moves) == 0 && time.Since(r.balanced) >= r.upkeep.Interval {
		r.balanced = time.Now()
		moves = r.merges(tablets, holders, int64(r.upkeep.MergeSize), r.upkeep.Interval)
		rest := slices.DeleteFunc(slices.Clone(tablets), func(t *pb.Tablet) bool {
			return slices.ContainsFunc(moves, func(m move) bool { return m.tablet == t || m.merge == t })
		})
		moves = append(moves, r.balance(rest, cmp.Or(r.upkeep.Moves, 1+len(r.servers)/10), 2*r.upkeep.Interval)...)
	}
	return r.inParallel(ctx, len(moves), func(i int) (err error) {
		m := moves[i]
		if m.to.Id != m.tablet.Owner.Id {
			err = call(ctx, r.master, wire.Move, m.tablet.Owner, &pb.MoveRequest{Tablet: m.tablet.Id, Heir: m.to})
		}
		if err == nil && m.merge != nil {
			err = call(ctx, r.master, wire.Merge, m.to, &pb.MergeRequest{Left: m.tablet.Id, Right: m.merge.Id})
		}
		return err
	})
}

// drain returns the next few moves off each draining server.
func (c *census) drain(tablets []*pb.Tablet) (moves []move) {
	willing := c.willing()
	if len(willing) == 0 || len(willing) == len(c.servers) {
		return nil
	}
	heirs, leaving := heirsAmong(willing), map[uint64]int{}
	for _, t := range tablets {
		if from := t.Owner.GetId(); c.serving(t) != nil && c.byID[from].status.Draining && leaving[from] < drainsAtOnce {
			leaving[from]++
			moves = append(moves, move{tablet: t, to: heirs.next()})
		}
	}
	return moves
}

// merges pairs off neighbours that together are under a size. It leaves those that are
// newly loaded, and those whose rows are in different holders, which are the tablets of
// METADATA: a merge must be one write.
func (c *census) merges(tablets, holders []*pb.Tablet, under int64, settled time.Duration) (moves []move) {
	holder := func(t *pb.Tablet) int {
		if t.TableId < metadata.FirstUserID {
			return -1
		}
		return metadata.Search(holders, metadata.Key(t))
	}
	for i := 1; i < len(tablets) && len(moves) < mergesAtOnce; i++ {
		left, right := tablets[i-1], tablets[i]
		l, r := c.serving(left), c.serving(right)
		if l == nil || r == nil || right.Pinned || l.Size+r.Size >= under || time.Duration(min(l.Age, r.Age)) < settled {
			continue
		}
		if _, err := metadata.Span(tablets[i-1 : i+1]); err == nil && holder(left) == holder(right) {
			moves = append(moves, move{left, right.Owner, right})
			i++
		}
	}
	return moves
}

// balance moves tablets from the heaviest server to the lightest, while that brings the
// two closer. A tablet weighs its share of all the tablets plus its share of all the
// requests. One that is newly loaded stays, since its traffic is not known yet.
func (c *census) balance(tablets []*pb.Tablet, most int, settled time.Duration) (moves []move) {
	servers := c.willing()
	count, rate := 0.0, quietRate*float64(len(servers))
	for _, s := range servers {
		for _, t := range s.status.Tablets {
			count, rate = count+1, rate+t.Rate
		}
	}
	weigh := func(t *pb.Status_Tablet) float64 { return 1/count + t.Rate/rate }
	load, mean := map[*server]float64{}, 0.0
	for _, s := range servers {
		for _, t := range s.status.Tablets {
			load[s], mean = load[s]+weigh(t), mean+weigh(t)/float64(len(servers))
		}
		load[s] += float64(s.given) / count
	}
	movable := map[*server][]*pb.Tablet{}
	for _, t := range tablets {
		if status := c.serving(t); status != nil && time.Duration(status.Age) >= settled {
			movable[c.byID[t.Owner.Id]] = append(movable[c.byID[t.Owner.Id]], t)
		}
	}
	loadOf := func(s *server) float64 { return load[s] }
	for all, donors := rank(servers, loadOf), rank(servers, loadOf); count > 0 && len(moves) < most; {
		from, to := donors.heaviest(), all.lightest()
		gap, best, nearest := from.load-to.load, -1, math.Inf(1)
		if from.server == nil || gap <= tolerance*mean {
			break
		}
		// The best tablet weighs half the gap. One of nearly all of it would come straight back.
		for i, t := range movable[from.server] {
			weight := weigh(c.serving(t))
			if off := math.Abs(weight - gap/2); weight < 0.8*gap && off < nearest {
				best, nearest = i, off
			}
		}
		if best < 0 {
			donors.remove(from.server)
			continue
		}
		t := movable[from.server][best]
		movable[from.server] = slices.Delete(movable[from.server], best, best+1)
		for _, r := range []ranking{all, donors} {
			r.add(from.server, -weigh(c.serving(t)))
			r.add(to.server, weigh(c.serving(t)))
		}
		moves = append(moves, move{tablet: t, to: to.Server})
	}
	return moves
}
