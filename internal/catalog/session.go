package catalog

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
)

const closeTimeout = time.Second

// A Member is a node that takes messages, and acts under a session.
type Member struct {
	Address string
	Lock    []string
	Lease   time.Duration
	Box     *mail.Box
}

// Run serves m's box, and calls f with a new session and a context that ends with
// it. When f returns, the session's locks are given up and it begins again, until
// ctx ends. Only a configuration that can never work is an error.
func (m Member) Run(ctx context.Context, env nodes.Env, f func(context.Context, *Catalog) error) error {
	listener, err := env.Net.Listen(m.Address)
	if err != nil {
		return err
	}
	var serving sync.WaitGroup
	defer serving.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	serving.Go(func() { m.Box.Serve(ctx, listener) })

	var pause backoff.Backoff
	for {
		err := m.withSession(ctx, env, func(ctx context.Context, c *Catalog) error {
			if err := c.setUp(ctx); err != nil {
				return err
			}
			return f(ctx, c)
		})
		if errors.Is(err, lock.ErrInvalid) || errors.Is(err, ErrWrongStore) {
			return err
		}
		if ctx.Err() == nil {
			env.Log.Warn("session ended", "cause", err)
		}
		if pause.Wait(ctx, err) != nil {
			return nil // being told to stop is no failure
		}
	}
}

func (m Member) withSession(ctx context.Context, env nodes.Env, f func(context.Context, *Catalog) error) error {
	ended, end := context.WithCancel(context.Background())
	defer end()
	c := &Catalog{
		Mail: mail.NewClient(env.Net), config: client.Config{Network: env.Net, Lock: m.Lock}, ended: ended,
		store: env.Store, holders: map[string][]*pb.Tablet{},
	}
	defer c.Mail.Close()
	c.Locks = lock.NewClient(c.Mail, m.Lock)
	var err error
	if c.Session, err = c.Locks.OpenSession(ctx, m.Lease); err != nil {
		return err
	}
	defer c.Resign()

	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	go func() {
		<-c.Session.Done()
		cancel(lock.ErrExpired)
	}()
	if err := f(ctx, c); ctx.Err() == nil {
		return err
	}
	return context.Cause(ctx)
}

// setUp changes nothing unless the store and the lock service are found to belong together.
func (c *Catalog) setUp(ctx context.Context) error {
	if err := c.checkStore(ctx); err != nil {
		return err
	}
	files, err := c.checkAtStart(ctx)
	if err == nil {
		err = StampFormat(c.store)
	}
	if err != nil {
		return err
	}
	for _, dir := range []string{metadata.ServersDir, metadata.TablesDir, metadata.MarksDir} {
		if slices.ContainsFunc(files, func(f lock.File) bool { return f.Path == dir }) {
			continue
		}
		if err := c.Session.Mkdir(ctx, dir); err != nil && !errors.Is(err, lock.ErrExists) {
			return err
		}
	}
	return nil
}

// Resign ends the session, and so gives up its locks.
func (c *Catalog) Resign() {
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	_ = c.Session.Close(ctx) // failing that, the lease runs out
}
