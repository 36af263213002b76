package lock

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/lock/internal/raftstore"
	"github.com/kilnsim/kiln/internal/vitals"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
)

// A replica that lost its disk has forgotten its votes and the entries that it acknowledged,
// and could elect a leader that lacks them. Raft cannot tell it from one that starts late.
//
// So a new log gets a random mark, and each replica keeps the first mark that it hears
// for each name. Raft is not started on a new log until another replica has accepted its mark.
const (
	meetMethod = mail.Method[mark, mark]("lock.v1.meet")

	errLostDisk mail.Code = "this is not the disk that the replica had"

	// Among the log's settings. Raft's own begin with capitals.
	markPrefix  = "mark/"
	acceptedKey = "accepted"
)

type mark struct{ Replica, Log string }

// A witness offers one replica's mark to the others, and keeps theirs.
type witness struct {
	self    Peer
	others  []Peer
	store   *raftstore.Log
	network nodes.Network

	mu sync.Mutex
}

func markLog(l *raftstore.Log, replica string) error {
	return l.Set([]byte(markPrefix+replica), []byte(rand.Text()))
}

func (w *witness) own() *mark {
	log, _ := w.store.Get([]byte(markPrefix + w.self.Name))
	return &mark{w.self.Name, string(log)}
}

func (w *witness) meet(_ context.Context, m *mark) (*mark, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	key := []byte(markPrefix + m.Replica)
	switch known, unknown := w.store.Get(key); {
	case unknown != nil:
		return w.own(), w.store.Set(key, []byte(m.Log))
	case string(known) != m.Log:
		return nil, fmt.Errorf("%w when %s met it; restore that, or replace %s with a replica of a new name", errLostDisk, w.self.Name, m.Replica)
	}
	return w.own(), nil
}

// introduce returns when every other replica has accepted this one's mark, or ctx has ended.
// It passes on each answer.
func (w *witness) introduce(ctx context.Context, answered func(refusal error)) {
	c := mail.NewClient(w.network)
	defer c.Close()
	var calls sync.WaitGroup
	for _, p := range w.others {
		calls.Go(func() {
			for pause := (backoff.Backoff{Longest: 5 * time.Second}); ; {
				attempt, cancel := context.WithTimeout(ctx, attemptTimeout)
				theirs, err := meetMethod.Call(attempt, c, p.Address, w.own())
				if cancel(); err == nil {
					_, _ = w.meet(ctx, theirs) // if that is a new disk, it is told when it asks
				}
				if err == nil || errors.Is(err, errLostDisk) {
					answered(err)
					return
				} else if pause.Wait(ctx, nil) != nil {
					return
				}
			}
		})
	}
	calls.Wait()
}

// awaitAcceptance returns nil once Raft may run on the log.
func (w *witness) awaitAcceptance(ctx context.Context, log *slog.Logger) error {
	if _, unset := w.store.Get([]byte(acceptedKey)); unset == nil || len(w.others) == 0 {
		return nil
	}
	listener, err := w.network.Listen(w.self.Address)
	if err != nil {
		return err
	}
	log.Info("this replica's disk is new; waiting for another replica to accept it")
	ctx, answer := context.WithCancelCause(ctx)
	accepted := errors.New("accepted")
	var box mail.Box
	meetMethod.Handle(&box, w.meet)
	vitals.Answer(&box, unacceptedVitals)
	go w.introduce(ctx, func(refusal error) { answer(cmp.Or(refusal, accepted)) })
	box.Serve(ctx, listener)
	if answer(net.ErrClosed); !errors.Is(context.Cause(ctx), accepted) {
		return context.Cause(ctx)
	}
	return w.store.Set([]byte(acceptedKey), nil)
}
