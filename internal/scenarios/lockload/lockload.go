// Package lockload is a workload for the lock service, and the check of what its
// clients saw: that the history is linearizable, cached reads included, that no
// two sessions validly hold one lock, that versions and tokens rise, and that a
// watch misses no change.
package lockload

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/scenarios/history"
	"github.com/kilnsim/kiln/nodes/mail"
)

// ErrInDoubt is wrapped by the error of an operation whose session ended under
// it. A fault excuses that, as it does [context.DeadlineExceeded].
var ErrInDoubt = errors.New("the outcome is in doubt")

const (
	dir       = "/lockload"
	probePath = dir + "/probe"

	probeAttempt = time.Second
)

var (
	filePaths = []string{dir + "/file-1", dir + "/file-2", dir + "/file-3"}
	lockPaths = []string{dir + "/lock-1", dir + "/lock-2"}
)

// A Load is one run of the workload. It belongs to the harness, not to any node,
// and so remembers what killed clients were told.
type Load struct {
	now    func() time.Duration
	limits history.Limits

	mu       sync.Mutex
	order    int64
	ops      []*op
	sessions []*session
	holders  map[string]*session // the last to be given each lock
	writes   int
	missed   *Violation // by a watch
	readBack bool
}

// New returns a Load that reads the world's time from now.
func New(now func() time.Duration, limits history.Limits) *Load {
	return &Load{now: now, limits: limits, holders: map[string]*session{}}
}

// Step performs one operation, first opening a session if c has none.
func (l *Load) Step(ctx context.Context, c *Client, rng *rand.Rand) error {
	err := l.connect(ctx, c)
	if err == nil {
		err = l.operate(ctx, c, rng)
		l.sample(c.session)
	}
	return excuse(err)
}

func (l *Load) operate(ctx context.Context, c *Client, rng *rand.Rand) error {
	file, lockPath := filePaths[rng.IntN(len(filePaths))], lockPaths[rng.IntN(len(lockPaths))]
	either := []string{file, file, file, lockPath}[rng.IntN(4)]
	switch n := rng.IntN(200); {
	case n < 70:
		return l.read(ctx, c, c.locks, &op{kind: cachedRead, path: either})
	case n < 85:
		return l.read(ctx, c, c.locks, &op{kind: read, path: either})
	case n < 115:
		return l.read(ctx, c, c.stranger(rng), &op{kind: read, path: either})
	case n < 155:
		return l.change(ctx, c, &op{kind: write, path: file, expect: c.versions[file]})
	case n < 163:
		return l.change(ctx, c, &op{kind: remove, path: file, expect: c.versions[file]})
	case n < 179:
		return l.change(ctx, c, &op{kind: acquire, path: lockPath})
	case n < 191:
		return l.change(ctx, c, &op{kind: release, path: lockPath})
	case n < 199:
		return l.watch(ctx, c, rng)
	}
	return l.disconnect(ctx, c)
}

func excuse(err error) error {
	if errors.Is(err, lock.ErrExpired) {
		return fmt.Errorf("%w: %w", ErrInDoubt, err)
	}
	return err
}

// mark returns the present moment. The caller holds mu.
func (l *Load) mark() history.Moment {
	l.order++
	return history.Moment{Order: l.order, Time: l.now()}
}

// begin records o as in doubt, which it stays if its client is killed.
func (l *Load) begin(c *Client, o *op) {
	l.mu.Lock()
	defer l.mu.Unlock()
	o.client, o.call, o.inDoubt = c.name, l.mark(), true
	if c.session != nil {
		o.session = c.session.ID()
	}
	if o.kind == write || o.kind == acquire {
		o.data = fmt.Sprint(c.name, "#", o.call.Order)
	}
	l.ops = append(l.ops, o)
}

// refusal returns the answer that err is, if it is one of those possible.
func refusal(err error, possible ...mail.Code) (code mail.Code, answered bool) {
	code, _ = errors.AsType[mail.Code](err)
	return code, err == nil || slices.Contains(possible, code)
}

