package sim_test

import (
	"context"
	"io"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/sim"
)

// roundTrip times the echo of so many bytes, and requires them to come back whole.
func (c caller) roundTrip(t *testing.T, size int) time.Duration {
	t.Helper()
	start, sent, got := c.w.Now(), strings.Repeat("0123456789", size/10), make([]byte, size)
	testkit.Must(t, c.SetDeadline(time.Time{}))
	write(t, c, sent)
	if _, err := io.ReadFull(c, got); err != nil || string(got) != sent {
		t.Errorf("the echo was garbled, or gave %v", err)
	}
	return c.w.Now() - start
}

func TestImpairmentsMakeBytesLate(t *testing.T) {
	for how, want := range map[sim.Impairment]sim.Range{
		{Delay: time.Second}: {Min: time.Second, Max: 1010 * time.Millisecond},
		{Bandwidth: 10_000}:  {Min: 5 * time.Second, Max: 5010 * time.Millisecond},
		{LossOdds: 5}:        {Min: 200 * time.Millisecond, Max: 10 * time.Second},
	} {
		withEcho(t, func(c caller) {
			mend := c.w.Impair([]*sim.Node{c.client}, []*sim.Node{c.server}, how)
			if took := c.roundTrip(t, 50_000); took < want.Min || took > want.Max || !mend() {
				t.Errorf("%+v: took %v, or was not felt", how, took)
			}
			if took := c.roundTrip(t, 50_000); took > 10*time.Millisecond {
				t.Errorf("%+v: took %v once mended", how, took)
			}
			if c.w.Impair([]*sim.Node{c.client}, []*sim.Node{c.server}, how)() {
				t.Errorf("%+v was felt with no traffic", how)
			}
		})
	}
}

func TestMendingClearsTheBacklog(t *testing.T) {
	withEcho(t, func(c caller) {
		mend := c.w.Impair([]*sim.Node{c.client}, []*sim.Node{c.server}, sim.Impairment{Bandwidth: 1})
		time.AfterFunc(time.Second, func() { mend() })
		if took := c.roundTrip(t, 10_000); took < time.Second || took > 1010*time.Millisecond {
			t.Errorf("took %v", took)
		}
	})
}

func TestCutIsOneWay(t *testing.T) {
	withEcho(t, func(c caller) {
		mend := c.w.Impair([]*sim.Node{c.server}, []*sim.Node{c.client}, sim.Impairment{Cut: true})
		before := c.server.Steps()
		write(t, c, "b")
		wantErr(t, c.hear(), os.ErrDeadlineExceeded)
		wantErr(t, c.redial(), context.DeadlineExceeded)
		if steps := c.server.Steps() - before; steps != 2 {
			t.Errorf("the server took %d steps, and not a receive and a send", steps)
		}
		mend()
		wantErr(t, c.hear(), nil)
	})
}

func TestStrandedConnectionHearsNothing(t *testing.T) {
	withEcho(t, func(c caller) {
		timeOut := c.server.StrandConnections()
		wantErr(t, c.redial(), nil)
		c.server.Kill()
		write(t, c, "b")
		wantErr(t, c.hear(), os.ErrDeadlineExceeded)
		write(t, c, "c")
		timeOut()
		wantErr(t, c.hear(), syscall.ECONNRESET)
	})
}
