package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"time"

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

// load returns the cluster's config.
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

	// These are set for the work of [target.run].
	out     io.Writer
	timeout time.Duration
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
	return &connection{Client: client.New(client.Config{Network: network, Lock: f.Cluster().LockAddresses(), User: user}), file: f, network: network}, nil
}

// A misuse is an error of the work that is wrong usage after all.
type misuse struct{ error }

// run gives cmd a --timeout, and returns a RunE that connects and then does some work within that.
// An error of the work is a failure, unless it is a misuse or the cluster calls it invalid.
func (t *target) run(cmd *cobra.Command, usual time.Duration, work func(context.Context, *connection, []string) error) func(*cobra.Command, []string) error {
	timeout := cmd.Flags().Duration("timeout", usual, "how long to wait for the cluster")
	return func(cmd *cobra.Command, args []string) error {
		if *timeout <= 0 {
			return fmt.Errorf("--timeout must be above 0, not %v", *timeout)
		}
		c, err := t.connect()
		if err != nil {
			return err
		}
		defer c.Close()
		c.out, c.timeout = cmd.OutOrStdout(), *timeout
		ctx, cancel := context.WithTimeout(cmd.Context(), *timeout)
		defer cancel()
		err = work(ctx, c, args)
		if _, misused := errors.AsType[misuse](err); misused || errors.Is(err, client.ErrInvalid) {
			return err
		} else if errors.Is(err, context.DeadlineExceeded) {
			err = fmt.Errorf("gave up after %v (see --timeout, and kilnd status): %w", *timeout, err)
		}
		return failed(err)
	}
}
