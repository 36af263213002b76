package wal

import (
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/nodes"
)

// ErrFenced is how a Writer ends when it finds that its server was declared dead.
var ErrFenced = errors.New("the commit log has been fenced")

// A file is one of a log's, being written. It is for one goroutine at a time.
type file struct {
	store      nodes.Store
	name, live string

	out    nodes.Writer // nil until the first write
	size   int64
	framed []byte // the record to be written
}

// frame makes batch the next record, and keeps nothing of it.
func (f *file) frame(batch *pb.LogBatch) (err error) {
	if f.framed, err = (proto.MarshalOptions{}).MarshalAppend(record.Begin(f.framed[:0]), batch); err == nil {
		record.Seal(f.framed, f.name, f.size)
	}
	return err
}

// write returns nil only if the record is durable and recovery is certain to find it.
func (f *file) write() error {
	if f.out == nil {
		out, err := f.store.Create(f.name)
		if err != nil {
			return fmt.Errorf("starting a commit log file: %w", err)
		}
		f.out = out
	}
	if _, err := f.out.Write(f.framed); err != nil {
		return fmt.Errorf("writing the commit log: %w", err)
	}
	f.size += int64(len(f.framed))
	if err := f.out.Sync(); err != nil {
		return fmt.Errorf("syncing the commit log: %w", err)
	}
	return checkFence(f.store, f.live)
}

func (f *file) isFull() bool {
	out, ok := f.out.(nodes.Filling)
	return ok && out.Full()
}

// close has no error to report: all that was acknowledged has been synced.
func (f *file) close() {
	if f != nil && f.out != nil {
		f.out.Close()
	}
}

// A scribe is a goroutine that writes the files it is sent, so that the sender can stop waiting.
type scribe struct {
	files chan *file
	done  chan error
}

func (s *scribe) run() {
	for f := range s.files {
		s.done <- f.write()
	}
}

func checkFence(store nodes.Store, liveFile string) error {
	live, err := store.Exists(liveFile)
	if err != nil {
		return fmt.Errorf("checking the commit log's fence: %w", err)
	}
	if !live {
		probe.Hit(probe.WriteFenced)
		return ErrFenced
	}
	return nil
}
