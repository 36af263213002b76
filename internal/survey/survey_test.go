package survey

import (
	"fmt"
	"slices"
	"testing"

	"github.com/kilnsim/kiln/internal/pb"
)

func TestOnlyWholeTablesThatTheirOwnersServeAreHealthy(t *testing.T) {
	left, right := &pb.Tablet{Id: 1, End: []byte("m"), Owner: &pb.Server{Id: 7}}, &pb.Tablet{Id: 2, Start: []byte("m"), Owner: &pb.Server{Id: 7}}
	both, unowned := []*pb.Tablet{left, right}, &pb.Tablet{Id: 2, Start: []byte("m")}
	oneOut := []string{"table t has 1 of its 2 tablets out of service"}
	for name, c := range map[string]struct {
		states  []*pb.Tablet
		serving []placement
		want    []string
	}{
		"served":            {both, []placement{{7, 1}, {7, 2}}, nil},
		"not loaded":        {both, []placement{{7, 1}}, oneOut},
		"served by another": {both, []placement{{7, 1}, {8, 2}}, oneOut},
		"with no owner":     {[]*pb.Tablet{left, unowned}, []placement{{7, 1}, {7, 2}}, oneOut},
		"with a hole":       {both[:1], []placement{{7, 1}}, []string{`the 1 tablets of table t cover only the rows from "" to "m"`}},
	} {
		serving := map[placement]*pb.Status_Tablet{}
		for _, p := range c.serving {
			serving[p] = &pb.Status_Tablet{}
		}
		found := Cluster{Tables: []Table{tableOf(&pb.Table{Name: "t"}, c.states, serving)}}
		if found.judgeTables(); !slices.Equal(found.Problems, c.want) {
			t.Errorf("%s: got %q, want %q", name, found.Problems, c.want)
		}
	}
}

func TestOnlySoManyTablesAreNamed(t *testing.T) {
	var c Cluster
	for i := range 1000 {
		c.Tables = append(c.Tables, Table{Name: fmt.Sprint(i), Count: 1})
	}
	if c.judgeTables(); len(c.Problems) != maxTableProblems+1 || c.Problems[maxTableProblems] != "the same goes for 990 other tables" {
		t.Errorf("got %q", c.Problems)
	}
}
