package engine

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/tablet/internal/entry"
	"github.com/kilnsim/kiln/tablet/internal/sstable"
)

// A file is an open SSTable. It closes when the tablet and every read have let go.
type file struct {
	*sstable.Reader
	meta   *pb.SSTable
	handle nodes.Reader
	users  atomic.Int32
}

func release(files ...*file) {
	for _, f := range files {
		if f.users.Add(-1) == 0 {
			f.handle.Close()
		}
	}
}

// closeFiles makes later reads fail, where an empty list would make them wrong.
func (t *Tablet) closeFiles() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closed = true
	close(t.thawed)
	release(t.files...)
}

func (t *Tablet) openFile(meta *pb.SSTable) (*file, error) {
	handle, err := t.config.Store.Open(meta.Name)
	if err != nil {
		return nil, record.Needed(meta.Name, err)
	}
	reader, err := sstable.Open(meta.Name, handle, meta.Size, t.config.Compressor)
	if err != nil {
		return nil, errors.Join(err, handle.Close())
	}
	f := &file{Reader: reader, meta: meta, handle: handle}
	f.users.Store(1)
	return f, nil
}

// writeFile stores source as a new, durable SSTable, and opens it.
func (t *Tablet) writeFile(ctx context.Context, source entry.Iterator) (*file, error) {
	c := t.config
	name := fmt.Sprintf("tablets/%016x/%d-%016x.sst", t.id, c.Server, rand.Uint64())
	out, err := c.Store.Create(name)
	if err != nil {
		return nil, err
	}
	size, err := sstable.Write(stoppable{ctx, out}, source,
		sstable.Options{BlockSize: c.BlockSize, Compression: c.Compression, Compressor: c.Compressor})
	if err == nil {
		err = out.Sync()
	}
	var f *file
	if err = errors.Join(err, out.Close()); err == nil {
		f, err = t.openFile(&pb.SSTable{Name: name, Size: size})
	}
	if err != nil {
		return nil, errors.Join(err, c.Store.Remove(name))
	}
	return f, nil
}

// stoppable lets a context cut a long compaction short.
type stoppable struct {
	ctx context.Context
	nodes.Writer
}

func (s stoppable) Write(p []byte) (int, error) {
	if err := s.ctx.Err(); err != nil {
		return 0, err
	}
	return s.Writer.Write(p)
}
