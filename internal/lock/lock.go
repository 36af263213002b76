// Package lock is a replicated lock service after Chubby: a small tree of files
// and directories, with sessions, exclusive locks, watches and a consistent cache.
//
// [Replica] is its actor and [Client] its client. Every operation, reads too, is
// an entry in the Raft log, so all are linearizable without trust in a clock.
// Entries' indexes serve as session ids, file versions and fencing tokens. Only
// [Session.Read] answers without the log, under its session's lease.
//
// A lock is a file that exists while a session holds it.
package lock

import (
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/kilnsim/kiln/internal/lock/internal/lockpb"
	"github.com/kilnsim/kiln/nodes/mail"
)

// Limits on what the service stores.
const (
	MaxFileSize = 256 << 10
	MaxPathSize = 1024
	MinTTL      = 500 * time.Millisecond
	MaxTTL      = time.Hour
)

// GracePeriod is how long a session goes on trying to renew a lease that has run
// out, before it gives itself up.
const GracePeriod = 45 * time.Second

// An operation that returns one of these changed nothing.
const (
	ErrNotFound mail.Code = "no such file or directory"
	ErrExists   mail.Code = "file exists"
	ErrInvalid  mail.Code = "invalid request"

	// ErrConflict says that the file is not at the version given. Read it again.
	ErrConflict mail.Code = "file has changed"

	// ErrHeld says that another session holds the lock.
	ErrHeld mail.Code = "lock is held"

	// ErrExpired says that the session is over and its locks are gone. It is the
	// exception: a change that returns it may or may not have been made.
	ErrExpired mail.Code = "session has expired"
)

// A File is a file, a directory or a held lock.
type File struct {
	Path string // absolute and clean, such as "/servers/a"
	Dir  bool
	Lock bool
	Data []byte

	// Version is the index of the last change to the file, or to any file
	// directly in a directory. For a lock it is the fencing token: a later holder
	// always has a greater one.
	Version uint64
}

func fileOf(f *lockpb.File) File {
	return File{Path: f.Path, Dir: f.Dir, Lock: f.Holder != 0, Data: f.Data, Version: f.Version}
}

const (
	submitMethod = mail.Method[lockpb.Command, lockpb.Reply]("lock.v1.submit")
	watchMethod  = mail.Method[lockpb.WatchRequest, lockpb.WatchReply]("lock.v1.watch")
	recallMethod = mail.Method[lockpb.RecallRequest, lockpb.RecallReply]("lock.v1.recall")
	joinMethod   = mail.Method[lockpb.JoinRequest, lockpb.JoinReply]("lock.v1.join")

	// watchPoll is how long a replica holds a watch, or a request for recalls, before saying "no change".
	watchPoll = 2 * time.Second
)

// validate rejects what must never enter the log.
func validate(c *lockpb.Command) error {
	switch ttl := time.Duration(c.TtlNanos); c.Op {
	case lockpb.Command_OP_OPEN:
		if ttl < MinTTL || ttl > MaxTTL {
			return fmt.Errorf("%w: a lease of %v is not between %v and %v", ErrInvalid, ttl, MinTTL, MaxTTL)
		}
	case lockpb.Command_OP_RENEW, lockpb.Command_OP_CLOSE, lockpb.Command_OP_DROPPED:
	case lockpb.Command_OP_READ, lockpb.Command_OP_LIST, lockpb.Command_OP_MKDIR, lockpb.Command_OP_WRITE,
		lockpb.Command_OP_DELETE, lockpb.Command_OP_LOCK, lockpb.Command_OP_UNLOCK, lockpb.Command_OP_CACHE:
		if err := validatePath(c.Path); err != nil {
			return err
		}
	default:
		return fmt.Errorf("%w: operation %d", ErrInvalid, c.Op)
	}
	if len(c.Data) > MaxFileSize {
		return fmt.Errorf("%w: %s would have %d bytes, over the limit of %d", ErrInvalid, c.Path, len(c.Data), MaxFileSize)
	}
	return nil
}

func validatePath(path string) error {
	rest, absolute := strings.CutPrefix(path, "/")
	if !absolute || len(path) > MaxPathSize || rest == "." || rest != "" && !fs.ValidPath(rest) {
		return fmt.Errorf("%w: %.100q is not a clean absolute path of at most %d bytes", ErrInvalid, path, MaxPathSize)
	}
	return nil
}
