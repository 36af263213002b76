// Package scenarios runs a Kiln cluster, in simulation or as real processes, under the
// workloads and faults of a scenario file, and checks that it kept its promises.
//
// [Load] a scenario, make a [Trial] of it for a seed, and run that.
package scenarios

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"path/filepath"
	"strings"
	"time"

	"github.com/kilnsim/kiln"
	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/scenarios/workload"
	"github.com/kilnsim/kiln/internal/textfile"
	"github.com/kilnsim/kiln/sim"
)

const (
	maxFileSize = 64 << 10 // the YAML parser takes quadratic time on some inputs

	// MaxDuration is the longest that a scenario's workloads and faults may run.
	MaxDuration = 12 * time.Hour
)

// A Scenario is a valid scenario file.
type Scenario struct {
	name, text  string
	description string
	duration    time.Duration
	swarm       *swarm // if it is one, none of the rest is set

	warmUp    int // writes to each table before the faults begin
	world     sim.Config
	cluster   cluster.Config
	workloads []workload.Spec
	faults    []faultSpec
	operator  operator

	availableWithin, durableWithin, tidyWithin time.Duration
	coverage                                   coverage
}

// coverage is the least that must happen for a run to count.
type coverage struct {
	ops, faults int
	events      map[probe.Event]int
}

// Name is the scenario's file name without its extension.
func (s *Scenario) Name() string { return s.name }

// Description is the scenario's own account of itself, in one line.
func (s *Scenario) Description() string { return s.description }

// Duration is how long the workloads and faults run.
func (s *Scenario) Duration() time.Duration { return s.duration }

// Builtin returns the names of the built-in scenarios, sorted.
func Builtin() []string {
	names, _ := fs.Glob(kiln.Source(), "scenarios/*.yaml") // fails only on a bad pattern
	for i, name := range names {
		names[i] = strings.TrimSuffix(path.Base(name), ".yaml")
	}
	return names
}

// Schema returns the JSON Schema of scenario files. It allows all that [Load] does, and some that it does not.
func Schema() ([]byte, error) { return fs.ReadFile(kiln.Source(), "scenarios/schema.json") }

// Load returns the built-in scenario of that name, or else the one in that file.
// An error about a file's contents begins "FILE:LINE:".
func Load(nameOrPath string) (*Scenario, error) {
	if data, err := fs.ReadFile(kiln.Source(), "scenarios/"+nameOrPath+".yaml"); err == nil {
		text, err := textfile.Decode(nameOrPath, data)
		if err != nil {
			return nil, err
		}
		return parse(nameOrPath, nameOrPath+".yaml", text)
	}
	text, err := textfile.Read(nameOrPath, maxFileSize)
	if errors.Is(err, fs.ErrNotExist) && !strings.ContainsAny(nameOrPath, "./") {
		return nil, fmt.Errorf("%q is neither a file nor a built-in scenario; %s", nameOrPath, textfile.Suggest(nameOrPath, Builtin()))
	} else if err != nil {
		return nil, err
	}
	return parse(strings.TrimSuffix(filepath.Base(nameOrPath), filepath.Ext(nameOrPath)), nameOrPath, text)
}

// groups returns the nodes that each name in a fault stands for: a node's own
// name, a role, "cluster", "client", or "all".
func (s *Scenario) groups() map[string][]string {
	groups := map[string][]string{}
	add := func(name, role string) {
		groups[name] = []string{name}
		groups[role] = append(groups[role], name)
		groups["all"] = append(groups["all"], name)
	}
	for _, m := range s.cluster.Members {
		add(m.Name, string(m.Role))
		groups["cluster"] = append(groups["cluster"], m.Name)
	}
	for _, w := range s.workloads {
		for _, name := range w.ClientNames() {
			add(name, "client")
		}
	}
	return groups
}
