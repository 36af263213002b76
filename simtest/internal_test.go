package simtest

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/testkit"
)

func TestShardsShareOutTheSeeds(t *testing.T) {
	for _, r := range [][2]uint64{{1, 10}, {0, 0}, {math.MaxUint64 - 4, math.MaxUint64}} {
		var all []uint64
		for shard := range uint64(3) {
			all = slices.AppendSeq(all, options{first: r[0], last: r[1], ranged: true, shard: shard + 1, shards: 3}.seeds(100))
		}
		slices.Sort(all)
		if n := int(r[1] - r[0] + 1); len(all) != n || len(slices.Compact(all)) != n || all[0] != r[0] || all[n-1] != r[1] {
			t.Errorf("%v gave %v", r, all)
		}
	}
}

func TestBadOptionsAreNamed(t *testing.T) {
	for _, bad := range []string{
		"seeds=0", "seeds=5-4", "seeds=-3", "seeds=1e3", "seed=-1", "seed=1-2", "shard=0/2", "shard=3/2", "shard=2",
		"budget=10", "budget=0s", "shrink=-1s", "log=maybe", "replay=",
	} {
		name, value, _ := strings.Cut(bad, "=")
		if _, err := readOptions(map[string]string{name: value}); !strings.Contains(fmt.Sprint(err), "-kiln."+name) {
			t.Errorf("%s: got %v", bad, err)
		}
	}
}

func TestGistTellsBugsApart(t *testing.T) {
	for _, c := range []struct {
		a, b string
		same bool
	}{
		{`node-1 lost "a\"" at 1.5ms` + "\nstack", `node-23 lost "" at 1m2s`, true},
		{"logs differ: [1 2 3] at 0xc0001a", "logs differ: [-4] at 0xc0ffee", true},
		{"node-1 lost a write", "node-1 repeated a write", false},
		{`"a" lost "b"`, `"a" kept "b"`, false},
	} {
		if (gist(c.a) == gist(c.b)) != c.same {
			t.Errorf("got %q and %q", gist(c.a), gist(c.b))
		}
	}
}

func TestAReplayFileKeepsItsTrial(t *testing.T) {
	dir := t.TempDir()
	for _, want := range []trial{{0, faults.Plan{}}, {math.MaxUint64, faults.Plan{{At: 1, For: 2, Kind: faults.Kill, Nodes: []string{"<é>"}}}}} {
		name, err := newReplay("Test/../a b", want, outcome{}.failed("", "\x00\xff")).write(dir)
		testkit.Must(t, err)
		got, err := readReplay(filepath.Join(dir, name))
		if err != nil || !reflect.DeepEqual(got.trial(), want) {
			t.Errorf("got %+v, %v", got, err)
		}
	}
}

func TestABadReplayFileNamesCauseAndPlace(t *testing.T) {
	const head = "{\"format\": \"simtest/1\",\n"
	for text, want := range map[string]string{
		``:                                   `f.json:1:1: not a replay file`,
		`{"format": 1}`:                      `f.json:1:2: not a replay file of format "simtest/1"`,
		head + `"seed": 1, "faults": []} {}`: `f.json:2:26: not a replay file`,
		head + `"seed": -1}`:                 `f.json:2:10: seed must be of type uint64, not number -1`,
		head + `"sead": 1}`:                  `f.json:2:1: unknown key "sead"; did you mean "seed"?`,
		head + `"faults": []}`:               `the key "seed" is missing`,
		head + `"seed": 1, "faults": null}`:  `f.json:2:12: the key "faults" is missing`,
		head + `"seed": 1, "faults": [{"kind": "flood", "nodes": ["a"]}]}`: `f.json:2:12: fault 1 has the unknown kind "flood"`,
	} {
		path := filepath.Join(t.TempDir(), "f.json")
		testkit.Must(t, os.WriteFile(path, []byte(text), 0o600))
		if _, err := readReplay(path); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}
