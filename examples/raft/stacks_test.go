package raft_test

import (
	"context"
	"fmt"
	"path"
	"runtime/pprof"
	"strings"

	"github.com/kilnsim/kiln/nodes"
)

// labelled marks the goroutines of each life of a replica, since those of dead
// nodes and of earlier runs are still in the process.
func (r *replica) labelled(actor nodes.Actor) nodes.Actor {
	return func(ctx context.Context, env nodes.Env) error {
		r.mu.Lock()
		r.lives++
		life := r.life()
		r.mu.Unlock()
		pprof.SetGoroutineLabels(pprof.WithLabels(ctx, pprof.Labels("life", life)))
		return actor(ctx, env)
	}
}

func (r *replica) life() string { return fmt.Sprintf("%p/%s/%d", r.ledger, r.name, r.lives) }

// waitingAt returns the stack of a goroutine of r whose innermost frame is the one
// given, or "" if it has none.
func (r *replica) waitingAt(frame string) string {
	var profile strings.Builder
	_ = pprof.Lookup("goroutine").WriteTo(&profile, 1) // a Builder takes everything
	for goroutine := range strings.SplitSeq(profile.String(), "\n\n") {
		if !strings.Contains(goroutine, `"`+r.life()+`"`) {
			continue
		}
		var frames []string
		for line := range strings.Lines(goroutine) {
			// #	0x7a1b2c	github.com/hashicorp/raft.(*Raft).replicate+0x1c	/path/replication.go:188
			if fields := strings.Fields(line); len(fields) >= 4 && strings.HasPrefix(line, "#\t") {
				function, _, _ := strings.Cut(path.Base(fields[2]), "+")
				frames = append(frames, function+" "+path.Base(fields[len(fields)-1]))
			}
		}
		if len(frames) > 0 && frames[0] == frame {
			return "    " + strings.Join(frames, "\n    ")
		}
	}
	return ""
}
