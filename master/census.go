package master

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes/mail"
)

const (
	// A server that answers a census this long after the first is given nothing to do
	// in that round. Recovery waits for it, so it is short.
	stragglerTimeout = 300 * time.Millisecond

	// callTimeout is how long the master waits on other requests. They go on without it.
	callTimeout = 2 * time.Second
)

// A roster is the tablet servers that held their locks at one index of the lock service.
type roster struct {
	live []*pb.Server
	asOf uint64
}

func (m *master) listServers(ctx context.Context) (roster, error) {
	files, index, err := m.catalog.Locks.List(ctx, metadata.ServersDir)
	servers := roster{asOf: index}
	for _, f := range files {
		servers.live = append(servers.live, &pb.Server{Id: f.Version, Address: string(f.Data)})
	}
	return servers, err
}

// A census is what the servers of a roster said that they have.
type census struct {
	asOf    uint64
	servers []*server
	byID    map[uint64]*server
	served  int64 // tablets, by all of them
}

// A server is a live one. Its status is nil if it did not answer.
type server struct {
	*pb.Server
	status  *pb.Status
	tablets map[uint64]*pb.Status_Tablet
	given   int // tablets, since it answered
}

// takeCensus waits for every server, but only briefly once one has answered.
func (m *master) takeCensus(ctx context.Context, servers roster, files bool) *census {
	ctx, cancel := context.WithTimeout(ctx, 5*callTimeout)
	defer cancel()
	hurry := sync.OnceValue(func() *time.Timer { return time.AfterFunc(stragglerTimeout, cancel) })
	statuses := make([]*pb.Status, len(servers.live))
	var calls sync.WaitGroup
	for i, s := range servers.live {
		calls.Go(func() {
			status, err := wire.Status.Call(ctx, m.catalog.Mail, s.Address, &pb.StatusRequest{Server: s.Id, Files: files})
			if statuses[i] = status; err == nil && !files {
				hurry()
			}
		})
	}
	calls.Wait()
	hurry().Stop()
	return newCensus(servers, statuses)
}

func newCensus(servers roster, statuses []*pb.Status) *census {
	c := &census{asOf: servers.asOf, byID: map[uint64]*server{}}
	for i, live := range servers.live {
		s := &server{Server: live, status: statuses[i], tablets: make(map[uint64]*pb.Status_Tablet, len(statuses[i].GetTablets()))}
		for _, t := range s.status.GetTablets() {
			s.tablets[t.Id] = t
		}
		c.servers, c.byID[s.Id] = append(c.servers, s), s
		c.served += int64(len(s.tablets))
	}
	return c
}

// isDead reports whether a server has lost its lock. An id is an index, so a greater
// one is of a server that came after the roster. Its absence does not mean that it is dead.
func (c *census) isDead(id uint64) bool { return c.byID[id] == nil && id <= c.asOf }

// serving returns what a tablet's owner said of it, or nil.
func (c *census) serving(t *pb.Tablet) *pb.Status_Tablet {
	if s := c.byID[t.Owner.GetId()]; s != nil {
		return s.tablets[t.Id]
	}
	return nil
}

// willing returns the servers that answered and are not draining.
func (c *census) willing() []*server {
	return slices.DeleteFunc(slices.Clone(c.servers), func(s *server) bool { return s.status == nil || s.status.Draining })
}

// able returns the willing servers, or failing that any that answered.
func (c *census) able() []*server {
	if willing := c.willing(); len(willing) > 0 {
		return willing
	}
	return slices.DeleteFunc(slices.Clone(c.servers), func(s *server) bool { return s.status == nil })
}

func call[Request any](ctx context.Context, m *master, method mail.Method[Request, pb.Done], to *pb.Server, req *Request) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	_, err := method.Call(ctx, m.catalog.Mail, to.GetAddress(), req)
	return err
}
