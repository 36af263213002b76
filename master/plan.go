package master

import (
	"errors"
	"slices"

	"github.com/kilnsim/kiln/internal/pb"
)

// A roster is the tablet servers that held their locks at one index of the lock service.
type roster struct {
	live []*pb.Server
	asOf uint64
}

// A step gets one tablet served.
type step struct {
	tablet *pb.Tablet
	heir   *pb.Server // its new owner; nil if the present one has only to load it
}

var errNoServers = errors.New("no tablet server is alive")

// plan decides what to do about tablets, given which server is known to have
// loaded which. A tablet without a live owner goes to the server with the fewest.
func plan(servers roster, tablets []*pb.Tablet, loaded map[uint64]uint64) ([]step, error) {
	count := map[uint64]int{} // has exactly the live servers
	for _, s := range servers.live {
		count[s.Id] = 0
	}
	add := func(server uint64) (live bool) {
		if _, live = count[server]; live {
			count[server]++
		}
		return live
	}
	for _, server := range loaded {
		add(server)
	}

	var steps []step
	var orphans []*pb.Tablet
	for _, t := range tablets {
		owner := t.Owner.GetId()
		_, live := count[owner]
		switch {
		case live && loaded[t.Id] == owner:
		case live || owner > servers.asOf:
			// An id is an index, so a greater one is of a server that came after
			// the roster. Its absence does not mean that it is dead.
			add(owner)
			steps = append(steps, step{tablet: t})
		default:
			orphans = append(orphans, t)
		}
	}
	if len(orphans) > 0 && len(servers.live) == 0 {
		return nil, errNoServers
	}
	for _, t := range orphans {
		heir := slices.MinFunc(servers.live, func(a, b *pb.Server) int { return count[a.Id] - count[b.Id] })
		add(heir.Id)
		steps = append(steps, step{tablet: t, heir: heir})
	}
	return steps, nil
}
