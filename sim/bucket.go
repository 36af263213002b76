package sim

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/kilnsim/kiln/internal/bucket"
)

// A Bucket describes a model of S3, on which the store's real code for buckets runs.
//
// What is stored is durable, and all see it at once. But a listing comes in pages of any
// length, each as of its own moment. And a request that fails, times out or loses its sender
// has either taken effect, or never will, or does so up to 30 seconds later. Until
// then, another PUT of its key may be refused as a conflict.
//
// The faults of a node's disk apply to its requests. A PUT is both a [Write] and a [Sync].
type Bucket struct {
	Latency   Range // of a request; 1 to 10 ms if zero
	PageSize  int   // the most entries in a page; 1,000 if zero
	PartSize  int   // the most bytes in one object of a file; 8 MiB if zero
	ErrorOdds int   // one request in so many fails with no fault at work; if zero, none does
}

// The kinds of [Result.BucketFaults].
const (
	failed     = "bucket-error"
	conflicted = "bucket-conflict"
	unheard    = "bucket-lost-answer"
	late       = "bucket-late"
)

var (
	errConflict = errors.New("another request for the key is under way")
	lateness    = []time.Duration{20 * time.Millisecond, time.Second, 8 * time.Second, 30 * time.Second}
)

// objects is a bucket's contents.
type objects struct {
	Bucket
	keys   []string // sorted
	byKey  map[string]*inode
	flying []*request // changes that have been sent, and have not arrived
	faults map[string]int
}

// A request is one of a node's. Its effect is called with the world's lock held.
type request struct {
	by      *Node
	op, key string
	data    []byte // for the trace
	effect  func() error

	abandoned bool
}

func (r *request) changes() bool { return classOf(r.op) == Write }

// A bucketClient is one node's way to the bucket.
type bucketClient struct {
	*objects
	n *Node
}

// do sends a request, which arrives midway through its latency.
func (c bucketClient) do(ctx context.Context, r *request) error {
	n, w := c.n, c.n.w
	file := strings.TrimSuffix(bucket.FileOf(r.key), "/")
	w.mu.Lock()
	half := n.slowed(c.Latency.Draw(n.io) / 2)
	if r.by = n; r.changes() {
		c.flying = append(c.flying, r)
	}
	w.mu.Unlock()

	time.Sleep(half)
	w.mu.Lock()
	if len(n.diskFaults) > 0 && n.damage.IntN(2) == 0 {
		c.sitOutStalls(ctx, r.op, file)
	}
	c.land(r)
	err := c.failure(ctx, r, file)
	arrived := err == nil
	if arrived {
		err = c.arrive(r, r.op)
	} else {
		c.fail(r, err)
	}
	n.step()
	if c.sitOutStalls(ctx, r.op, file); ctx.Err() != nil {
		if err = ctx.Err(); arrived {
			c.faults[unheard]++
		}
	}
	w.mu.Unlock()
	time.Sleep(half)
	return err
}

func (c bucketClient) failure(ctx context.Context, r *request, file string) error {
	if err := ctx.Err(); err != nil {
		return err
	} else if err := c.n.diskFails(r.op, file); err != nil {
		return err
	} else if c.ErrorOdds > 0 && c.n.damage.IntN(c.ErrorOdds) == 0 {
		return syscall.ECONNRESET
	} else if r.op == "put" && slices.ContainsFunc(c.flying, func(other *request) bool { return other.key == r.key }) && c.n.damage.IntN(2) == 0 {
		return errConflict
	}
	return nil
}

// fail leaves the fate of a change open, unless the error is the bucket's own refusal.
func (o *objects) fail(r *request, err error) {
	r.by.w.trace.record(r.by.name, r.op+" failed", "bucket:"+r.key, nil)
	if errors.Is(err, errConflict) {
		o.faults[conflicted]++
		return
	}
	if o.faults[failed]++; r.changes() && !errors.Is(err, syscall.ENOSPC) {
		o.abandon(r)
	}
}

// sitOutStalls is the node's, for a request that can time out.
func (c bucketClient) sitOutStalls(ctx context.Context, op, file string) {
	for ctx.Err() == nil {
		f := c.n.stallOn(op, file)
		if f == nil {
			return
		}
		c.n.w.mu.Unlock()
		select {
		case <-f.ended:
		case <-ctx.Done():
		}
		c.n.w.mu.Lock()
	}
}

func (o *objects) arrive(r *request, traced string) error {
	err := r.effect()
	r.by.w.trace.record(r.by.name, traced, "bucket:"+r.key, r.data)
	return err
}

func (o *objects) land(r *request) {
	o.flying = slices.DeleteFunc(o.flying, func(other *request) bool { return other == r })
}

