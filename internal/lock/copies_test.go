package lock

import (
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/lock/internal/lockpb"
)

// TestCopiesStory applies one command a line to /f, at indexes from 1. The state
// goes through a snapshot between each two.
func TestCopiesStory(t *testing.T) {
	const (
		open, renew, expire   = lockpb.Command_OP_OPEN, lockpb.Command_OP_RENEW, lockpb.Command_OP_EXPIRE
		cache, dropped, write = lockpb.Command_OP_CACHE, lockpb.Command_OP_DROPPED, lockpb.Command_OP_WRITE
	)
	s := newState()
	for i, step := range []struct {
		why                      string
		op                       lockpb.Command_Op
		session, sequence, index uint64
		keep, blocked            bool
	}{
		{"session 1", open, 0, 0, 0, false, false},
		{"session 2", open, 0, 0, 0, false, false},
		{"absence is cached", cache, 1, 0, 0, true, false},
		{"a refused change waits for nobody", write, 2, 1, 99, false, false},
		{"recalled at 5", write, 2, 2, 0, false, true},
		{"a recalled copy is not renewed", cache, 1, 0, 0, false, false},
		{"", dropped, 1, 0, 5, false, false},
		{"the writer goes first", cache, 1, 0, 0, false, false},
		{"version 9", write, 2, 2, 0, false, false},
		{"", cache, 1, 0, 0, true, false},
		{"recalled at 11", write, 2, 3, 9, false, true},
		{"a delayed copy of the old answer", dropped, 1, 0, 5, false, false},
		{"does not count", write, 2, 3, 9, false, true},
		{"", dropped, 1, 0, 11, false, false},
		{"the writer has given up", renew, 2, 0, 0, false, false},
		{"so caching resumes", cache, 1, 0, 0, true, false},
		{"", write, 2, 4, 9, false, true},
		{"expiry waits for nobody", expire, 1, 0, 1, false, false},
		{"and ends the copy", write, 2, 4, 9, false, false},
	} {
		got := s.apply(uint64(i+1), &lockpb.Command{Op: step.op, Session: step.session, Sequence: step.sequence, Path: "/f", Index: step.index})
		if got.Keep != step.keep || got.Blocked != step.blocked {
			t.Fatalf("%d: %v (%s): got %v", i+1, step.op, step.why, got)
		}
		s = importState(proto.CloneOf(s.export()))
	}
	if version := s.files["/f"].GetVersion(); version != 19 {
		t.Errorf("the file ends at version %d", version)
	}
}

func TestReplyOvertakenByARecallIsNotKept(t *testing.T) {
	var c cache
	c.drop([]string{"/f"}, 5)
	c.put("/f", nil, 4)
	if _, hit := c.get("/f"); hit {
		t.Error("it was kept")
	}
	c.put("/f", nil, 6)
	if _, hit := c.get("/f"); !hit {
		t.Error("a reply from after the recall was not kept")
	}
}
