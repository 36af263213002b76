package export

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/nodes"
)

const (
	filesAtOnce = 4
	chunkSize   = 4 << 20 // of one read, which from a bucket is one request
)

// Progress is how far the work on files has got.
type Progress struct {
	Files, AllFiles int
	Bytes, AllBytes int64
}

// eachFile calls work for a few files at once, and reports as each is done. It stops at the first error.
func eachFile(ctx context.Context, files []*pb.Export_File, report func(Progress), work func(ctx context.Context, i int) error) error {
	progress := Progress{AllFiles: len(files)}
	for _, f := range files {
		progress.AllBytes += f.Size
	}
	report(progress)
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	var mu sync.Mutex
	var tasks sync.WaitGroup
	slots := make(chan struct{}, filesAtOnce)
	for i := 0; i < len(files) && ctx.Err() == nil; i++ {
		slots <- struct{}{}
		tasks.Go(func() {
			defer func() { <-slots }()
			if err := work(ctx, i); err != nil {
				stop(err)
				return
			}
			mu.Lock()
			defer mu.Unlock()
			progress.Files, progress.Bytes = progress.Files+1, progress.Bytes+files[i].Size
			report(progress)
		})
	}
	tasks.Wait()
	return context.Cause(ctx)
}

// openWhole treats a file that is missing, or is of another size, as damaged.
func openWhole(from nodes.Store, name string, size int64) (nodes.Reader, error) {
	r, err := from.Open(name)
	if err != nil {
		return nil, record.Needed(name, err)
	} else if r.Size() != size {
		r.Close()
		return nil, &nodes.CorruptionError{File: name, Offset: min(size, r.Size()), Reason: fmt.Sprintf("it has %d bytes, not %d", r.Size(), size)}
	}
	return r, nil
}

// stream writes a file to w, and returns its SHA-256.
func stream(ctx context.Context, from nodes.Store, name string, size int64, w io.Writer) ([]byte, error) {
	r, err := openWhole(from, name, size)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	sum, buffer := sha256.New(), make([]byte, min(size, chunkSize))
	for at := int64(0); at < size; at += chunkSize {
		chunk := buffer[:min(size-at, chunkSize)]
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if n, err := r.ReadAt(chunk, at); n < len(chunk) {
			return nil, fmt.Errorf("reading %s: %w", name, err)
		}
		sum.Write(chunk)
		if _, err := w.Write(chunk); err != nil {
			return nil, err
		}
	}
	return sum.Sum(nil), nil
}

// A transfer is one file, on its way from one store to another.
type transfer struct {
	from, to         nodes.Store
	fromName, toName string
	size             int64
}

// run makes a durable copy and reads it back, unless an earlier run has left one. It returns the
// original's SHA-256.
func (t transfer) run(ctx context.Context) (sum []byte, _ error) {
	begun, err := t.to.Exists(t.toName)
	if err != nil {
		return nil, err
	}
	if begun {
		if sum, err = stream(ctx, t.from, t.fromName, t.size, io.Discard); err != nil {
			return nil, err
		}
		// The earlier run may have ended before it synced the file.
		if _, err = t.to.Settle(t.toName); err == nil {
			err = t.readBack(ctx, sum)
		}
		if !nodes.IsCorruption(err) {
			return sum, err
		}
	}
	if err := t.to.Remove(t.toName); err != nil { // in a bucket, parts of it may be left though it does not exist
		return nil, err
	}
	w, err := t.to.Create(t.toName)
	if err != nil {
		return nil, err
	}
	if sum, err = stream(ctx, t.from, t.fromName, t.size, w); err == nil {
		err = w.Sync()
	}
	if err := errors.Join(err, w.Close()); err != nil {
		return nil, err
	}
	return sum, t.readBack(ctx, sum)
}

func (t transfer) readBack(ctx context.Context, want []byte) error {
	sum, err := stream(ctx, t.to, t.toName, t.size, io.Discard)
	if err == nil && !bytes.Equal(sum, want) {
		return &nodes.CorruptionError{File: t.toName, Reason: "the copy differs from its original"}
	}
	return err
}
