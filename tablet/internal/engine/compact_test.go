package engine

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/table"
)

func TestPickMerge(t *testing.T) {
	for _, c := range []struct {
		sizes          []int64
		maxFiles, from int
	}{
		{[]int64{1, 1, 1}, 3, -1},
		{[]int64{100, 10, 1, 1}, 3, 2},
		{[]int64{100, 2, 1, 1}, 3, 1},
		{[]int64{4, 2, 1, 1}, 3, 0},
		{[]int64{1000, 100, 10, 1}, 2, 1},
		{[]int64{100, 1}, 1, 0},
	} {
		if from, ok := pickMerge(c.sizes, c.maxFiles); ok != (c.from >= 0) || ok && from != c.from {
			t.Errorf("%v within %d: from %d, %v; want %d", c.sizes, c.maxFiles, from, ok, c.from)
		}
	}
}

func (r *rig) count(group string) (n int) {
	for _, f := range r.files(1) {
		if f.Group == group {
			n++
		}
	}
	return n
}

func TestEachGroupKeepsToItsOwnFileLimit(t *testing.T) {
	onServer(t, func(ctx context.Context, env nodes.Env) {
		r := newRig(table.Schema{
			Families: []table.Family{{Name: "f", Group: "few"}, {Name: "g", Group: "many"}},
			Groups:   []table.Group{{Name: "few", MaxFiles: 1}, {Name: "many", MaxFiles: 6}},
		})
		tablet, most := r.start(ctx, t, env), 0
		for i := range 30 {
			testkit.Must(t, apply(ctx, tablet, fmt.Sprint(i), table.Set("f", "", nil), table.Set("g", "", nil)))
			testkit.Must(t, tablet.Flush(ctx))
			if time.Sleep(time.Second); r.count("few") != 1 {
				t.Fatalf("the files are %v", r.files(1))
			}
			most = max(most, r.count("many"))
		}
		if most != 6 {
			t.Errorf("the other group had at most %d files", most)
		}
	})
}

func TestWritersWaitForSlowMerges(t *testing.T) {
	onServer(t, func(ctx context.Context, env nodes.Env) {
		r := newRig(families("f"))
		r.memtableSize = 1
		tablet := r.start(ctx, t, env)
		for range mergesAtOnce {
			r.host.merges <- struct{}{}
		}
		time.AfterFunc(time.Hour, func() {
			if n := len(r.files(1)); n != 2*r.host.MaxFiles+spareFiles {
				t.Errorf("there are %d files", n)
			}
			<-r.host.merges
		})
		start := time.Now()
		for i := 0; i < 50; {
			if err := set(ctx, tablet, fmt.Sprint(i), 1); !errors.Is(err, wire.ErrBusy) {
				testkit.Must(t, err)
				i++
			}
		}
		if time.Since(start) < time.Hour {
			t.Error("the writes did not wait")
		}
	})
}

func TestAllElseGoesOnDuringAMajorCompaction(t *testing.T) {
	onServer(t, func(ctx context.Context, env nodes.Env) {
		r := newRig(families("f"))
		r.memtableSize = 1
		tablet := r.start(ctx, t, env)
		testkit.Must(t, set(ctx, tablet, "first", 1))
		testkit.Must(t, tablet.Flush(ctx))
		r.store.syncDelay.Store(int64(time.Hour))
		done := make(chan error, 1)
		go func() { done <- tablet.Compact(ctx) }()
		time.Sleep(time.Second)
		for i := range 50 {
			testkit.Must(t, set(ctx, tablet, fmt.Sprint(i), 1))
		}
		time.Sleep(time.Second)
		if cells, err := everything.run(ctx, tablet); len(done) > 0 || len(cells) != 51 || len(r.files(1)) > 1+r.host.MaxFiles {
			t.Errorf("read %d cells, %v, from %d files; compactions done: %d", len(cells), err, len(r.files(1)), len(done))
		}
		testkit.Must(t, <-done)
		if cells, err := everything.run(ctx, tablet); len(cells) != 51 {
			t.Errorf("read %d cells, %v", len(cells), err)
		}
	})
}

