package sim_test

import (
	"context"
	"io"
	"net"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

func echo(_ context.Context, env nodes.Env) error {
	l, err := env.Net.Listen(":7")
	for err == nil {
		var conn net.Conn
		if conn, err = l.Accept(); err == nil {
			go func() { _, _ = io.Copy(conn, conn) }()
		}
	}
	return err
}

// A caller is a client's connection to an echo server.
type caller struct {
	net.Conn
	env            nodes.Env
	w              *sim.World
	client, server *sim.Node
}

func withEcho(t *testing.T, f func(caller)) {
	t.Helper()
	testkit.Simulate(t, 1, func(w *sim.World) {
		server := w.Start("server", echo)
		testkit.On(w, "client", func(ctx context.Context, env nodes.Env) {
			conn, err := env.Net.Dial(ctx, "server:7")
			testkit.Must(t, err)
			c := caller{conn, env, w, w.Node("client"), server}
			write(t, c, "a")
			testkit.Must(t, c.hear())
			f(c)
		})
	})
}

func (c caller) hear() error {
	if err := c.SetReadDeadline(time.Now().Add(time.Minute)); err != nil {
		return err
	}
	return second(c.Read(make([]byte, 1)))
}

func (c caller) redial() error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	return second(c.env.Net.Dial(ctx, "server:7"))
}

func TestPartitionDelaysBytesUntilAllHaveHealed(t *testing.T) {
	withEcho(t, func(c caller) {
		write(t, c, "b")
		first := c.w.Partition([]*sim.Node{c.client}, []*sim.Node{c.server})
		other := c.w.Partition([]*sim.Node{c.server}, []*sim.Node{c.client, c.server})
		first()
		first()
		wantErr(t, c.hear(), os.ErrDeadlineExceeded)
		wantErr(t, c.redial(), context.DeadlineExceeded)
		other()
		wantErr(t, c.hear(), nil)
		wantErr(t, c.redial(), nil)
	})
}

func TestResetBreaksConnections(t *testing.T) {
	withEcho(t, func(c caller) {
		write(t, c, "b")
		c.server.ResetConnections()
		wantErr(t, c.hear(), syscall.ECONNRESET)
		wantErr(t, second(c.Write([]byte("c"))), syscall.ECONNRESET)
		wantErr(t, c.redial(), nil)
	})
}

func TestKillClosesSockets(t *testing.T) {
	withEcho(t, func(c caller) {
		c.server.Kill()
		wantErr(t, c.hear(), io.EOF)
		wantErr(t, c.redial(), syscall.ECONNREFUSED)
	})
}

func TestPowerLossIsSilentUntilTheRestart(t *testing.T) {
	withEcho(t, func(c caller) {
		c.server.PowerOff()
		write(t, c, "b")
		wantErr(t, c.hear(), os.ErrDeadlineExceeded)
		wantErr(t, c.redial(), context.DeadlineExceeded)
		c.server.Restart()
		wantErr(t, c.hear(), syscall.ECONNRESET)
		wantErr(t, c.redial(), nil)
	})
}

func TestPausedNodeStillAccepts(t *testing.T) {
	withEcho(t, func(c caller) {
		c.server.Pause()
		write(t, c, "b")
		wantErr(t, c.redial(), nil)
		wantErr(t, c.hear(), os.ErrDeadlineExceeded)
		c.server.Resume()
		wantErr(t, c.hear(), nil)
	})
}
