package lock

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/kilnsim/kiln/internal/lock/internal/lockpb"
)

// leaseMargin is the part of a lease, as a divisor, that the holder gives up.
// Leases are safe while no monotonic clock runs 10% faster than another.
const leaseMargin = 10

// A Session holds locks for as long as it keeps renewing its lease, and makes
// changes. Each change is applied at most once, however often it is retried; if
// its context ends first, it may or may not have been.
type Session struct {
	client *Client
	id     uint64
	ttl    time.Duration
	ctx    context.Context
	end    context.CancelFunc

	changing chan struct{} // a lock on sequence, held for a whole change
	sequence uint64

	cache cache

	mu         sync.Mutex
	validUntil time.Time
	extended   chan struct{} // closed by the next renewal; nil while nobody waits for one
}

// OpenSession starts a session that outlives its last renewal by ttl. It renews
// itself until it is closed, is found to have expired, or has been out of touch for
// [GracePeriod] beyond its lease.
func (c *Client) OpenSession(ctx context.Context, ttl time.Duration) (*Session, error) {
	reply, sent, err := c.send(ctx, &lockpb.Command{Op: lockpb.Command_OP_OPEN, TtlNanos: int64(ttl)}, time.Time{})
	if err != nil {
		return nil, err
	}
	s := &Session{client: c, id: reply.Result.Index, ttl: ttl, changing: make(chan struct{}, 1)}
	s.ctx, s.end = context.WithCancel(context.Background())
	s.extend(sent)
	go s.renew(sent)
	return s, nil
}

func (s *Session) extend(sent time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.validUntil = sent.Add(s.ttl - s.ttl/leaseMargin)
	if s.extended != nil {
		close(s.extended)
		s.extended = nil
	}
}

func (s *Session) renew(last time.Time) {
	defer s.end()
	for {
		select {
		case <-time.After(s.ttl / 4):
		case <-s.ctx.Done():
			return
		}
		_, sent, err := s.client.send(s.ctx, &lockpb.Command{Op: lockpb.Command_OP_RENEW, Session: s.id}, last.Add(s.ttl+GracePeriod))
		if err != nil {
			return
		}
		s.extend(sent)
		last = sent
	}
}

// ID identifies the session. No other ever has the same.
func (s *Session) ID() uint64 { return s.id }

// Valid reports whether the session is certain to hold its locks at this moment.
// One that is cut off from the service becomes invalid, and valid again if it
// gets through before the service has expired it.
func (s *Session) Valid() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ctx.Err() == nil && time.Now().Before(s.validUntil)
}

// Done is closed when the session is known to be over, or given up. That can be long after
// its locks were lost: guard actions with [Session.Valid] or a fencing token.
func (s *Session) Done() <-chan struct{} { return s.ctx.Done() }

// Close ends the session and releases its locks. If the service cannot be told
// before ctx ends, they are released when the lease runs out.
func (s *Session) Close(ctx context.Context) error {
	s.end()
	_, err := s.client.submit(ctx, &lockpb.Command{Op: lockpb.Command_OP_CLOSE, Session: s.id})
	if errors.Is(err, ErrExpired) {
		return nil
	}
	return err
}

// Mkdir makes a directory.
func (s *Session) Mkdir(ctx context.Context, path string) error {
	_, err := s.change(ctx, &lockpb.Command{Op: lockpb.Command_OP_MKDIR, Path: path})
	return err
}

// Write sets a file's contents if it is at the given version, 0 meaning that it
// does not exist. It returns the new version.
func (s *Session) Write(ctx context.Context, path string, data []byte, version uint64) (uint64, error) {
	return s.change(ctx, &lockpb.Command{Op: lockpb.Command_OP_WRITE, Path: path, Data: data, Index: version})
}

// Delete removes a file or an empty directory, if it is at the given version.
func (s *Session) Delete(ctx context.Context, path string, version uint64) error {
	_, err := s.change(ctx, &lockpb.Command{Op: lockpb.Command_OP_DELETE, Path: path, Index: version})
	return err
}

// TryLock takes a lock, leaving data in it for others to read, and returns its
// fencing token. It fails with [ErrHeld] if another session has it, and with
// [ErrExists] if this one does or the path is an ordinary file.
func (s *Session) TryLock(ctx context.Context, path string, data []byte) (token uint64, err error) {
	return s.change(ctx, &lockpb.Command{Op: lockpb.Command_OP_LOCK, Path: path, Data: data})
}

// Lock is [Session.TryLock], but waits for another holder to let go.
func (s *Session) Lock(ctx context.Context, path string, data []byte) (token uint64, err error) {
	for {
		index, err := s.TryLock(ctx, path, data)
		if !errors.Is(err, ErrHeld) {
			return index, err
		}
		if err := s.whileOpen(ctx, func(ctx context.Context) error { return s.client.Watch(ctx, path, index) }); err != nil {
			return 0, err
		}
	}
}

// Unlock releases a lock that this session holds.
func (s *Session) Unlock(ctx context.Context, path string) error {
	_, err := s.change(ctx, &lockpb.Command{Op: lockpb.Command_OP_UNLOCK, Path: path})
	return err
}

// change returns the index at which the command was first applied.
func (s *Session) change(ctx context.Context, c *lockpb.Command) (uint64, error) {
	select {
	case s.changing <- struct{}{}:
		defer func() { <-s.changing }()
	case <-ctx.Done():
		return 0, ctx.Err()
	}
	s.sequence++
	c.Session, c.Sequence = s.id, s.sequence
	result, err := s.submit(ctx, c)
	for err == nil && result.Blocked { // the leader has already waited a while
		result, err = s.submit(ctx, c)
	}
	return result.GetIndex(), err
}

func (s *Session) submit(ctx context.Context, c *lockpb.Command) (result *lockpb.Result, err error) {
	err = s.whileOpen(ctx, func(ctx context.Context) error {
		result, err = s.client.submit(ctx, c)
		return err
	})
	if errors.Is(err, ErrExpired) {
		s.end()
	}
	return result, err
}

// whileOpen calls f, and cuts it short with ErrExpired if the session ends.
func (s *Session) whileOpen(ctx context.Context, f func(context.Context) error) error {
	if s.ctx.Err() != nil {
		return ErrExpired
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.ctx, cancel)()
	err := f(ctx)
	if errors.Is(err, context.Canceled) && s.ctx.Err() != nil {
		return ErrExpired
	}
	return err
}
