package lock

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/lock/internal/lockpb"
	"github.com/kilnsim/kiln/nodes/mail"
)

// A Client talks to the lock service. It finds the leader, and retries each
// operation until its context ends. It is safe for concurrent use.
type Client struct {
	mail     *mail.Client
	replicas roster
	attempts attemptTimer
}

// NewClient returns a client of the replicas at the given addresses. It learns of
// others from them, so one that is still in the service is enough.
func NewClient(m *mail.Client, addresses []string) *Client {
	return &Client{mail: m, replicas: roster{addresses: slices.Clone(addresses)}}
}

// Replicas returns the addresses of the replicas that vote, according to the leader.
func (c *Client) Replicas(ctx context.Context) ([]string, error) {
	reply, _, err := c.send(ctx, &lockpb.Command{Op: lockpb.Command_OP_READ, Path: "/"}, time.Time{})
	return reply.GetVoters(), err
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
	result, err := c.submit(ctx, &lockpb.Command{Op: op, Path: path})
	var files []File
	for _, f := range result.GetFiles() {
		files = append(files, fileOf(f))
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
		err := c.poll(ctx, func(ctx context.Context, addr string) error {
			reply, err := watchMethod.Call(ctx, c.mail, addr, &lockpb.WatchRequest{Path: path, After: after})
			changed = reply.GetChanged()
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// Break ends the session that holds a lock, if any does, without waiting for its lease to
// run out. It is only for a caller that knows the holder to be dead, since a live one would
// go on trusting that lease.
func (c *Client) Break(ctx context.Context, path string) error {
	result, err := c.submit(ctx, &lockpb.Command{Op: lockpb.Command_OP_READ, Path: path})
	if err == nil && result.Files[0].Holder != 0 {
		_, err = c.submit(ctx, &lockpb.Command{Op: lockpb.Command_OP_CLOSE, Session: result.Files[0].Holder})
	}
	if errors.Is(err, ErrNotFound) || errors.Is(err, ErrExpired) {
		return nil
	}
	return err
}

// submit returns the command's result, with its code as an error.
func (c *Client) submit(ctx context.Context, command *lockpb.Command) (*lockpb.Result, error) {
	reply, _, err := c.send(ctx, command, time.Time{})
	if err != nil && command.Path != "" {
		err = fmt.Errorf("%s: %w", command.Path, err)
	}
	return reply.GetResult(), err
}

// send returns the leader's reply, and when the attempt that got it began. Unless
// giveUp is zero, it fails with ErrExpired rather than begin one after then.
func (c *Client) send(ctx context.Context, command *lockpb.Command, giveUp time.Time) (reply *lockpb.Reply, sent time.Time, err error) {
	if err := validate(command); err != nil {
		return nil, sent, err
	}
	err = c.atLeader(ctx, 0, func(ctx context.Context, addr string) (hint string, err error) {
		if sent = time.Now(); !giveUp.IsZero() && sent.After(giveUp) {
			return "", ErrExpired
		}
		if reply, err = submitMethod.Call(ctx, c.mail, addr, command); err != nil {
			return "", err
		}
		if reply.Result == nil {
			c.replicas.add(reply.Voters)
			return reply.Leader, fmt.Errorf("%s is not the leader", addr)
		}
		c.replicas.set(reply.Voters)
		c.attempts.succeeded(time.Since(sent))
		return "", nil
	})
	if err == nil && reply.Result.Error != "" {
		err = mail.Code(reply.Result.Error)
	}
	return reply, sent, err
}

// poll is atLeader for a request that the leader holds. A dead leader is as silent
// as one with no news, so the request follows when another one finds it dead.
func (c *Client) poll(ctx context.Context, attempt func(ctx context.Context, addr string) error) error {
	return c.atLeader(ctx, watchPoll, func(ctx context.Context, addr string) (string, error) {
		ctx, cancel := c.replicas.whileGuessing(ctx, addr)
		defer cancel()
		return "", attempt(ctx, addr)
	})
}

// atLeader calls attempt on one replica after another until it succeeds. A failed
// attempt may name the replica to try next. Each gets the time of an ordinary command, plus extra.
func (c *Client) atLeader(ctx context.Context, extra time.Duration,
	attempt func(ctx context.Context, addr string) (next string, err error),
) error {
	var pause backoff.Backoff
	for failures := 1; ; failures++ {
		addr, known := c.replicas.guess()
		if known == 0 {
			return fmt.Errorf("%w: the lock service has no addresses", ErrInvalid)
		}
		began, timeout := time.Now(), c.attempts.timeout()
		attemptCtx, cancel := context.WithTimeout(ctx, timeout+extra)
		hint, err := attempt(attemptCtx, addr)
		if err != nil && extra == 0 && time.Since(began) >= timeout {
			c.attempts.timedOut(timeout)
		}
		cancel()
		if err == nil || errors.Is(err, ErrInvalid) || errors.Is(err, ErrExpired) || errors.Is(err, mail.ErrClosed) || errors.Is(err, mail.ErrDenied) {
			return err
		}
		if !errors.Is(ctx.Err(), context.Canceled) {
			c.replicas.failed(addr, hint)
		}
		if failures%known == 0 || ctx.Err() != nil {
			if err := pause.Wait(ctx, err); err != nil {
				return fmt.Errorf("lock service: %w", err)
			}
		}
	}
}
