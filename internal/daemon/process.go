package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/kilnsim/kiln/gateway"
	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
)

// stopLimit is how long an actor gets to return. One that is stuck in its store is left behind:
// being killed is as safe as stopping.
const stopLimit = 15 * time.Second

// roomInterval is how often a node tries a disk that was full.
const roomInterval = 2 * time.Second

// A process is an actor that has been started.
type process struct {
	cancel context.CancelFunc
	done   chan struct{}
	err    error // set when done is closed
}

// start runs a node, and runs it again for as long as it fails for want of room on a disk.
func start(f *config.File, n config.Node, env nodes.Env, l lookout) *process {
	actor := l.meter(actorOf(f, n))
	ctx, cancel := context.WithCancel(context.Background())
	p := &process{cancel: cancel, done: make(chan struct{})}
	go func() {
		defer close(p.done)
		for {
			err := actor(ctx, env)
			if !isFull(err) {
				if ctx.Err() == nil {
					p.err = fmt.Errorf("%s: %w", n.Name, cmp.Or(err, errors.New("it can no longer listen")))
				}
				return
			}
			env.Log.Error("waiting for room on the disk", "error", err)
			if awaitRoom(ctx, n, env, err); ctx.Err() != nil {
				return
			}
		}
	}()
	return p
}

// awaitRoom pauses, and meanwhile tells the node's callers what is wrong.
func awaitRoom(ctx context.Context, n config.Node, env nodes.Env, full error) {
	ctx, cancel := context.WithTimeout(ctx, roomInterval)
	defer cancel()
	if l, err := env.Net.Listen(n.Address); err == nil {
		mail.Refuse(ctx, l, full)
	}
	<-ctx.Done()
}

func isFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || errors.Is(err, syscall.EFBIG)
}

func (p *process) stop() error {
	p.cancel()
	select {
	case <-p.done:
		return p.err
	case <-time.After(stopLimit):
		return fmt.Errorf("the node did not stop within %v", stopLimit)
	}
}

func actorOf(f *config.File, n config.Node) nodes.Actor {
	if n.Role == config.Gateway {
		return observedGateway(gateway.Config{Address: n.Address, Lock: f.Cluster().LockAddresses()})
	}
	return f.Cluster().Actor(n.Member)
}
