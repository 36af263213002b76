package scenarios

import (
	"fmt"
	"sync"
	"time"

	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/report"
	"github.com/kilnsim/kiln/sim"
)

// A story collects what a report shows beyond the verdict. It only listens, so a run is the
// same without one; a nil story hears nothing.
type story struct {
	probe.Referee
	now    func() time.Duration
	caller func() string // the node of the calling goroutine; set when a simulation begins
	echoed func(sim.Record)

	mu     sync.Mutex
	page   report.Run
	claims map[*probe.Claim]int // the places of their holdings
	roles  map[probe.Event]int  // likewise, for the present holders
}

// open is the end of a holding that has not been given up.
const open = time.Duration(1<<63 - 1)

var roleNames = map[probe.Event]string{probe.LockLeader: "lock leader", probe.MasterChosen: "acting master"}

func newStory(r *run, echoed func(sim.Record)) *story {
	return &story{Referee: r.owners, now: func() time.Duration { return r.w.Now() }, echoed: echoed, claims: map[*probe.Claim]int{}, roles: map[probe.Event]int{}}
}

func (s *story) add(change func(now time.Duration)) {
	if s != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		change(s.now())
	}
}

func (s *story) addLog(l sim.Record) {
	s.add(func(time.Duration) { s.page.Logs = append(s.page.Logs, report.Log(l)) })
	if s != nil && s.echoed != nil {
		s.echoed(l)
	}
}

func (s *story) addOp(client string, call time.Duration, ok bool) {
	s.add(func(now time.Duration) {
		s.page.Ops = append(s.page.Ops, report.Op{Node: client, Call: call, Return: now, OK: ok})
	})
}

func (s *story) mark(text string) {
	s.add(func(now time.Duration) { s.page.Marks = append(s.page.Marks, report.Mark{At: now, Text: text}) })
}

// hold gives a node a holding, and returns its place.
func (s *story) hold(node, group, text string, now time.Duration) int {
	s.page.Holdings = append(s.page.Holdings, report.Holding{Node: node, Group: group, Text: text, From: now, To: open})
	return len(s.page.Holdings) - 1
}

// addEvent takes an empty node to mean the caller's.
func (s *story) addEvent(node string, e probe.Event) {
	if role := roleNames[e]; role != "" {
		s.add(func(now time.Duration) {
			if last, ok := s.roles[e]; ok {
				s.page.Holdings[last].To = now
			}
			if node == "" {
				node = s.caller()
			}
			s.roles[e] = s.hold(node, role, "", now)
		})
	}
}

// Claimed implements [probe.Referee].
func (s *story) Claimed(c *probe.Claim) {
	s.Referee.Claimed(c)
	s.add(func(now time.Duration) {
		s.claims[c] = s.hold(s.caller(), c.TableName, fmt.Sprintf("[%s, %s) epoch %d", bound(c.Start), bound(c.End), c.Epoch), now)
	})
}

func bound(row string) string {
	if row == "" {
		return "…"
	}
	return fmt.Sprintf("%.60q", row)
}

// Withdrawn implements [probe.Referee].
func (s *story) Withdrawn(c *probe.Claim) {
	s.add(func(now time.Duration) { s.page.Holdings[s.claims[c]].To = now })
}
