package lock

import (
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/lock/internal/lockpb"
	"github.com/kilnsim/kiln/nodes/mail"
)

// TestStateStory applies one command a line, at indexes from 1. The state goes
// through a snapshot between each two.
func TestStateStory(t *testing.T) {
	const (
		open, renew, expire = lockpb.Command_OP_OPEN, lockpb.Command_OP_RENEW, lockpb.Command_OP_EXPIRE
		read, list, mkdir   = lockpb.Command_OP_READ, lockpb.Command_OP_LIST, lockpb.Command_OP_MKDIR
		write, remove       = lockpb.Command_OP_WRITE, lockpb.Command_OP_DELETE
		lock, unlock        = lockpb.Command_OP_LOCK, lockpb.Command_OP_UNLOCK
	)
	story := []struct {
		why               string
		op                lockpb.Command_Op
		session, sequence uint64
		path              string
		index             uint64
		want              mail.Code
		asOf              uint64 // the result's index, if not the command's own
	}{
		{"session 1", open, 0, 0, "", 0, "", 0},
		{"session 2", open, 0, 0, "", 0, "", 0},
		{"needs its directory", lock, 1, 1, "/d/l", 0, ErrNotFound, 0},
		{"", mkdir, 1, 2, "/d", 0, "", 0},
		{"token 5", lock, 1, 3, "/d/l", 0, "", 0},
		{"a retry gets the same token", lock, 1, 3, "/d/l", 0, "", 5},
		{"exclusive", lock, 2, 1, "/d/l", 0, ErrHeld, 0},
		{"only the holder unlocks", unlock, 2, 2, "/d/l", 0, ErrNotFound, 0},
		{"a lock cannot be deleted", remove, 2, 3, "/d/l", 5, ErrInvalid, 0},
		{"nor overwritten", write, 2, 4, "/d/l", 5, ErrInvalid, 0},
		{"nor its directory removed", remove, 2, 5, "/d", 5, ErrInvalid, 0},
		{"", renew, 1, 0, "", 0, "", 0},
		{"decided before the renewal", expire, 1, 0, "", 1, ErrConflict, 0},
		{"", expire, 1, 0, "", 12, "", 0},
		{"expiry is final", renew, 1, 0, "", 0, ErrExpired, 0},
		{"and frees the lock", lock, 2, 6, "/d/l", 0, "", 0},
		{"", unlock, 2, 7, "/d/l", 0, "", 0},
		{"a delayed copy is not applied", lock, 2, 6, "/d/l", 0, ErrConflict, 0},
		{"", read, 0, 0, "/d/l", 0, ErrNotFound, 0},
		{"version 20", write, 2, 8, "/d/f", 0, "", 0},
		{"it exists now", write, 2, 9, "/d/f", 0, ErrConflict, 0},
		{"a file is no directory", list, 0, 0, "/d/f", 0, ErrInvalid, 0},
		{"", mkdir, 2, 10, "/d/f/g", 0, ErrNotFound, 0},
		{"", remove, 2, 11, "/d/f", 19, ErrConflict, 0},
		{"", remove, 2, 12, "/d/f", 20, "", 0},
		{"", remove, 2, 13, "/d", 25, "", 0},
		{"the root stays", remove, 2, 14, "/", 26, ErrInvalid, 0},
	}
	s := newState()
	for i, step := range story {
		index := uint64(i + 1)
		got := s.apply(index, &lockpb.Command{Op: step.op, Session: step.session, Sequence: step.sequence, Path: step.path, Index: step.index})
		if step.asOf == 0 {
			step.asOf = index
		}
		if got.Error != string(step.want) || got.Index != step.asOf {
			t.Fatalf("%d: %v %s (%s): got %q at %d, want %q at %d", index, step.op, step.path, step.why, got.Error, got.Index, step.want, step.asOf)
		}
		s = importState(proto.CloneOf(s.export()))
	}
}
