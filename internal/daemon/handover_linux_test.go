package daemon_test

import (
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/table"
)

// logged returns the time of the first line with a message.
func (p *process) logged(t *testing.T, message string) time.Time {
	t.Helper()
	line := regexp.MustCompile(`time=(\S+) .*msg="` + message).FindStringSubmatch(p.String())
	if line == nil {
		t.Fatalf("kilnd never said %q", message)
	}
	at, err := time.Parse(time.RFC3339, line[1])
	testkit.Must(t, err)
	return at
}

func TestRollingRestartFailsNoWrite(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	s := newSite(t, false, cluster.Lock, cluster.Master, config.Gateway, cluster.Tablet, cluster.Tablet)
	s.Settings.Lease = time.Hour // so that only a hand-over can move a tablet in time
	s.save(t)
	running, c := s.start(t), s.client(t, "", "")
	testkit.Must(t, c.CreateTable(patiently(t), "t", table.Schema{Families: []table.Family{{Name: "f"}}}, "04", "08", "12"))
	a, l := plainAPI(t, s.Nodes[2].Address), &ledger{rows: map[string]bool{}}
	testkit.Must(t, a.create(patiently(t), "other"))
	stop := l.write(t.Context(), a, 16)
	for _, i := range []int{3, 4, 1, 3} {
		l.awaitWrites(t, 200)
		running[i].terminate(t)
		if n := s.Nodes[i]; n.Role == cluster.Tablet {
			tablets, err := c.Table("t").Tablets(patiently(t))
			testkit.Must(t, err)
			if slices.ContainsFunc(tablets, func(t client.Tablet) bool { return t.Server == n.Address }) {
				t.Fatalf("%s stopped, and the tablets are %+v", n.Name, tablets)
			}
			emptied, stopped := running[i].logged(t, "every tablet was handed over"), running[i].logged(t, "tablet server stopping")
			if stayed := stopped.Sub(emptied); stayed < 900*time.Millisecond {
				t.Errorf("%s left only %v for requests that were on their way", n.Name, stayed)
			}
		}
		running[i] = launch(t, s.args(s.Nodes[i])...)
		eventually(t, "it to be ready", func() bool { return knockHTTP("/readyz")(t.Context(), t, s.network(t, ""), s.Nodes[i].HTTP) == nil })
	}
	l.awaitWrites(t, 200)
	stop()
	if _, failures := l.counts(); len(failures) > 0 {
		t.Errorf("%d writes failed, the first with %v", len(failures), failures[0])
	}
	l.audit(t, a)

	// The last server has nobody to hand over to, and stops all the same.
	running[3].terminate(t)
	running[4].terminate(t)
	launch(t, s.args(s.Nodes[3])...)
	l.audit(t, a)
}
