package lock

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/nodes/lock/internal/lockpb"
	"github.com/kilnsim/kiln/nodes/mail"
)

// attemptTimeout is how long one replica gets before the next is tried.
const attemptTimeout = 600 * time.Millisecond

// A Client talks to the lock service. It finds the leader, and retries each
// operation until its context ends. It is safe for concurrent use.
type Client struct {
	mail      *mail.Client
	addresses []string
	leader    atomic.Int32 // a guess, as an index of addresses
}

// NewClient returns a client of the replicas at the given addresses.
func NewClient(m *mail.Client, addresses []string) *Client {
	return &Client{mail: m, addresses: slices.Clone(addresses)}
}

// Read returns a file, and the index at which it was read. The index is valid
// with [ErrNotFound] too, for [Client.Watch].
func (c *Client) Read(ctx context.Context, path string) (File, uint64, error) {
	files, index, err := c.fetch(ctx, lockpb.Command_OP_READ, path)
	if err != nil {
		return File{}, index, err
	}
	return files[0], index, nil
}

// List returns the files of a directory in order of name, and the index at which
// they were read.
func (c *Client) List(ctx context.Context, dir string) ([]File, uint64, error) {
	return c.fetch(ctx, lockpb.Command_OP_LIST, dir)
}

func (c *Client) fetch(ctx context.Context, op lockpb.Command_Op, path string) ([]File, uint64, error) {
	result, _, err := c.submit(ctx, &lockpb.Command{Op: op, Path: path})
	var files []File
	for _, f := range result.GetFiles() {
		files = append(files, File{Path: f.Path, Dir: f.Dir, Lock: f.Holder != 0, Data: f.Data, Version: f.Version})
	}
	return files, result.GetIndex(), err
}

// Watch returns once path may have changed since the given index: the file was
// made, written or deleted, or one in the directory was. No change is missed,
// though it may return without one.
func (c *Client) Watch(ctx context.Context, path string, after uint64) error {
	if err := validatePath(path); err != nil {
		return err
	}
	for changed := false; !changed; {
		err := c.atLeader(ctx, watchPoll+attemptTimeout, func(ctx context.Context, addr string) (string, error) {
			reply, err := watchMethod.Call(ctx, c.mail, addr, &lockpb.WatchRequest{Path: path, After: after})
			changed = reply.GetChanged()
			return "", err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// submit returns the command's result, and when the attempt that got it was sent.
func (c *Client) submit(ctx context.Context, command *lockpb.Command) (result *lockpb.Result, sent time.Time, err error) {
	if err := validate(command); err != nil {
		return nil, sent, err
	}
	err = c.atLeader(ctx, attemptTimeout, func(ctx context.Context, addr string) (string, error) {
		sent = time.Now()
		reply, err := submitMethod.Call(ctx, c.mail, addr, command)
		if result = reply.GetResult(); err == nil && result == nil {
			return reply.Leader, fmt.Errorf("%s is not the leader", addr)
		}
		return "", err
	})
	if err == nil && result.Error != "" {
		err = mail.Code(result.Error)
	}
	if err != nil && command.Path != "" {
		err = fmt.Errorf("%s: %w", command.Path, err)
	}
	return result, sent, err
}

// atLeader calls attempt on one replica after another until it succeeds. A failed
// attempt may name the replica to try next.
func (c *Client) atLeader(ctx context.Context, timeout time.Duration,
	attempt func(ctx context.Context, addr string) (next string, err error),
) error {
	if len(c.addresses) == 0 {
		return fmt.Errorf("%w: the lock service has no addresses", ErrInvalid)
	}
	var pause backoff.Backoff
	for failures := 1; ; failures++ {
		tried := c.leader.Load()
		attemptCtx, cancel := context.WithTimeout(ctx, timeout)
		hint, err := attempt(attemptCtx, c.addresses[tried])
		cancel()
		if err == nil || errors.Is(err, ErrInvalid) || errors.Is(err, mail.ErrClosed) {
			return err
		}
		next := slices.Index(c.addresses, hint)
		if next < 0 {
			next = (int(tried) + 1) % len(c.addresses)
		}
		if !errors.Is(ctx.Err(), context.Canceled) {
			c.leader.CompareAndSwap(tried, int32(next))
		}
		if failures%len(c.addresses) == 0 || ctx.Err() != nil {
			if err := pause.Wait(ctx, err); err != nil {
				return fmt.Errorf("lock service: %w", err)
			}
		}
	}
}
