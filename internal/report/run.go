package report

import (
	"log/slog"
	"time"

	"github.com/anishathalye/porcupine"
)

// A Run is what a report shows. Every part may be empty, and no list need be
// sorted. All times are virtual, and count from the start of the run.
type Run struct {
	Title     string // such as "crash-recovery, seed 7"
	Verdict   string // "pass", "fail" or "unknown"; anything else is shown as "unknown"
	Headline  string // the verdict in plain words, such as "Acknowledged data was lost."
	Violation string // what was seen, in a sentence
	Detail    string // a stack or the like; its lines are kept
	Commands  []Fact // shown ready to copy, such as {"Replay", "simrun replay f.json"}
	Facts     []Fact // the fingerprint, the number of operations, and so on

	// Length is where the time axis ends. It grows to take in whatever starts
	// later; what only ends later is shown as lasting to the end.
	Length time.Duration

	// Nodes are the lanes, in order. A node that only a fault or a holding
	// names gets a lane after these.
	Nodes []string

	Faults   []Fault
	Holdings []Holding
	Marks    []Mark
	Ops      []Op
	Logs     []Log
	History  *History
}

// A Fact is a named value.
type Fact struct{ Name, Value string }

// A Fault is something done to some nodes, or with no Nodes to the run as a
// whole. If To is not after From, it took an instant.
type Fault struct {
	Kind     string // such as "kill" or "partition"; it decides the colour
	Text     string
	Nodes    []string
	From, To time.Duration
}

// A Holding is something that a node had for a while: a tablet, whose Group is
// its table and whose Text is its rows, or a role such as "leader".
// Holdings of one Group share a colour.
type Holding struct {
	Node, Group, Text string
	From, To          time.Duration
}

// A Mark is a moment of the whole run, such as "faults end". The first Bad one
// is taken for the moment of the violation.
type Mark struct {
	At   time.Duration
	Text string
	Bad  bool
}

// An Op is a client's operation. It is plotted at the time it returned, and
// counts towards latency only if it is OK.
type Op struct {
	Node         string
	Call, Return time.Duration
	OK           bool
}

// A Log is one line of a node's log.
type Log struct {
	At    time.Duration
	Node  string
	Level slog.Level
	Text  string
}

// A History is a checked history, for porcupine to draw. Info comes from
// [porcupine.CheckOperationsVerbose]. The Model's descriptions are plain text,
// not HTML. There is a row for every ClientId up to the greatest, so number
// the clients from 0.
type History struct {
	Title string
	Model porcupine.Model
	Info  porcupine.LinearizationInfo
}
