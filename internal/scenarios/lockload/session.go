package lockload

import (
	"context"
	"errors"
	"time"

	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/scenarios/history"
)

// lease is short, so that most faults on a client cost it its session.
const lease = 1500 * time.Millisecond

// A session is a lock.Session and what is known of when it ended. Load.mu guards that.
type session struct {
	*lock.Session
	withClock func(func())   // of its node, by which alone its lease means anything
	alive     history.Moment // it had not expired by then
	closed    history.Moment // it had by then; zero if that is not known
	inDoubt   []*op          // its locks and unlocks that may yet take effect
}

func (s *session) sample(before history.Moment) {
	s.withClock(func() {
		if s.Valid() {
			s.alive = before
		}
	})
}

// settle notes that the service has answered a later change, after which it
// refuses earlier ones.
func (s *session) settle(at history.Moment) {
	for _, o := range s.inDoubt {
		o.ret = at
	}
	s.inDoubt = nil
}

func (l *Load) sample(s *session) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if s != nil {
		s.sample(l.mark())
	}
}

// connect gives c a session that is not known to be over.
func (l *Load) connect(ctx context.Context, c *Client) error {
	if c.session != nil {
		select {
		case <-c.session.Done():
			if err := l.disconnect(ctx, c); err != nil {
				return err
			}
		default:
		}
	}
	if c.session == nil {
		opened, err := c.locks.OpenSession(ctx, lease)
		if err != nil {
			return err
		}
		l.mu.Lock()
		c.session = &session{Session: opened, withClock: c.WithClock, alive: l.mark()}
		l.sessions = append(l.sessions, c.session)
		l.mu.Unlock()
	}
	if c.prepared {
		return nil
	}
	for _, path := range []string{dir, c.watchDir()} {
		if err := c.session.Mkdir(ctx, path); err != nil && !errors.Is(err, lock.ErrExists) {
			return err
		}
	}
	c.prepared = true
	return nil
}

// disconnect closes even a session that is over, to learn that the service agrees.
func (l *Load) disconnect(ctx context.Context, c *Client) error {
	s := c.session
	if err := s.Close(ctx); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	s.closed, c.session = l.mark(), nil
	s.settle(s.closed)
	return nil
}

// expiries returns the end of each session, at each lock that it may have held.
func (l *Load) expiries() (ops []*op) {
	type claim struct {
		session uint64
		path    string
	}
	claimants := map[claim]string{}
	for _, o := range l.ops {
		if o.kind == acquire && o.refusal == "" {
			claimants[claim{o.session, o.path}] = o.client
		}
	}
	for _, s := range l.sessions {
		for _, path := range lockPaths {
			if client, ok := claimants[claim{s.ID(), path}]; ok {
				ops = append(ops, &op{kind: expire, client: client, session: s.ID(), path: path, call: s.alive, ret: s.closed})
			}
		}
	}
	return ops
}
