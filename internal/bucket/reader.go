package bucket

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sort"
	"sync"
	"sync/atomic"

	"github.com/kilnsim/kiln/nodes"
)

const getsAtOnce = 64 // for one read

// A reader reads the parts that a file had when it was opened.
type reader struct {
	store  *store
	name   string
	parts  []part // in order, with no hole
	size   int64
	closed atomic.Bool
}

type part struct {
	key      string
	from, to int64
}

// findParts allows for a listing being no snapshot. One that overlaps the writer may miss a
// part and see the next, but the following one cannot miss that part again. So only a hole
// that two listings have in the same place is real.
func (r *reader) findParts() error {
	for hole := int64(-1); ; hole = r.size {
		later, err := r.store.laterParts(r.name)
		if err != nil {
			return err
		}
		// If the first part is still there now, no deletion cut the listing short.
		if r.size, err = r.store.head(r.name); err != nil {
			return err
		}
		r.parts = append(r.parts[:0], part{r.name, 0, r.size})
		for len(later) > 0 && later[0].Key == partKey(r.name, r.size) {
			r.parts = append(r.parts, part{later[0].Key, r.size, r.size + later[0].Size})
			r.size, later = r.size+later[0].Size, later[1:]
		}
		if len(later) == 0 {
			return nil
		} else if r.size == hole {
			return &nodes.CorruptionError{File: r.name, Offset: hole, Reason: fmt.Sprintf("a part is missing, or cut short, before the object %q", later[0].Key)}
		}
	}
}

func (r *reader) Size() int64 { return r.size }

func (r *reader) ReadAt(b []byte, offset int64) (int, error) {
	n := int(max(0, min(int64(len(b)), r.size-offset)))
	err := on("read", r.name, func() error {
		if r.closed.Load() {
			return fs.ErrClosed
		} else if offset < 0 {
			return fs.ErrInvalid
		}
		return r.fill(b[:n], offset)
	})
	if err != nil {
		return 0, err
	} else if n < len(b) {
		return n, io.EOF
	}
	return n, nil
}

// fill reads from all the parts that b covers, many at once.
func (r *reader) fill(b []byte, offset int64) error {
	end := offset + int64(len(b))
	parts := r.parts[sort.Search(len(r.parts), func(i int) bool { return r.parts[i].to > offset }):]
	parts = parts[:sort.Search(len(parts), func(i int) bool { return parts[i].from >= end })]

	var next atomic.Int64
	var failure atomic.Pointer[error]
	work := func() {
		for i := next.Add(1) - 1; i < int64(len(parts)) && failure.Load() == nil; i = next.Add(1) - 1 {
			from, to := max(parts[i].from, offset), min(parts[i].to, end)
			if err := r.readPart(parts[i], b[from-offset:to-offset], from); err != nil {
				failure.CompareAndSwap(nil, &err)
			}
		}
	}
	var helpers sync.WaitGroup
	for range min(len(parts), getsAtOnce) - 1 {
		helpers.Go(work)
	}
	work()
	helpers.Wait()
	if err := failure.Load(); err != nil {
		return *err
	}
	return nil
}

func (r *reader) readPart(p part, b []byte, offset int64) error {
	err := r.store.get(p.key, b, offset-p.from)
	if errors.Is(err, fs.ErrNotExist) && p.key != r.name {
		if _, err = r.store.head(r.name); err == nil {
			return &nodes.CorruptionError{File: r.name, Offset: p.from, Reason: fmt.Sprintf("the object %q is missing", p.key)}
		}
	} else if err != nil && !errors.Is(err, fs.ErrNotExist) && r.hasShrunk(p) {
		return &nodes.CorruptionError{File: r.name, Offset: p.from, Reason: fmt.Sprintf("the object %q is cut short", p.key)}
	}
	return err
}

// hasShrunk tells an object that was cut short from an answer that was. It asks once, since
// it follows a read that has used up its attempts, and the bucket may be down.
func (r *reader) hasShrunk(p part) bool {
	var size int64
	err := once(0, func(ctx context.Context) (err error) {
		size, err = r.store.objects.Head(ctx, p.key)
		return err
	})
	return err == nil && size < p.to-p.from
}

func (r *reader) Close() error {
	if r.closed.Swap(true) {
		return &fs.PathError{Op: "close", Path: r.name, Err: fs.ErrClosed}
	}
	return nil
}
