package raft_test

import (
	"context"
	"errors"
	"fmt"

	"github.com/kilnsim/kiln/history"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
)

// A lockUser keeps each key in a file, and records what it is told.
type lockUser struct {
	name     string
	client   *lock.Client
	ops      *history.Recorder[access, outcome]
	sessions chan *lock.Session // idle ones: a session makes one change at a time
	probes   int
}

func newLockUser(env nodes.Env, ops *history.Recorder[access, outcome]) *lockUser {
	var addresses []string
	for _, name := range replicas {
		addresses = append(addresses, name+":1")
	}
	client := lock.NewClient(mail.NewClient(env.Net), addresses)
	return &lockUser{name: env.Name, client: client, ops: ops, sessions: make(chan *lock.Session, 4*mostKeys)}
}

// put reads a file, and replaces it if nobody else has meanwhile.
func (u *lockUser) put(ctx context.Context, key, value string) error {
	read := u.ops.Call(u.name, access{key: key})
	file, _, err := u.client.Read(ctx, "/"+key)
	if err != nil && !errors.Is(err, lock.ErrNotFound) {
		read.Refuse()
		return err
	}
	read.Return(outcome{value: string(file.Data)})

	session, err := u.takeSession(ctx)
	if err != nil {
		return err
	}
	defer u.keepSession(session)
	write := u.ops.Call(u.name, access{key: key, from: string(file.Data), to: value})
	_, err = session.Write(ctx, "/"+key, []byte(value), file.Version)
	if err == nil || errors.Is(err, lock.ErrConflict) || errors.Is(err, lock.ErrExists) {
		write.Return(outcome{replaced: err == nil})
	}
	return err
}

func (u *lockUser) takeSession(ctx context.Context) (*lock.Session, error) {
	select {
	case s := <-u.sessions:
		return s, nil
	default:
		return u.client.OpenSession(ctx, lock.MaxTTL) // no renewals, whose entries could cure a stuck follower
	}
}

func (u *lockUser) keepSession(s *lock.Session) {
	select {
	case u.sessions <- s:
	default:
	}
}

func (u *lockUser) probe(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	u.probes++
	return u.put(ctx, "probe", fmt.Sprint(u.probes))
}

func (u *lockUser) readAll(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	reads := map[string]history.Call[access, outcome]{}
	for i := range mostKeys {
		reads[key(i)] = u.ops.Call(u.name, access{key: key(i)})
	}
	files, _, err := u.client.List(ctx, "/")
	if err != nil {
		return err
	}
	values := map[string]string{}
	for _, f := range files {
		values[f.Path] = string(f.Data)
	}
	for key, read := range reads {
		read.Return(outcome{value: values["/"+key]})
	}
	return nil
}

// An access reads a key, or if to is set replaces one value with another. No value is
// written to a key twice, so comparing values is comparing versions.
type access struct{ key, from, to string }

type outcome struct {
	value    string
	replaced bool
}

var register = history.Model[string, access, outcome]{
	Key: func(a access) string { return a.key },
	Step: func(value string, a access) (string, outcome) {
		switch {
		case a.to == "":
			return value, outcome{value: value}
		case a.from == value:
			return a.to, outcome{replaced: true}
		default:
			return value, outcome{}
		}
	},
}
