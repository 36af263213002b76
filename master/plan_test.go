package master

import (
	"fmt"
	"strings"
	"testing"

	"github.com/kilnsim/kiln/internal/pb"
)

func TestPlan(t *testing.T) {
	for _, c := range []struct {
		why    string
		live   []uint64
		owners []uint64 // of tablets 0, 1, ...
		loaded map[uint64]uint64
		want   string
	}{
		{"all is well", []uint64{1}, []uint64{1}, map[uint64]uint64{0: 1}, ""},
		{"a new master moves nothing", []uint64{1, 2}, []uint64{1, 1}, nil, "load 0; load 1; "},
		{"new tablets are spread", []uint64{1, 2}, []uint64{0, 0, 0}, nil, "give 0 to 1; give 1 to 2; give 2 to 1; "},
		{"heirs are the least loaded", []uint64{1, 2}, []uint64{3, 1}, map[uint64]uint64{0: 3}, "load 1; give 0 to 2; "},
		{"other levels count as load", []uint64{1, 2}, []uint64{3}, map[uint64]uint64{77: 1}, "give 0 to 2; "},
		{"a server newer than the roster is not dead", []uint64{1}, []uint64{101}, nil, "load 0; "},
		{"nobody to give it to", nil, []uint64{3}, nil, errNoServers.Error()},
	} {
		servers := roster{asOf: 100}
		for _, id := range c.live {
			servers.live = append(servers.live, &pb.Server{Id: id})
		}
		var tablets []*pb.Tablet
		for id, owner := range c.owners {
			tablets = append(tablets, &pb.Tablet{Id: uint64(id), Owner: &pb.Server{Id: owner}})
		}
		var got strings.Builder
		steps, err := plan(servers, tablets, c.loaded)
		if err != nil {
			got.WriteString(err.Error())
		}
		for _, s := range steps {
			if s.heir == nil {
				fmt.Fprintf(&got, "load %d; ", s.tablet.Id)
			} else {
				fmt.Fprintf(&got, "give %d to %d; ", s.tablet.Id, s.heir.Id)
			}
		}
		if got.String() != c.want {
			t.Errorf("%s: got %q, want %q", c.why, &got, c.want)
		}
	}
}
