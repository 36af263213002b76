package master

import (
	"errors"

	"github.com/kilnsim/kiln/internal/pb"
)

// A step gets one tablet served.
type step struct {
	tablet *pb.Tablet
	heir   *pb.Server // its new owner; nil if the present one has only to load it
}

var errNoServers = errors.New("no tablet server is alive and answering")

// plan decides what to do about tablets. One without a live owner goes to the server
// with the fewest, so that a dead server's spread over many.
func (c *census) plan(tablets []*pb.Tablet) (steps []step, err error) {
	heirs := heirsAmong(c.able())
	for _, t := range tablets {
		switch {
		case c.serving(t) != nil:
		case !c.isDead(t.Owner.GetId()):
			steps = append(steps, step{tablet: t})
		case heirs.lightest().server == nil:
			err = errNoServers
		default:
			steps = append(steps, step{tablet: t, heir: heirs.next()})
		}
	}
	return steps, err
}

// heirs are ranked by how many tablets they have.
type heirs struct{ ranking }

func heirsAmong(servers []*server) heirs {
	return heirs{rank(servers, func(s *server) float64 { return float64(len(s.tablets) + s.given) })}
}

// next counts one more tablet to the server with the fewest, and returns it.
func (h heirs) next() *pb.Server {
	heir := h.lightest().server
	heir.given++
	h.add(heir, 1)
	return heir.Server
}
