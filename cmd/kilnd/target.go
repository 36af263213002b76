package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/internal/daemon"
	"github.com/kilnsim/kiln/nodes"
)

// A target is the flags by which a command finds a cluster.
type target struct{ config, dir, user string }

// add gives the flags to a command and to those under it.
func (t *target) add(cmd *cobra.Command) {
	f := cmd.PersistentFlags()
	f.StringVar(&t.config, "config", "", "the cluster's YAML `file`")
	f.StringVar(&t.dir, "dir", defaultDir, "the directory of a kilnd dev, if there is no --config")
	f.StringVar(&t.user, "user", "", "the user to act for; under TLS, whose certificate to use (default \""+operator+"\" there)")
	cmd.MarkFlagsMutuallyExclusive("config", "dir")
}

// load returns the cluster's config. See [daemon.OpenStore] for its store.
func (t *target) load() (*config.File, error) {
	f, err := config.Load(cmp.Or(t.config, filepath.Join(t.dir, daemon.DevFile)))
	if t.config == "" && errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("no kilnd dev is ready in %s; name its directory with --dir, or a cluster with --config", t.dir)
	}
	return f, err
}

// A connection is the way to a cluster. Close it.
type connection struct {
	*client.Client
	file    *config.File
	network nodes.Network
}

func (t *target) connect() (*connection, error) {
	f, err := t.load()
	if err != nil {
		return nil, err
	}
	user := t.user
	if f.Certs != "" {
		user = cmp.Or(user, operator)
	} else if t.config == "" && !daemon.Claimed(t.dir) {
		// Its ports may be another cluster's by now.
		return nil, failed(fmt.Errorf("no kilnd dev is running in %s", t.dir))
	}
	network, err := daemon.Network(f, user)
	if err != nil {
		return nil, err
	}
	return &connection{client.New(client.Config{Network: network, Lock: f.Cluster().LockAddresses(), User: user}), f, network}, nil
}
