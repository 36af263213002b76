package master

import (
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/testkit"
)

func show(moves []move) string {
	var s []string
	for _, m := range moves {
		if s = append(s, fmt.Sprintf("%d to %d", m.tablet.Id, m.to.Id)); m.merge != nil {
			s[len(s)-1] += fmt.Sprint(" with ", m.merge.Id)
		}
	}
	return strings.Join(s, ", ")
}

func with(id int, change func(*pb.Status_Tablet)) spoiler {
	return func(c *census, tablets []*pb.Tablet) { change(c.serving(tablets[id])) }
}

func TestMoves(t *testing.T) {
	balance := func(c *census, tablets []*pb.Tablet) []move { return c.balance(tablets, 2, settled) }
	holders := []*pb.Tablet{{}}
	merges := func(c *census, tablets []*pb.Tablet) []move { return c.merges(tablets, holders, 25, settled) }
	for _, c := range []struct {
		why    string
		decide func(*census, []*pb.Tablet) []move
		owners []uint64
		spoil  spoiler
		want   string
	}{
		{"one more is no imbalance", balance, []uint64{1, 2, 3, 1}, asItIs, ""},
		{"moves are throttled", balance, []uint64{1, 1, 1, 1, 1, 1, 1, 1, 1}, asItIs, "0 to 2, 1 to 3"},
		{"a busy tablet gets a server to itself", balance, []uint64{1, 1, 2, 2, 3, 3}, with(0, func(t *pb.Status_Tablet) { t.Rate = 5000 }), "1 to 2"},
		{"a new tablet stays", balance, []uint64{1, 1, 2}, with(0, func(t *pb.Status_Tablet) { t.Age = 0 }), "1 to 3"},
		{"a draining server gets none", balance, []uint64{1, 1, 2, 2}, draining(3), ""},
		{"and loses all", (*census).drain, []uint64{1, 1, 1, 2}, draining(1), "0 to 3, 1 to 2, 2 to 3"},
		{"if any other will take them", (*census).drain, []uint64{1}, draining(1, 2, 3), ""},
		{"small neighbours meet", merges, []uint64{1, 2, 2, 2, 3}, asItIs, "0 to 2 with 1, 2 to 2 with 3"},
		{"large ones do not", merges, []uint64{1, 2, 3}, with(0, func(t *pb.Status_Tablet) { t.Size = 15 }), "1 to 3 with 2"},
		{"nor across an initial split", merges, []uint64{1, 2}, func(_ *census, t []*pb.Tablet) { t[1].Pinned = true }, ""},
		{"nor across tables", merges, []uint64{1, 2}, func(_ *census, t []*pb.Tablet) { t[1].TableId++ }, ""},
		{"nor across tablets of METADATA", merges, []uint64{1, 2, 3}, func(_ *census, t []*pb.Tablet) {
			holders = []*pb.Tablet{{End: []byte(metadata.Key(t[0]) + "\x00")}, {}}
		}, "1 to 3 with 2"},
	} {
		census, tablets := scene(3, c.owners...)
		c.spoil(census, tablets)
		if got := show(c.decide(census, tablets)); got != c.want {
			t.Errorf("%s: got %q, want %q", c.why, got, c.want)
		}
	}
}

func TestBalancingComesToRest(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		servers := rapid.IntRange(1, 6).Draw(t, "servers")
		owners := rapid.SliceOfN(rapid.Uint64Range(1, uint64(servers)), 1, 40).Draw(t, "owners")
		rates := rapid.SliceOfN(rapid.Float64Range(0, 1000), len(owners), len(owners)).Draw(t, "rates")
		for range 3 * len(owners) {
			c, tablets := scene(servers, owners...)
			for i, tablet := range tablets {
				c.serving(tablet).Rate = rates[i]
			}
			moves := c.balance(tablets, 3, settled)
			if len(moves) == 0 {
				return
			}
			for _, m := range moves {
				owners[m.tablet.Id] = m.to.Id
			}
		}
		t.Fatalf("tablets are still moving, with the owners %v", owners)
	})
}
