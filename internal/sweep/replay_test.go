package sweep

import (
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/internal/testkit"
)

func saved(tb testing.TB) (trial scenarios.Trial, path, text string) {
	tb.Helper()
	s, err := scenarios.Load("crash-recovery")
	testkit.Must(tb, err)
	trial = s.Trial(1<<63+1, 0)
	path, err = SaveReplay(tb.TempDir(), trial, scenarios.Result{Verdict: scenarios.Fail}, Build{})
	testkit.Must(tb, err)
	data, err := os.ReadFile(path)
	testkit.Must(tb, err)
	return trial, path, string(data)
}

func TestReplayFileHoldsTheWholeTrial(t *testing.T) {
	trial, path, _ := saved(t)
	if got, err := LoadReplay(path); err != nil || !reflect.DeepEqual(got.Trial, trial) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestBadReplayFilesAreExplained(t *testing.T) {
	_, _, text := saved(t)
	for _, c := range []struct{ from, to, want string }{
		{`"format": 1`, `"format": 2, "new": 1`, `r.json:2:3: not a replay file of format 1`},
		{`"verdict": "`, `"verdict": " `, `r.json:3:3: verdict must be pass, fail or unknown`},
		{`"verdict"`, `"verdikt"`, `r.json:3:3: unknown key "verdikt"; did you mean "verdict"?`},
		{`"fail",`, `"fail"`, `r.json:4:3: not a replay file: invalid character`},
		{`"seed": `, `"seed": -`, `r.json:12:`},
		{`"seed": 9223372036854775809,`, ``, `r.json:1:1: the key "seed" is missing`},
		{`"tablet-1"`, `"tablet-9"`, `unknown node "tablet-9"`},
		{`"power-loss"`, `"meteor"`, `unknown kind "meteor"`},
		{`masters:`, `bosses:`, `r.json: yaml:8:3: unknown key "bosses"`},
		{`{`, strings.Repeat("[", 100_000), `r.json:1:`},
	} {
		if _, err := parseReplay("r.json", strings.Replace(text, c.from, c.to, 1)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got  %v\nwant %s", err, c.want)
		}
	}
}

func TestDeadWorkerIsNoVerdict(t *testing.T) {
	for _, program := range []Twin{"true", "false"} {
		if got := program.Run(t.Context(), Job{}, nil); got.Verdict != scenarios.Unknown || got.Violation == "" {
			t.Errorf("%s gave %+v", program, got)
		}
	}
}

func FuzzReplay(f *testing.F) {
	_, _, text := saved(f)
	f.Add(text)
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := parseReplay("r.json", text); err != nil && !strings.HasPrefix(err.Error(), "r.json:") {
			t.Errorf("the error has no place: %v", err)
		}
	})
}
