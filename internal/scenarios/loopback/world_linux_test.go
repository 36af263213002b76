package loopback

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

// A rig is a World with the server "s", and what it has reported.
type rig struct {
	*World
	t      *testing.T
	heard  chan string
	server net.Listener
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	r := &rig{t: t, heard: make(chan string, 100)}
	var err error
	r.World, err = Open(Config{
		Servers:  []string{"s"},
		Reached:  func(node, point string) { r.heard <- node + " reached " + point },
		Breached: func(b sim.Breach) { r.heard <- "breach " + b.Name },
		Crashed:  func(c sim.Crash) { r.heard <- "crash " + c.Cause },
		Broken:   func(err error) { r.heard <- "broken " + err.Error() },
		Ended:    func(sim.Life) { r.heard <- "ended" },
		Logged:   func(sim.Record) {},
	})
	testkit.Must(t, err)
	t.Cleanup(r.Close)
	s := r.Node("s")
	r.server, err = new(net.ListenConfig).Listen(t.Context(), "tcp", s.at(s.Bind(), 0))
	testkit.Must(t, err)
	t.Cleanup(func() { r.server.Close() })
	return r
}

// connect returns both ends of a connection from a new node to the server.
func (r *rig) connect(name string) (near, far net.Conn) {
	dialled := make(chan net.Conn, 1)
	r.Go(name, func(ctx context.Context, network nodes.Network) error {
		c, err := network.Dial(ctx, r.Node("s").Address(0))
		dialled <- c
		<-ctx.Done()
		return err
	})
	if near = <-dialled; near == nil {
		r.t.Fatalf("%s could not connect", name)
	}
	far, err := r.server.Accept()
	testkit.Must(r.t, err)
	r.t.Cleanup(func() { far.Close() })
	r.send(near)
	r.arrives(far)
	return near, far
}

func (r *rig) send(c net.Conn) {
	_, err := c.Write([]byte{1})
	testkit.Must(r.t, err)
}

func receive(c net.Conn, within time.Duration) error {
	_ = c.SetReadDeadline(time.Now().Add(within)) // Read fails too
	_, err := c.Read(make([]byte, 1))
	return err
}

func (r *rig) gets(c net.Conn, within time.Duration, want error) {
	r.t.Helper()
	if err := receive(c, within); !errors.Is(err, want) {
		r.t.Fatalf("a read gave %v, want %v", err, want)
	}
}

func (r *rig) arrives(c net.Conn) { r.t.Helper(); r.gets(c, time.Minute, nil) }
func (r *rig) isHeld(c net.Conn) {
	r.t.Helper()
	r.gets(c, 200*time.Millisecond, os.ErrDeadlineExceeded)
}

func (r *rig) hears(wanted ...string) {
	r.t.Helper()
	for _, want := range wanted {
		select {
		case got := <-r.heard:
			if !strings.HasPrefix(got, want) {
				r.t.Fatalf("heard %q, want %q", got, want)
			}
		case <-time.After(time.Minute):
			r.t.Fatalf("never heard %q", want)
		}
	}
}

func (r *rig) impair(from, to string, how sim.Impairment) (mend func() bool) {
	return r.Impair([]*Node{r.Node(from)}, []*Node{r.Node(to)}, how)
}

func TestCutHoldsOneWayOfOneLinkUntilMended(t *testing.T) {
	r := newRig(t)
	a, fromA := r.connect("a")
	b, fromB := r.connect("b")
	mend := r.impair("a", "s", sim.Impairment{Cut: true})
	r.send(a)
	r.send(b)
	r.send(fromA)
	r.arrives(fromB)
	r.arrives(a)
	r.Node("a").Kill()
	r.isHeld(fromA)
	mend()
	r.arrives(fromA)
	r.gets(fromA, time.Minute, io.EOF)
}

func TestSlowLinks(t *testing.T) {
	r := newRig(t)
	near, far := r.connect("a")
	for _, how := range []sim.Impairment{{Delay: 200 * time.Millisecond}, {Bandwidth: 5}} {
		mend, sent := r.impair("a", "s", how), time.Now()
		r.send(near)
		r.arrives(far)
		if took, felt := time.Since(sent), mend(); took < 200*time.Millisecond || !felt {
			t.Errorf("%+v: a byte took %v, and felt is %v", how, took, felt)
		}
	}
	mend := r.impair("a", "s", sim.Impairment{LossOdds: 1})
	r.send(near)
	r.isHeld(far)
	mend()
	if r.impair("s", "a", sim.Impairment{Delay: time.Hour})() {
		t.Error("a delay of nothing was felt")
	}
}

func TestStrandedConnectionIsSilentAndThenReset(t *testing.T) {
	r := newRig(t)
	near, far := r.connect("a")
	timeOut := r.Node("a").StrandConnections()
	r.send(near)
	r.isHeld(far)
	timeOut()
	r.gets(near, time.Minute, syscall.ECONNRESET)
	r.gets(far, time.Minute, syscall.ECONNRESET)
}

func TestConnectionThatPartitionsWouldMissBreaksTheWorld(t *testing.T) {
	r := newRig(t)
	if c, err := new(net.Dialer).DialContext(t.Context(), "tcp", r.Node("s").Address(0)); err == nil { // the reset may come first
		defer c.Close()
	}
	r.hears("broken s was dialled from")
}

func TestOnlyAKillThatWasAskedForIsNoCrash(t *testing.T) {
	const ready = `echo '{"level":"DEBUG","msg":"event","event":"ready"}'; `
	for script, want := range map[string][]string{
		"exit 0":                 {"crash exit status 0"},
		"echo no room; exit 1":   {"crash exit status 1: no room"},
		"kill -9 $$":             {"crash signal: killed"},
		ready + "exec sleep 600": {"s reached ready", "kill"},
		"echo 'panic: oh'; " + ready + "exec sleep 600":                          {"s reached ready", "kill", "crash panic: oh"},
		`echo '{"level":"ERROR","msg":"x","assertion":"sound"}'; exec sleep 600`: {"breach sound", "kill"},
	} {
		t.Run("", func(t *testing.T) {
			r := newRig(t)
			s := r.Node("s")
			s.Exec([]string{"sh", "-c", script}, filepath.Join(t.TempDir(), "log"), nil)
			for _, step := range append(want, "ended") {
				if step != "kill" {
					r.hears(step)
				} else if !s.Pause() || !s.Kill() {
					t.Fatalf("%s: could not be stopped and killed", script)
				}
			}
		})
	}
}
