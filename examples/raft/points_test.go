package raft_test

import (
	"context"
	"log/slog"
	"strings"

	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/expect"
)

// The points that faults are aimed by, or that a check waits for. They are read from
// Raft's log, so that one plan fits both services.
const (
	leading         = "leader"
	campaigning     = "candidate"
	sendingSnapshot = "sending a snapshot"
)

var pointOfMessage = map[string]expect.Point{
	"entering leader state":    expect.Sometimes(leading),
	"entering candidate state": expect.Sometimes(campaigning),
	"installing snapshot on":   expect.Sometimes(sendingSnapshot),
}

func announcing(actor nodes.Actor) nodes.Actor {
	return func(ctx context.Context, env nodes.Env) error {
		env.Log = slog.New(announcer{env.Log.Handler()})
		return actor(ctx, env)
	}
}

type announcer struct{ slog.Handler }

func (announcer) Enabled(context.Context, slog.Level) bool { return true }

func (a announcer) Handle(ctx context.Context, r slog.Record) error {
	if point, ok := pointOfMessage[strings.TrimPrefix(r.Message, "raft: ")]; ok {
		point.Reach()
	}
	if !a.Handler.Enabled(ctx, r.Level) {
		return nil
	}
	return a.Handler.Handle(ctx, r)
}