// abandon decides the fate of a change whose sender will never hear of it.
func (o *objects) abandon(r *request) {
	w, rng := r.by.w, r.by.damage
	switch rng.IntN(4) {
	case 0:
	case 1:
		o.faults[unheard]++
		_ = o.arrive(r, "unheard "+r.op)
	default:
		delay := Range{Max: lateness[rng.IntN(len(lateness))]}.Draw(rng)
		r.abandoned, o.flying = true, append(o.flying, r)
		w.outside.Go(func() {
			time.Sleep(delay)
			w.mu.Lock()
			defer w.mu.Unlock()
			o.land(r)
			o.faults[late]++
			_ = o.arrive(r, "late "+r.op)
		})
	}
}

// loseSender abandons what a node had sent when its process ended.
func (o *objects) loseSender(n *Node) {
	for _, r := range slices.Clone(o.flying) {
		if r.by == n && !r.abandoned {
			o.land(r)
			o.abandon(r)
		}
	}
}

func (c bucketClient) Put(ctx context.Context, key string, data []byte) error {
	data = bytes.Clone(data)
	c.n.carry(Write, len(data), true)
	return c.do(ctx, &request{op: "put", key: key, data: data, effect: func() error {
		i, taken := slices.BinarySearch(c.keys, key)
		if taken {
			return fs.ErrExist
		}
		c.keys, c.byKey[key] = slices.Insert(c.keys, i, key), &inode{data: data, synced: len(data), writer: c.n, grewAt: c.n.w.Now()}
		return nil
	}})
}

func (c bucketClient) Head(ctx context.Context, key string) (size int64, _ error) {
	err := c.do(ctx, &request{op: "head", key: key, effect: func() error {
		if c.byKey[key] == nil {
			return fs.ErrNotExist
		}
		size = int64(len(c.byKey[key].data))
		return nil
	}})
	return size, err
}

// Get leaves rubbish in b if it fails, as a body that was cut short would.
func (c bucketClient) Get(ctx context.Context, key string, b []byte, offset int64) error {
	clear(b)
	defer c.n.carry(Read, len(b), true)
	return c.do(ctx, &request{op: "get", key: key, data: b, effect: func() error {
		o := c.byKey[key]
		if o == nil {
			return fs.ErrNotExist
		} else if copy(b, o.data[min(offset, int64(len(o.data))):]) < len(b) {
			return io.ErrUnexpectedEOF
		}
		return nil
	}})
}

func (c bucketClient) List(ctx context.Context, prefix, after, token string) (page bucket.Page, _ error) {
	err := c.do(ctx, &request{op: "list", key: prefix, data: []byte(after + token), effect: func() error {
		page = c.page(prefix, max(prefix, after+"\x00", token), c.n.io)
		return nil
	}})
	return page, err
}

// page lists from a key on. Its token is the key at which to go on.
func (o *objects) page(prefix, from string, rng *rand.Rand) (page bucket.Page) {
	room := o.PageSize
	if rng.IntN(4) == 0 {
		room = rng.IntN(min(room, 8))
	}
	for ; room > 0; room-- {
		i, _ := slices.BinarySearch(o.keys, from)
		if i == len(o.keys) || !strings.HasPrefix(o.keys[i], prefix) {
			return page
		}
		key := o.keys[i]
		if dir, _, nested := strings.Cut(key[len(prefix):], "/"); nested {
			page.Dirs, from = append(page.Dirs, prefix+dir+"/"), prefix+dir+"/\xff"
		} else {
			page.Objects, from = append(page.Objects, bucket.Object{Key: key, Size: int64(len(o.byKey[key].data))}), key+"\x00"
		}
	}
	page.Next = from
	return page
}

// Delete is not atomic: it sends the keys as two requests, in any order.
func (c bucketClient) Delete(ctx context.Context, keys []string) error {
	var halves [2][]string
	c.n.w.mu.Lock()
	for _, key := range keys {
		i := c.n.io.IntN(2)
		halves[i] = append(halves[i], key)
	}
	c.n.w.mu.Unlock()
	for _, half := range halves {
		if len(half) == 0 {
			continue
		}
		err := c.do(ctx, &request{op: "delete", key: half[0], data: []byte(strings.Join(half[1:], " ")), effect: func() error {
			for _, key := range half {
				c.remove(key)
			}
			return nil
		}})
		if err != nil {
			return err
		}
	}
	return nil
}

func (o *objects) remove(key string) {
	if i, found := slices.BinarySearch(o.keys, key); found {
		o.keys = slices.Delete(o.keys, i, i+1)
		delete(o.byKey, key)
	}
}
