package simtest

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"strings"
	"testing"

	"github.com/kilnsim/kiln/internal/spell"
)

// Sweep runs test on each of its seeds, on all cores, and ends t with a failure
// at the first that does not pass. It shrinks that seed's plan, saves a replay
// file and a report, and prints the command that replays it.
//
// One seed in ten runs twice, and must do the same both times. When all have
// passed, Sweep logs how often each assertion of package expect was reached.
func Sweep(t *testing.T, test Test) {
	t.Helper()
	s := begin(t, test)
	if tr, from, ok := s.chosen(); ok {
		o, notes := s.single(tr, from, true)
		if err := o.err(tr); err != nil {
			t.Fatal(paragraphs(err.Error(), notes))
		}
		t.Log(paragraphs(fmt.Sprintf("seed %d passed", tr.Seed), notes))
		return
	}

	var sum totals
	sweep := func(seeds iter.Seq[uint64], done func() bool) {
		t.Helper()
		tr, o, stopped := s.search(seeds, func(tr trial, o outcome) bool {
			sum.add(tr, o)
			return o.Verdict != pass || done()
		})
		if stopped && o.Verdict != pass {
			_, _, story := s.explain(tr, o, "", true)
			t.Fatal(story)
		}
	}
	sweep(s.seeds(s.ownSeeds()), func() bool { return false })
	if sum.runs == 0 {
		t.Skipf("shard %d/%d has none of the seeds", s.shard, s.shards)
	}
	// A shard cannot know what the others reach. If it lacks something, it looks among their seeds.
	satisfied := func() bool { return sum.enough(test.MustReach, true) == nil }
	if s.shards > 1 && !satisfied() {
		t.Logf("shard %d/%d alone does not show enough, so it goes on with the seeds of the others", s.shard, s.shards)
		sweep(s.othersSeeds(s.ownSeeds()), satisfied)
	}
	t.Log(sum.String())
	if err := sum.enough(test.MustReach, sum.runs >= s.ownSeeds()); err != nil {
		t.Fatal(err)
	}
}

// Find expects test to fail, and returns the first failure whose message contains
// want, with its plan shrunk. If no seed gives one, it ends t with a failure.
//
// It tries the test's own seeds whatever the options say, and then any others
// that they ask for. It saves files only if -kiln.out is set.
func Find(t *testing.T, test Test, want string) *Failure {
	t.Helper()
	s := begin(t, test)
	wanted := func(o outcome) bool { return o.Verdict == fail && strings.Contains(o.Message, want) }
	if tr, from, ok := s.chosen(); ok {
		o, notes := s.single(tr, from, true)
		if !wanted(o) {
			t.Fatal(paragraphs(fmt.Sprintf("seed %d did not fail with %q: its verdict is %s", tr.Seed, want, o.Verdict), o.Message, notes))
		}
		t.Log(paragraphs(o.err(tr).Error(), notes))
		return o.failure(tr)
	}

	tried, others, example := 0, 0, ""
	tr, o, found := s.search(s.ownSeedsAndMore, func(tr trial, o outcome) bool {
		if tried++; o.Verdict != pass {
			others, example = others+1, cmp.Or(example, o.err(tr).Error())
		}
		return wanted(o)
	})
	if !found {
		if others > 0 {
			example = fmt.Sprintf("%d did not pass either; the first: %s", others, example)
		}
		t.Fatal(paragraphs(fmt.Sprintf("none of %s failed with %q", spell.Count(tried, "seed"), want), example))
	}
	tr, o, story := s.explain(tr, o, want, s.out != "")
	if o.Verdict != fail {
		t.Fatal(story)
	}
	t.Log(story)
	return o.failure(tr)
}

// Replay runs test on the seed and plan of a replay file, and returns nil or a
// *[Failure]. It ends t with a failure if the file cannot be read or the run has
// no verdict. It saves a report only if -kiln.out is set.
//
// A seed means the same only for the same code, Go version and platform, so a
// pass after a change says little. Sweep as well.
func Replay(t *testing.T, test Test, path string) error {
	t.Helper()
	s := begin(t, test)
	from := s.load(path)
	o, notes := s.single(from.trial(), from, s.out != "")
	err := o.err(from.trial())
	if o.Verdict == unknown {
		t.Fatal(paragraphs(err.Error(), notes))
	}
	if notes != "" {
		t.Log(notes)
	}
	return err
}

func (s *session) ownSeedsAndMore(yield func(uint64) bool) {
	for seed := range s.ownSeeds() {
		if !yield(seed + 1) {
			return
		}
	}
	for seed := range s.seeds(s.ownSeeds()) {
		if (seed == 0 || seed > s.ownSeeds()) && !yield(seed) {
			return
		}
	}
}

// search runs seeds until stop, which sees them in order, is true of one.
func (s *session) search(seeds iter.Seq[uint64], stop func(trial, outcome) bool) (_ trial, _ outcome, stopped bool) {
	const sampleEvery = 10
	trials := func(yield func(trial) bool) {
		for seed := range seeds {
			if !yield(s.test.draw(seed)) {
				return
			}
		}
	}
	do := func(ctx context.Context, tr trial) outcome {
		if (tr.Seed-1)/s.shards%sampleEvery == 0 { // which gives each shard its share
			return s.twice(ctx, tr)
		}
		return s.once(ctx, tr)
	}
	for tr, o := range inParallel(s.t.Context(), trials, do) {
		if stop(tr, o) {
			return tr, o, true
		}
	}
	return trial{}, outcome{}, false
}

// explain shrinks a trial that did not pass, and tells all that is known of it.
func (s *session) explain(tr trial, o outcome, want string, keep bool) (trial, outcome, string) {
	tr, o, notes := s.pursue(tr, o, want)
	return tr, o, paragraphs(o.err(tr).Error(), o.struck(tr), notes, s.present(tr, o, keep))
}
