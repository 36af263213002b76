package catalog

import (
	"context"
	"errors"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/lock"
	"github.com/kilnsim/kiln/nodes/mail"
)

const closeTimeout = time.Second

// WithSessions calls f with a new session and a context that ends with it. When f
// returns, the session's locks are given up and it all begins again, until ctx
// ends. Only a configuration that can never work is an error.
func WithSessions(ctx context.Context, env nodes.Env, lockAddresses []string, ttl time.Duration,
	f func(context.Context, *Catalog) error,
) error {
	var pause backoff.Backoff
	for {
		err := withSession(ctx, env.Net, lockAddresses, ttl, f)
		if errors.Is(err, lock.ErrInvalid) {
			return err
		}
		env.Log.Warn("session ended", "cause", err)
		if pause.Wait(ctx, err) != nil {
			return nil //nolint:nilerr // being told to stop is no failure
		}
	}
}

func withSession(ctx context.Context, network nodes.Network, lockAddresses []string, ttl time.Duration,
	f func(context.Context, *Catalog) error,
) error {
	c := &Catalog{Mail: mail.NewClient(network), tables: client.New(client.Config{Network: network, Lock: lockAddresses})}
	defer c.Mail.Close()
	defer c.tables.Close()
	c.Locks = lock.NewClient(c.Mail, lockAddresses)
	var err error
	if c.Session, err = c.Locks.OpenSession(ctx, ttl); err != nil {
		return err
	}
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), closeTimeout)
		defer cancel()
		_ = c.Session.Close(ctx) // failing that, the lease runs out
	}()

	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	go func() {
		<-c.Session.Done()
		cancel(lock.ErrExpired)
	}()
	for _, dir := range []string{metadata.ServersDir, metadata.TablesDir} {
		if err := c.Session.Mkdir(ctx, dir); err != nil && !errors.Is(err, lock.ErrExists) {
			return err
		}
	}
	if err := f(ctx, c); ctx.Err() == nil {
		return err
	}
	return context.Cause(ctx)
}
