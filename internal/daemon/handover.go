package daemon

import (
	"context"
	"errors"
	"time"

	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
)

// heirPatience is how long a server waits for there to be a master and another server. It
// allows for an election, and is all the delay when a whole cluster is stopped at once.
const heirPatience = 3 * time.Second

// lingerTime is how long an emptied server goes on refusing requests. A client follows a refusal to
// the new owner, whereas a write that meets the closing of its connection has an unknown outcome.
const lingerTime = time.Second

var errNoHeir = errors.New("there is no master, or no other server to take them")

// handOver has a tablet server's tablets moved to others. Those that stay are recovered from its log.
func handOver(f *config.File, n config.Node, env nodes.Env, timeout time.Duration) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	ctx, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	m := mail.NewClient(env.Net)
	defer m.Close()
	locks := lock.NewClient(m, f.Cluster().LockAddresses())
	hopeless := time.AfterFunc(heirPatience, func() { giveUp(errNoHeir) })
	defer hopeless.Stop()
	go func() {
		for ; ctx.Err() == nil; time.Sleep(heirPatience / 10) {
			if _, _, err := locks.Read(ctx, metadata.MasterLock); err == nil && hasWillingServer(ctx, m, locks, n.Address) {
				hopeless.Reset(heirPatience)
			}
		}
	}()

	c := f.Cluster().Client(env.Net)
	defer c.Close()
	if err := c.Drain(ctx, n.Address); err != nil {
		if errors.Is(context.Cause(ctx), errNoHeir) {
			err = errNoHeir
		}
		env.Log.Warn("not every tablet was handed over; the rest will be recovered from the log", "cause", err)
		return
	}
	env.Log.Info("every tablet was handed over")
	time.Sleep(lingerTime)
}

// hasWillingServer reports whether a server, other than the one at an address, would take a tablet.
func hasWillingServer(ctx context.Context, m *mail.Client, locks *lock.Client, except string) bool {
	servers, _, _ := locks.List(ctx, metadata.ServersDir) // after an error there are none
	for _, s := range servers {
		if string(s.Data) == except {
			continue
		}
		ctx, cancel := context.WithTimeout(ctx, heirPatience/3)
		status, err := wire.Status.Call(ctx, m, string(s.Data), &pb.StatusRequest{Server: s.Version})
		if cancel(); err == nil && !status.Draining {
			return true
		}
	}
	return false
}
