package master

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
)

const (
	userTable = metadata.FirstUserID
	settled   = time.Minute
)

// scene returns a table whose tablets 0, 1, ... have the given owners, and a census of
// servers 1 to n, each of which serves its own.
func scene(servers int, owners ...uint64) (*census, []*pb.Tablet) {
	live, statuses := roster{asOf: 100}, make([]*pb.Status, servers)
	for i := range statuses {
		live.live, statuses[i] = append(live.live, &pb.Server{Id: uint64(i + 1)}), new(pb.Status)
	}
	tablets := make([]*pb.Tablet, len(owners))
	for i, owner := range owners {
		tablets[i] = &pb.Tablet{Id: uint64(i), TableId: userTable, Owner: &pb.Server{Id: owner}}
		if i > 0 {
			tablets[i].Start, tablets[i-1].End = []byte{byte(i)}, []byte{byte(i)}
		}
		if owner > 0 && int(owner) <= servers {
			statuses[owner-1].Tablets = append(statuses[owner-1].Tablets, &pb.Status_Tablet{Id: uint64(i), Size: 10, Age: int64(settled)})
		}
	}
	return newCensus(live, statuses), tablets
}

type spoiler func(*census, []*pb.Tablet)

func asItIs(*census, []*pb.Tablet) {}

func draining(ids ...uint64) spoiler {
	return func(c *census, _ []*pb.Tablet) {
		for _, id := range ids {
			c.byID[id].status.Draining = true
		}
	}
}

func silent(id uint64) spoiler { return func(c *census, _ []*pb.Tablet) { c.byID[id].status = nil } }

func TestPlan(t *testing.T) {
	for _, c := range []struct {
		why     string
		servers int
		owners  []uint64
		spoil   spoiler
		want    string
	}{
		{"all is well", 2, []uint64{1, 1}, asItIs, ""},
		{"an owner that lacks its tablet loads it", 2, []uint64{1}, func(c *census, _ []*pb.Tablet) { clear(c.byID[1].tablets) }, "load 0; "},
		{"a dead server's tablets are spread", 2, []uint64{3, 3, 0}, asItIs, "give 0 to 1; give 1 to 2; give 2 to 1; "},
		{"heirs are the least loaded", 2, []uint64{3, 1}, asItIs, "give 0 to 2; "},
		{"and have answered", 2, []uint64{3, 1}, silent(2), "give 0 to 1; "},
		{"and are not draining", 2, []uint64{3, 1}, draining(2), "give 0 to 1; "},
		{"unless all are", 1, []uint64{3}, draining(1), "give 0 to 1; "},
		{"a server newer than the roster is not dead", 1, []uint64{101}, asItIs, "load 0; "},
		{"nobody to give it to", 0, []uint64{3}, asItIs, errNoServers.Error()},
	} {
		census, tablets := scene(c.servers, c.owners...)
		c.spoil(census, tablets)
		var got strings.Builder
		steps, err := census.plan(tablets)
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
