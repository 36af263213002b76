package kv

import (
	"log/slog"

	"github.com/hashicorp/go-hclog"
)

// raftLogger sends Raft's log to the node's.
func raftLogger(log *slog.Logger) hclog.Logger {
	return forwarder{hclog.NewNullLogger(), log}
}

type forwarder struct {
	hclog.Logger
	to *slog.Logger
}

func (f forwarder) Info(msg string, args ...any)  { f.to.Info(msg, args...) }
func (f forwarder) Warn(msg string, args ...any)  { f.to.Warn(msg, args...) }
func (f forwarder) Error(msg string, args ...any) { f.to.Error(msg, args...) }
