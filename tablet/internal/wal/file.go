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
	store nodes.Store
	dir   logDir
	name  string

	out             nodes.Writer // nil until the first write
	size            int64
	payload, framed []byte
}

// write returns nil only if batch is durable and recovery is certain to find it.
func (f *file) write(batch *pb.LogBatch) (err error) {
	if f.out == nil {
		out, err := f.store.Create(f.name)
		if err != nil {
			return fmt.Errorf("starting a commit log file: %w", err)
		}
		f.out = out
	}
	if f.payload, err = (proto.MarshalOptions{}).MarshalAppend(f.payload[:0], batch); err != nil {
		return err
	}
	f.framed = record.Append(f.framed[:0], f.name, f.size, f.payload)
	if _, err := f.out.Write(f.framed); err != nil {
		return fmt.Errorf("writing the commit log: %w", err)
	}
	f.size += int64(len(f.framed))
	if err := f.out.Sync(); err != nil {
		return fmt.Errorf("syncing the commit log: %w", err)
	}
	return checkFence(f.store, f.dir)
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

func checkFence(store nodes.Store, dir logDir) error {
	live, err := store.Exists(dir.live())
	if err != nil {
		return fmt.Errorf("checking the commit log's fence: %w", err)
	}
	if !live {
		probe.Hit(probe.WriteFenced)
		return ErrFenced
	}
	return nil
}
