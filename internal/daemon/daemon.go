// Package daemon runs nodes as processes of a real machine: one role, or a whole cluster.
package daemon

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"path/filepath"
	"syscall"
	"time"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/gateway"
	"github.com/kilnsim/kiln/internal/bucket/s3"
	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/internal/marks"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/host"
	"github.com/kilnsim/kiln/nodes/mail"
)

// Options are what a process is told besides its config.
type Options struct {
	Log      *slog.Logger
	Insecure bool // allows plain connections beyond loopback

	// StopTimeout is how long a tablet server may take to hand over or flush its tablets.
	StopTimeout time.Duration
}

// Run runs one node of a cluster until it fails, or until ctx ends and it has left in good order.
func Run(ctx context.Context, f *config.File, n config.Node, o Options) error {
	if err := o.checkExposure(f); err != nil {
		return err
	}
	network, err := nodeNetwork(f, n)
	if err != nil {
		return err
	}
	env, release, err := equip(ctx, f, n, network, o.Log)
	if err != nil {
		return err
	}
	defer release()
	defer logEvents(env.Log)()
	env.Log.Info("starting", "role", n.Role, "address", n.Address, "tls", f.Certs != "")

	lookout, err := openLookout(network, n.HTTP, n.HTTP, env.Log)
	if err != nil {
		return err
	}
	defer lookout.close()
	running := start(f, n, env, lookout)
	lookout.watch(f, network, n)
	select {
	case <-running.done:
		return running.err
	case <-ctx.Done():
	}
	env.Log.Info("stopping")
	lookout.stopping()
	if n.Role == cluster.Tablet {
		handOver(f, n, env, o.StopTimeout)
	}
	return running.stop()
}

// equip gives a node no more than its role uses, so that a machine need not have the rest.
func equip(ctx context.Context, f *config.File, n config.Node, network nodes.Network, log *slog.Logger) (env nodes.Env, release func(), err error) {
	env, release = nodes.Env{Name: n.Name, Net: network, Log: log.With("node", n.Name)}, func() {}
	switch n.Role {
	case cluster.Lock:
		dir := filepath.Join(f.Data, n.Name)
		if env.Disk, err = host.Dir(dir); err == nil {
			release, err = claim(dir)
		}
	case cluster.Master, cluster.Tablet:
		if env.Store, err = OpenStore(ctx, f.Store); err == nil {
			err = checkFormat(env.Store)
		}
	default:
	}
	return env, release, err
}

// OpenStore returns a config's store. It makes a directory that is missing.
func OpenStore(ctx context.Context, s config.Store) (nodes.Store, error) {
	if s.Dir == "" {
		return s3.Open(ctx, s3.Config{Endpoint: s.Endpoint, Bucket: s.Bucket, Prefix: s.Prefix, Region: s.Region, CredentialsFile: s.Credentials})
	}
	shared, err := host.Dir(s.Dir)
	if err != nil {
		return nil, fmt.Errorf("the store: %w", err)
	}
	return nodes.DirStore(shared), nil
}

// checkFormat stops a node before it touches a store to which a later release has laid claim.
// Each file has its own version too, but those are met only one by one. Format 1 has no stamp.
func checkFormat(store nodes.Store) error {
	stamp, err := nodes.ReadFile(store, "FORMAT")
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return fmt.Errorf("the store: %w", err)
	}
	return fmt.Errorf("the store's file FORMAT says %.40q; this build reads only 1, so run the release that wrote it", bytes.TrimSpace(stamp))
}

func logEvents(log *slog.Logger) (stop func()) {
	if !log.Enabled(context.Background(), slog.LevelDebug) {
		return func() {}
	}
	return marks.Listen(func(m marks.Mark) {
		if m.Broken {
			log.Error("an assertion did not hold", "assertion", m.Name)
		} else {
			log.Debug("event", "event", m.Name)
		}
	})
}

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
