package raft_test

import (
	"cmp"
	"fmt"
	"strings"
)

// The checks. None knows of any particular bug.
const (
	statesAgree    = "replicas applied different commands"
	logsMatch      = "logs differ at one index and term"
	writesAccepted = "writes are refused after the faults"
	allCatchUp     = "a follower never catches up"
)

// A bug is one of hashicorp/raft's, with its number upstream.
type bug string

const (
	heartbeatRace    bug = "heartbeat race (695)"
	endlessTransfer  bug = "endless transfer (696)"
	staleTail        bug = "stale tail (697)"
	pipelineDeadlock bug = "pipeline deadlock (612)"
	compactedEntry   bug = "compacted entry"
)

// A finding is a check that failed, and what was seen of the cause.
type finding struct {
	check    string
	bug      bug // empty unless the evidence is that bug's
	evidence []string
}

func (f *finding) note(format string, args ...any) {
	f.evidence = append(f.evidence, fmt.Sprintf(format, args...))
}

// cause is the same for all runs that fail in one way.
func (f *finding) cause() string { return f.check + ": " + string(cmp.Or(f.bug, "unexplained")) }

func (f *finding) Error() string { return f.cause() + "\n" + strings.Join(f.evidence, "\n") }