func (r *rig) holds(t *testing.T, text string) bool {
	t.Helper()
	for _, f := range r.files(1) {
		data, err := nodes.ReadFile(r.store, f.Name)
		if testkit.Must(t, err); bytes.Contains(data, []byte(text)) {
			return true
		}
	}
	return false
}

// No server lasts as long as the interval, and nobody asks.
func TestPeriodicCompactionLeavesNoDeletedByte(t *testing.T) {
	onServer(t, func(ctx context.Context, env nodes.Env) {
		schema := families("f")
		schema.Groups = []table.Group{{Name: table.DefaultGroup, Compression: table.Uncompressed, BlockSize: 1}}
		r := newRig(schema)
		r.majorInterval = time.Hour
		for life, want := range []bool{true, true, false} {
			ctx, stop := context.WithCancel(ctx)
			tablet := r.start(ctx, t, env)
			if life == 0 {
				testkit.Must(t, apply(ctx, tablet, "secret row", table.Set("f", "", nil)))
				testkit.Must(t, apply(ctx, tablet, "kept", table.Set("f", "secret qualifier", nil), table.SetAt("f", "", 1, []byte("secret value"))))
				testkit.Must(t, tablet.Flush(ctx))
				testkit.Must(t, apply(ctx, tablet, "secret row", table.DeleteRow()))
				testkit.Must(t, apply(ctx, tablet, "kept", table.DeleteColumn("f", "secret qualifier"), table.SetAt("f", "", 1, nil)))
			}
			if time.Sleep(21 * time.Minute); r.holds(t, "secret") != want || !r.holds(t, "kept") {
				t.Errorf("in life %d, having the secrets is %v", life, !want)
			}
			stop()
		}
	})
}

func TestIdleTabletIsNotRewrittenUnlessItsCellsAge(t *testing.T) {
	for _, rule := range []table.Retention{{MaxVersions: 1}, {MaxAge: 150 * time.Minute}} {
		onServer(t, func(ctx context.Context, env nodes.Env) {
			r := newRig(keeping(rule, 0))
			r.majorInterval = time.Hour
			testkit.Must(t, set(ctx, r.start(ctx, t, env), "r", 1))
			time.Sleep(61 * time.Minute)
			before := fmt.Sprint(r.files(1))
			time.Sleep(3 * time.Hour)
			if after := fmt.Sprint(r.files(1)); before == "[]" || rule.MaxAge > 0 && after != "[]" || rule.MaxAge == 0 && after != before {
				t.Errorf("under %+v the files went from %s to %s", rule, before, after)
			}
		})
	}
}

func keeping(rule table.Retention, maxFiles int) table.Schema {
	return table.Schema{Families: []table.Family{{Name: "f", Retention: rule}}, Groups: []table.Group{{Name: table.DefaultGroup, MaxFiles: maxFiles}}}
}

func expectValues(ctx context.Context, t *testing.T, tablet *Tablet, want ...string) {
	t.Helper()
	got, err := everything.run(ctx, tablet)
	if err != nil || !slices.EqualFunc(got, want, func(line, value string) bool { return strings.HasSuffix(line, `="`+value+`"`) }) {
		t.Errorf("read %q, %v; want the values %q", got, err, want)
	}
}

// The files have two versions, and the memtable deletes the newer. Only then does the
// rule come to discard a second version, and the files are merged.
func TestMergeSparesWhatALaterDeleteHasSaved(t *testing.T) {
	lastOrRecent := table.Retention{Intersection: []table.Retention{{MaxVersions: 1}, {MaxAge: time.Hour}}}
	for _, rules := range [][2]table.Retention{{{}, {MaxVersions: 1}}, {lastOrRecent, lastOrRecent}} {
		onServer(t, func(ctx context.Context, env nodes.Env) {
			r := newRig(keeping(rules[0], 1))
			tablet, now := r.start(ctx, t, env), table.Timestamp(time.Now().UnixMicro())
			for range mergesAtOnce {
				r.host.merges <- struct{}{}
			}
			for i, value := range []string{"older", "newer"} {
				testkit.Must(t, apply(ctx, tablet, "r", table.SetAt("f", "", now+table.Timestamp(i), []byte(value))))
				testkit.Must(t, tablet.Flush(ctx))
			}
			testkit.Must(t, apply(ctx, tablet, "r", table.DeleteVersion("f", "", now+1)))
			time.Sleep(2 * time.Hour)
			testkit.Must(t, r.alter(keeping(rules[1], 1), nil, tablet))
			<-r.host.merges
			if time.Sleep(time.Minute); len(r.files(1)) != 1 {
				t.Errorf("the files are %v", r.files(1))
			}
			expectValues(ctx, t, tablet, "older")
		})
	}
}

