package audit

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
)

func TestOwners(t *testing.T) {
	// Each letter opens that claim. A "?" is a request to the first, and a "!" its answer.
	for script, want := range map[string]string{
		"a?!":   "",
		"a?b!":  "",
		"ab?":   "",
		"an?!":  "",
		"ab?!":  "server 1 answered",
		"ba?!":  "server 1 answered",
		"ah?!":  "server 1 answered",
		"hba?!": "server 1 answered",
		"at":    "servers 1 and 3 both opened",
	} {
		claims := map[rune]*probe.Claim{
			'a': {Server: 1, Epoch: 1, Start: "b", End: "d"},
			'b': {Server: 2, Epoch: 3, Start: "b", End: "d"}, // its heir
			'h': {Server: 1, Epoch: 2, Start: "c", End: "d"}, // its half
			'n': {Server: 2, Epoch: 9, Start: "d"},           // its neighbour
			't': {Server: 3, Epoch: 1, End: "c"},             // its twin
		}
		o, answer := NewOwners(func() time.Duration { return 0 }), func() {}
		for _, step := range script {
			switch {
			case step == '?':
				answer = o.Asked(claims['a'])
			case step != '!':
				o.Claimed(claims[step])
			case answer != nil:
				answer()
			}
		}
		if err := o.Err(); (err == nil) != (want == "") || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", script, err, want)
		}
	}
}

func TestFlaws(t *testing.T) {
	for want, spoil := range map[string]func(*picture){
		"[]": func(*picture) {},
		`ends at "m", and the next starts at "n"`: func(p *picture) { p.tablets[2].Start = []byte("n") },
		`ends at "m", and the next starts at "c"`: func(p *picture) { p.tablets[2].Start = []byte("c") },
		"cover only the rows":                     func(p *picture) { p.tablets = p.tablets[:2] },
		"the 0 tablets of table t":                func(p *picture) { p.tablets = p.tablets[:1] },
		"of table .metadata":                      func(p *picture) { p.tablets = p.tablets[1:] },
		"needs sstables/7/a.sst":                  func(p *picture) { p.dirs["sstables/7"] = []string{"b.sst"} },
		"needs logs/7/*.log":                      func(p *picture) { p.dirs["logs/7"] = []string{"END"} },
	} {
		tables := []*pb.Table{{Id: 5, Name: "t"}}
		p := &picture{ready: tables, tables: tables, dirs: map[string][]string{"sstables/7": {"a.sst"}, "logs/7": {"000003.log"}}, tablets: []*pb.Tablet{
			{TableId: metadata.MetadataID},
			{TableId: 5, End: []byte("m"), Contents: &pb.Contents{Files: []*pb.SSTable{{Name: "sstables/7/a.sst"}}, Redo: &pb.RedoPoint{Server: 7}}},
			{TableId: 5, Start: []byte("m")},
		}}
		if spoil(p); !strings.Contains(fmt.Sprint(p.flaws()), want) {
			t.Errorf("got %q, want %q", p.flaws(), want)
		}
	}
}

func TestGarbageAmong(t *testing.T) {
	wanted := map[string]bool{"logs/7": true, "sstables/7": true, "sstables/7/a.sst": true}
	clean := []string{"logs/7", "logs/7/LIVE", "logs/7/000002.log", "sstables/7", "sstables/7/a.sst"}
	for _, extra := range []string{"", "sstables/7/b.sst", "sstables/8", "logs/8", "logs/8/000001.log", "logs/7/END", "stray"} {
		if got := strings.Join(garbageAmong(append(clean, strings.Fields(extra)...), wanted), " "); got != extra {
			t.Errorf("got %q, want %q", got, extra)
		}
	}
}

func TestTearCountsOnlyWithinAPage(t *testing.T) {
	left, right := &pb.Tablet{TableId: 5, End: []byte("m")}, &pb.Tablet{TableId: 5, Start: []byte("n")}
	for i, c := range []struct {
		pages   [][]*pb.Tablet
		deleted bool
	}{{pages: [][]*pb.Tablet{{left, right}}}, {pages: [][]*pb.Tablet{{left}, {right}}}, {[][]*pb.Tablet{{left, right}}, true}} {
		if err := (&picture{pages: c.pages, tables: []*pb.Table{{Id: 5, Deleted: c.deleted}}}).tear(); (err != nil) != (i == 0) {
			t.Errorf("case %d gave %v", i, err)
		}
	}
}

func TestOnlyGarbageThatKeepsChangingIsLetPass(t *testing.T) {
	for leak, want := range map[string]time.Duration{"": 2 * grace, "leaked": time.Hour} {
		began := time.Unix(1, 0)
		w, waited := new(watch), time.Duration(0)
		for ; waited < time.Hour; waited += time.Second {
			if garbage := append(strings.Fields(leak), fmt.Sprint(int(waited/(5*time.Second)))); w.overdue(garbage, began.Add(waited)) == "" {
				break
			}
		}
		if waited != want {
			t.Errorf("with %q, the store passed after %v", leak, waited)
		}
	}
}
