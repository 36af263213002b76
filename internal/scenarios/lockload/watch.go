package lockload

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/kilnsim/kiln/internal/lock"
)

// A missed change looks like a slow watch, and a later change would hide it. So a
// client watches a path of its own, changes it once, and leaves it alone until the
// watch returns. That must happen while the service answers the client steadily.
const (
	steadyGap = time.Second     // the longest silence that still counts as steady
	patience  = 6 * time.Second // two requests of the watch lost on dead replicas, and more
)

type watch struct {
	path    string
	changed time.Duration // when the change was acknowledged
	done    chan error
}

func (c *Client) watchDir() string { return dir + "/watch-" + c.name }

// reached notes an answer from the service.
func (c *Client) reached(now time.Duration) {
	if now-c.lastReached > steadyGap {
		c.steadySince = now
	}
	c.lastReached = now
}

// overdue reports whether the client's watch has had time enough.
func (c *Client) overdue() bool {
	return c.lastReached-max(c.steadySince, c.watching.changed) > patience
}

// watch judges the client's last watch, and starts another if that has returned.
func (l *Load) watch(ctx context.Context, c *Client, rng *rand.Rand) error {
	if w := c.watching; w != nil {
		select {
		case err := <-w.done:
			if c.watching = nil; err != nil {
				return err
			}
		default:
			l.mu.Lock()
			if c.overdue() && l.missed == nil {
				l.missed = &Violation{Path: w.path, Detail: fmt.Sprintf("the watch by %s missed the change made at %.3fs", c.name, w.changed.Seconds())}
			}
			l.mu.Unlock()
			return l.read(ctx, c, c.locks, &op{kind: read, path: filePaths[0]}) // a step that succeeds has done something
		}
	}

	file := c.watchDir() + "/file"
	f, index, err := c.locks.Read(ctx, file)
	if _, answered := refusal(err, lock.ErrNotFound); !answered {
		return err
	}
	w := &watch{path: []string{file, c.watchDir()}[rng.IntN(2)], done: make(chan error, 1)}
	delay := time.Duration(rng.IntN(2)) * 100 * time.Millisecond // so that it begins before the change, or after
	watchCtx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	go func() {
		defer cancel()
		time.Sleep(delay)
		w.done <- c.locks.Watch(watchCtx, w.path, index)
	}()
	if f.Version != 0 && rng.IntN(2) == 0 {
		err = c.session.Delete(ctx, file, f.Version)
	} else {
		_, err = c.session.Write(ctx, file, nil, f.Version)
	}
	// A refusal means that an earlier change, left in doubt, has come since the read.
	if _, answered := refusal(err, lock.ErrConflict, lock.ErrNotFound); !answered {
		cancel()
		return err
	}
	w.changed, c.watching = l.now(), w
	return nil
}