func TestLooserRetentionOvertakesACompaction(t *testing.T) {
	onServer(t, func(ctx context.Context, env nodes.Env) {
		r := newRig(keeping(table.Retention{}, 0))
		tablet := r.start(ctx, t, env)
		testkit.Must(t, apply(ctx, tablet, "r", table.SetAt("f", "", 1, []byte("older")), table.SetAt("f", "", 2, []byte("newer"))))
		testkit.Must(t, tablet.Flush(ctx))
		testkit.Must(t, r.alter(keeping(table.Retention{MaxVersions: 1}, 0), nil, tablet))
		r.store.syncDelay.Store(int64(time.Hour))
		time.AfterFunc(time.Minute, func() { testkit.Must(t, r.alter(keeping(table.Retention{}, 0), nil, tablet)) })
		testkit.Must(t, tablet.Compact(ctx))
		expectValues(ctx, t, tablet, "newer", "older")
	})
}

func TestDamageStopsOnlyWhatNeedsTheFile(t *testing.T) {
	onServer(t, func(ctx context.Context, env nodes.Env) {
		r := newRig(table.Schema{Families: []table.Family{{Name: "f"}, {Name: "g", Group: "other"}}, Groups: []table.Group{{Name: "other"}}})
		r.memtableSize = 1
		first, stop := context.WithCancel(ctx)
		testkit.Must(t, set(ctx, r.start(first, t, env), "lost", 1))
		time.Sleep(time.Second)
		stop()
		lost := r.files(1)[0].Name
		testkit.Must(t, env.Store.Remove(lost))

		tablet := r.start(ctx, t, env)
		for i := range 30 {
			testkit.Must(t, apply(ctx, tablet, fmt.Sprint(i), table.Set("f", "", nil), table.Set("g", "", nil)))
		}
		_, readErr := everything.run(ctx, tablet)
		for _, err := range []error{readErr, tablet.Compact(ctx)} {
			if !nodes.IsCorruption(err) || !strings.Contains(err.Error(), lost) {
				t.Errorf("got %v", err)
			}
		}
		if cells, err := (query{Ranges: everything.Ranges, Filter: table.FamilyMatches("g")}).run(ctx, tablet); len(cells) != 30 || r.files(1)[0].Name != lost || r.count(table.DefaultGroup) > 8 {
			t.Errorf("read %d cells of the other group, %v; the files are %v", len(cells), err, r.files(1))
		}
	})
}

// The server cannot keep up with its routine compactions, so every tablet always has one waiting.
func TestRequestedCompactionDoesNotWaitForTheRoutineOnes(t *testing.T) {
	onServer(t, func(ctx context.Context, env nodes.Env) {
		const tablets, commitTime = 20, time.Second
		r := newRig(keeping(table.Retention{MaxAge: time.Hour}, 0))
		r.majorInterval = time.Second
		r.beforeCommit = func(context.Context) error { time.Sleep(commitTime); return nil }
		asked := r.start(ctx, t, env)
		for id := range uint64(tablets) {
			_, _, err := r.open(ctx, env, 2+id)
			testkit.Must(t, err)
		}
		for range 3 {
			time.Sleep(7 * time.Second)
			start := time.Now()
			testkit.Must(t, asked.Compact(ctx))
			// A compaction has two commits. One routine compaction may be running.
			if took := time.Since(start); took > 5*commitTime {
				t.Errorf("it took %v", took)
			}
		}
	})
}
