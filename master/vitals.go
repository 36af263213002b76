package master

import (
	"time"

	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/vitals"
)

// vitalsOf is given the node's latest session, if it has had one, and its master, if it acts.
func vitalsOf(session *lock.Session, m *master) vitals.Report {
	report := vitals.Report{Master: &vitals.Master{}}
	if session == nil || !session.Valid() {
		report.Unready = "it has no lease from the lock service"
	} else if m != nil {
		report.Master = &vitals.Master{Acting: true, Unsettled: time.Since(*m.settled.Load())}
		if orphans := m.orphans.Load(); orphans != nil {
			report.Master.Orphans = *orphans
		}
	}
	return report
}
