package master

import (
	"errors"
	"slices"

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
	heirs := c.able()
	for _, t := range tablets {
		switch {
		case c.serving(t) != nil:
		case !c.isDead(t.Owner.GetId()):
			steps = append(steps, step{tablet: t})
		case len(heirs) == 0:
			err = errNoServers
		default:
			heir := slices.MinFunc(heirs, func(a, b *server) int { return a.count() - b.count() })
			heir.given++
			steps = append(steps, step{tablet: t, heir: heir.Server})
		}
	}
	return steps, err
}

func (s *server) count() int { return len(s.tablets) + s.given }
