package daemon

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/bucket/s3"
	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/repair"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/host"
)

// WithStoppedDev calls work with the files of a kilnd dev, and keeps it from starting meanwhile.
func WithStoppedDev(ctx context.Context, dir string, work func(repair.Cluster) error) error {
	store := filepath.Join(dir, storeDir)
	if _, err := os.Stat(store); err != nil {
		return fmt.Errorf("%s is not the directory of a kilnd dev: %w", dir, err)
	}
	release, err := claim(dir)
	if err != nil {
		return err
	}
	defer release()
	if _, err := host.Dir(filepath.Join(dir, string(cluster.Lock))); err != nil { // it may be what was lost
		return err
	}
	// The addresses are never dialled: a kilnd dev picks new ones each time that it starts.
	replica := config.Node{Member: cluster.Member{Name: string(cluster.Lock), Role: cluster.Lock, Address: anyPort, RaftAddress: anyPort}}
	return withFiles(ctx, &config.File{Store: config.Store{Dir: store}, Data: dir, Nodes: []config.Node{replica}}, true, work)
}

// WithStoppedCluster calls work with the files of a cluster, none of whose nodes may be running. The
// directories of all its lock replicas must be on this machine. Unless writing, a bucket is only read.
func WithStoppedCluster(ctx context.Context, f *config.File, writing bool, work func(repair.Cluster) error) error {
	for _, n := range f.Cluster().Members {
		dialing, cancel := context.WithTimeout(ctx, time.Second)
		conn, err := host.Network().Dial(dialing, n.Address)
		if cancel(); err == nil {
			return errors.Join(fmt.Errorf("%s is running at %s; stop every node first", n.Name, n.Address), conn.Close())
		}
	}
	return withFiles(ctx, f, writing, work)
}

func withFiles(ctx context.Context, f *config.File, writing bool, work func(repair.Cluster) error) (err error) {
	c := repair.Cluster{Disks: map[string]nodes.FS{}}
	for _, n := range f.Nodes {
		if n.Role != cluster.Lock {
			continue
		}
		dir := filepath.Join(f.Data, n.Name)
		replaced := slices.ContainsFunc(f.Nodes, func(other config.Node) bool { return other.Replaces == n.Name })
		if _, err := os.Stat(dir); err != nil && replaced {
			continue
		} else if err != nil {
			return fmt.Errorf("the lock replica %s: %w; copy its directory there, or make an empty one if it is lost", n.Name, err)
		}
		release, err := claim(dir)
		if err != nil {
			return err
		}
		defer release()
		if c.Disks[n.Name], err = host.Dir(dir); err != nil {
			return err
		} else if !replaced {
			c.Peers = append(c.Peers, lock.Peer{Name: n.Name, Address: n.Address, RaftAddress: n.RaftAddress})
		}
	}
	if f.Store.Dir == "" && !writing {
		c.Store, err = s3.OpenReadOnly(ctx, BucketOf(f.Store))
	} else if _, err = os.Stat(f.Store.Dir); err == nil || f.Store.Dir == "" {
		c.Store, err = OpenStore(ctx, f.Store)
	}
	if err != nil {
		return err
	}
	return work(c)
}
