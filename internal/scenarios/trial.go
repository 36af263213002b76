package scenarios

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/sim"
)

// A Trial is everything that one run depends on, besides the build.
type Trial struct {
	Scenario string        `json:"scenario"` // its name
	Seed     uint64        `json:"seed"`
	Duration time.Duration `json:"duration_ns"`
	Faults   faults.Plan   `json:"faults"`
	YAML     string        `json:"yaml"` // the scenario file

	// A trial that has been shrunk is not held to the scenario's coverage, and some of
	// its clients may be idle throughout.
	Shrunk bool     `json:"shrunk,omitempty"`
	Idle   []string `json:"idle_clients,omitempty"`

	// Bug is the planted bug of the build that the trial is for, if any. Run pays it no heed.
	Bug string `json:"bug,omitempty"`
}

// Trial draws the scenario's faults for a seed. A duration of 0 means the
// scenario's own. A shorter one is not held to the scenario's coverage.
func (s *Scenario) Trial(seed uint64, duration time.Duration) Trial {
	if duration == 0 {
		duration = s.duration
	}
	t := Trial{Scenario: s.name, Seed: seed, Duration: duration, YAML: s.text}
	if s.swarm != nil {
		t.YAML = s.swarm.draw(seed, duration)
		drawn, err := parse(s.name, "yaml", t.YAML)
		if err != nil {
			return t // running it reports the mistake
		}
		s = drawn
	}
	for i, f := range s.faults {
		rng := sim.Stream(seed, fmt.Sprint("faults/", i))
		if f.repeats {
			t.Faults = append(t.Faults, f.Repeat(rng, f.when, duration)...)
		} else if at := f.when.Draw(rng); at < duration {
			t.Faults = append(t.Faults, f.Draw(rng, at))
		}
	}
	t.Faults.Sort()
	return t
}

// Clients returns the names of each workload's clients, or nil if t is not valid.
func (t Trial) Clients() (names [][]string) {
	if s, err := t.scenario(); err == nil {
		for _, w := range s.workloads {
			names = append(names, w.ClientNames())
		}
	}
	return names
}

// Tablets returns how many tablets the trial's tables begin with, or 0 if t is not valid.
func (t Trial) Tablets() (n int) {
	if s, err := t.scenario(); err == nil {
		for _, w := range s.workloads {
			n += w.Tablets
		}
	}
	return n
}

// Validate reports why t cannot be run, if it cannot.
func (t Trial) Validate() error {
	_, err := t.scenario()
	return err
}

func (t Trial) scenario() (*Scenario, error) {
	if len(t.YAML) > maxFileSize {
		return nil, fmt.Errorf("yaml is larger than the limit of %d KiB", maxFileSize>>10)
	}
	s, err := parse(t.Scenario, "yaml", t.YAML)
	if err != nil {
		return nil, err
	}
	if s.swarm != nil {
		return nil, errors.New("yaml is a swarm, and not a scenario that was drawn from one")
	}
	if t.Duration <= 0 || t.Duration > MaxDuration {
		return nil, fmt.Errorf("the duration must be positive and at most %v, not %v", MaxDuration, t.Duration)
	}
	groups := s.groups()
	for _, name := range t.Idle {
		if !slices.Contains(groups["client"], name) {
			return nil, fmt.Errorf("the idle client %q is not one of the scenario's", name)
		}
	}
	return s, t.Faults.Validate(func(name string) bool { return len(groups[name]) == 1 && groups[name][0] == name })
}

// A Verdict is the answer of a run.
type Verdict string

// The verdicts.
const (
	Pass    Verdict = "pass"
	Fail    Verdict = "fail"    // a check failed
	Unknown Verdict = "unknown" // a checker gave up, or the harness broke
)

// A Result is what a trial came to. In a simulation, all but WallSeconds repeats exactly.
type Result struct {
	Scenario    string              `json:"scenario"`
	Seed        uint64              `json:"seed"`
	Verdict     Verdict             `json:"verdict"`
	Fingerprint string              `json:"fingerprint"`
	SimSeconds  float64             `json:"sim_seconds"`
	WallSeconds float64             `json:"wall_seconds"` // checking included
	OpsOK       int                 `json:"ops_ok"`
	Faults      map[faults.Kind]int `json:"faults"`         // that took effect
	FaultRoles  map[string]int      `json:"faults_by_role"` // how many of those hit each role
	Events      map[string]int      `json:"events"`         // before the final restart

	// Excused says why a pass had less to check, if a fault destroyed data. That was reported,
	// unless InWindow is set: the damage then fell in the last second of a log, which reads as a torn write.
	Excused  string `json:"excused,omitempty"`
	InWindow bool   `json:"in_window,omitempty"`

	// These are set by a real run, which has no Fingerprint and no Replay. The keys of the maps say
	// what it left out, and the values why.
	Real        bool              `json:"real,omitempty"`
	NotInjected map[string]string `json:"not_injected,omitempty"`
	Unchecked   map[string]string `json:"unchecked,omitempty"`
	Kept        string            `json:"kept,omitempty"` // the directory of its logs and data, if they were

	// These are set unless the verdict is Pass.
	Violation string   `json:"violation,omitempty"` // what broke, or why there is no verdict
	Cause     string   `json:"cause,omitempty"`     // the same without its particulars, by which failures are grouped
	Detail    string   `json:"detail,omitempty"`    // such as a stack
	Timeline  []string `json:"timeline,omitempty"`  // the faults that took effect
	Replay    string   `json:"replay,omitempty"`    // the path of a replay file, if one was saved
	Report    string   `json:"report,omitempty"`    // likewise of an HTML report, which a pass may have too

	// ReportError says why a report that was asked for could not be written whole.
	ReportError string `json:"report_error,omitempty"`
}

// LoseReport records that the run's report could not be written whole. A failure stands, and a pass does not.
func (r *Result) LoseReport(err error) {
	if r.ReportError = err.Error(); r.Verdict == Pass {
		r.Verdict, r.Violation, r.Cause = Unknown, "writing the report: "+err.Error(), "writing the report"
	}
}