func (l *Load) read(ctx context.Context, c *Client, via *lock.Client, o *op) (err error) {
	l.begin(c, o)
	var f lock.File
	if o.kind == cachedRead {
		f, err = c.session.Read(ctx, o.path)
	} else {
		f, _, err = via.Read(ctx, o.path)
	}
	code, answered := refusal(err, lock.ErrNotFound)
	if !answered {
		return err
	}
	c.versions[o.path] = f.Version
	l.mu.Lock()
	defer l.mu.Unlock()
	o.data, o.version, o.refusal, o.inDoubt, o.ret = string(f.Data), f.Version, code, false, l.mark()
	if o.kind == read {
		c.reached(o.ret.Time)
	}
	return nil
}

func (l *Load) change(ctx context.Context, c *Client, o *op) (err error) {
	l.begin(c, o)
	s := c.session
	var version uint64
	switch o.kind {
	case write:
		version, err = s.Write(ctx, o.path, []byte(o.data), o.expect)
	case remove:
		err = s.Delete(ctx, o.path, o.expect)
	case acquire:
		version, err = s.TryLock(ctx, o.path, []byte(o.data))
	default:
		err = s.Unlock(ctx, o.path)
	}
	code, answered := refusal(err, lock.ErrNotFound, lock.ErrConflict, lock.ErrHeld, lock.ErrExists)
	l.mu.Lock()
	defer l.mu.Unlock()
	if !answered {
		if o.kind == acquire || o.kind == release {
			s.inDoubt = append(s.inDoubt, o)
		}
		return err
	}
	o.version, o.refusal, o.inDoubt, o.ret = version, code, false, l.mark()
	s.settle(o.ret)
	c.reached(o.ret.Time)
	if o.call.Order > s.alive.Order {
		s.alive = o.call
	}
	if code != "" {
		return nil
	}
	l.writes++
	c.versions[o.path] = version
	if o.kind == acquire {
		// This is when an overlap is likeliest, and the last holder may be in no state to look.
		if last := l.holders[o.path]; last != nil {
			last.sample(l.mark())
		}
		l.holders[o.path] = s
	}
	return nil
}

// Probe returns once the service has taken a write and a read, and a watch has
// reported the write.
func (l *Load) Probe(ctx context.Context, c *Client) error {
	for {
		attempt, cancel := context.WithTimeout(ctx, probeAttempt)
		err := excuse(l.probe(attempt, c))
		cancel()
		if again := errors.Is(err, ErrInDoubt) || errors.Is(err, context.DeadlineExceeded); !again || ctx.Err() != nil {
			return err
		}
	}
}

func (l *Load) probe(ctx context.Context, c *Client) error {
	if err := l.connect(ctx, c); err != nil {
		return err
	}
	for {
		before := &op{kind: read, path: probePath}
		if err := l.read(ctx, c, c.locks, before); err != nil {
			return err
		}
		o := &op{kind: write, path: probePath, expect: before.version}
		if err := l.change(ctx, c, o); err != nil {
			return err
		}
		if o.refusal == "" {
			return c.locks.Watch(ctx, probePath, before.version)
		} else if o.refusal != lock.ErrConflict {
			return fmt.Errorf("writing %s: %w", probePath, o.refusal)
		}
	}
}

// ReadBack reads every path for Check. The other clients must have stopped.
func (l *Load) ReadBack(ctx context.Context, c *Client) error {
	for _, path := range slices.Concat(filePaths, lockPaths, []string{probePath}) {
		if err := l.read(ctx, c, c.locks, &op{kind: read, path: path, final: true}); err != nil {
			return err
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.readBack = true
	return nil
}

// Writes counts the changes that were acknowledged.
func (l *Load) Writes() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.writes
}

// ErrNotReadBack is the doubt about a history that is right as far as it goes.
var ErrNotReadBack = errors.New("never read back")

// Check judges the run once it is over. It returns nil, a *Violation, or another
// error if it cannot tell.
func (l *Load) Check() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.missed != nil {
		return l.missed
	}
	if err := check(slices.Concat(l.ops, l.expiries()), l.limits); err != nil {
		return err
	}
	if !l.readBack {
		return ErrNotReadBack
	}
	return nil
}
