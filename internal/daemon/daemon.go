// Package daemon runs nodes as processes of a real machine: one role, or a whole cluster.
package daemon

import (
	"context"
	"fmt"
	"log/slog"
	"path/filepath"
	"time"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/bucket/s3"
	"github.com/kilnsim/kiln/internal/catalog"
	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/internal/marks"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/host"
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
			err = catalog.CheckFormat(env.Store)
		}
	default:
	}
	return env, release, err
}

// OpenStore returns a config's store. It makes a directory that is missing.
func OpenStore(ctx context.Context, s config.Store) (nodes.Store, error) {
	if s.Dir == "" {
		return s3.Open(ctx, BucketOf(s))
	}
	shared, err := host.Dir(s.Dir)
	if err != nil {
		return nil, fmt.Errorf("the store: %w", err)
	}
	return nodes.DirStore(shared), nil
}

// BucketOf returns the way to a store that is not a directory.
func BucketOf(s config.Store) s3.Config {
	return s3.Config{Endpoint: s.Endpoint, Bucket: s.Bucket, Prefix: s.Prefix, Region: s.Region, CredentialsFile: s.Credentials}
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
