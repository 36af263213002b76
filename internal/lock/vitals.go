package lock

import (
	"slices"

	"github.com/hashicorp/raft"

	"github.com/kilnsim/kiln/internal/vitals"
)

func (r *replica) vitals() vitals.Report {
	report := vitals.Report{Replica: &vitals.Replica{Leading: r.leading(), Term: r.raft.CurrentTerm(), Applied: r.raft.AppliedIndex()}}
	votes := slices.ContainsFunc(r.members(), func(s raft.Server) bool { return string(s.ID) == r.self.Name && s.Suffrage == raft.Voter })
	switch _, leader := r.raft.LeaderWithID(); {
	case r.stalled():
		report.Unready = "its disk is stalled"
	case !votes:
		report.Unready = "it has no vote"
	case leader == "":
		report.Unready = "it knows of no leader"
	}
	return report
}

// unacceptedVitals are those of a replica that has not started Raft.
func unacceptedVitals() vitals.Report {
	return vitals.Report{Replica: &vitals.Replica{}, Unready: "its disk is new, and no other replica has accepted it yet"}
}
