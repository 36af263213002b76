package kv

import (
	"fmt"
	"log/slog"
	"slices"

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

func (f forwarder) Info(msg string, args ...any)  { f.to.Info(msg, expand(args)...) }
func (f forwarder) Warn(msg string, args ...any)  { f.to.Warn(msg, expand(args)...) }
func (f forwarder) Error(msg string, args ...any) { f.to.Error(msg, expand(args)...) }

// expand turns the values that Raft gives as a format and its arguments into text.
func expand(args []any) []any {
	args = slices.Clone(args)
	for i, arg := range args {
		if f, ok := arg.(hclog.Format); ok && len(f) > 0 {
			args[i] = fmt.Sprintf(fmt.Sprint(f[0]), f[1:]...)
		}
	}
	return args
}
