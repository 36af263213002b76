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

// A diskCheck offers one replica's mark to the others, and keeps theirs.
type diskCheck struct {
	self    Peer
	others  []Peer
	store   *raftstore.Log
	network nodes.Network

	mu sync.Mutex
}

func markLog(l *raftstore.Log, replica string) error {
	return l.Set([]byte(markPrefix+replica), []byte(rand.Text()))
}

func (d *diskCheck) own() *mark {
	log, _ := d.store.Get([]byte(markPrefix + d.self.Name))
	return &mark{d.self.Name, string(log)}
}

func (d *diskCheck) meet(_ context.Context, m *mark) (*mark, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	key := []byte(markPrefix + m.Replica)
	switch known, unknown := d.store.Get(key); {
	case unknown != nil:
		return d.own(), d.store.Set(key, []byte(m.Log))
	case string(known) != m.Log:
		return nil, fmt.Errorf("%w when %s met it; restore that, or replace %s with a replica of a new name", errLostDisk, d.self.Name, m.Replica)
	}
	return d.own(), nil
}

// introduce returns when every other replica has accepted this one's mark, or ctx has ended.
// It passes on each answer.
func (d *diskCheck) introduce(ctx context.Context, answered func(refusal error)) {
	c := mail.NewClient(d.network)
	defer c.Close()
	var calls sync.WaitGroup
	for _, p := range d.others {
		calls.Go(func() {
			var attempts attemptTimer
			for pause := (backoff.Backoff{Longest: 5 * time.Second}); ; {
				timeout := attempts.timeout()
				attempt, cancel := context.WithTimeout(ctx, timeout)
				theirs, err := meetMethod.Call(attempt, c, p.Address, d.own())
				if attempt.Err() != nil {
					attempts.timedOut(timeout)
				}
				if cancel(); err == nil {
					_, _ = d.meet(ctx, theirs) // if that is a new disk, it is told when it asks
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
func (d *diskCheck) awaitAcceptance(ctx context.Context, log *slog.Logger) error {
	if _, unset := d.store.Get([]byte(acceptedKey)); unset == nil || len(d.others) == 0 {
		return nil
	}
	listener, err := d.network.Listen(d.self.Address)
	if err != nil {
		return err
	}
	log.Info("this replica's disk is new; waiting for another replica to accept it")
	ctx, answer := context.WithCancelCause(ctx)
	accepted := errors.New("accepted")
	var box mail.Box
	meetMethod.Handle(&box, d.meet)
	vitals.Answer(&box, unacceptedVitals)
	go d.introduce(ctx, func(refusal error) { answer(cmp.Or(refusal, accepted)) })
	box.Serve(ctx, listener)
	if answer(net.ErrClosed); !errors.Is(context.Cause(ctx), accepted) {
		return context.Cause(ctx)
	}
	return d.store.Set([]byte(acceptedKey), nil)
}
