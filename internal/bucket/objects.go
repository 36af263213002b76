package bucket

import (
	"context"
	"errors"
	"io/fs"
	"time"

	"github.com/kilnsim/kiln/internal/backoff"
)

// Objects is a bucket with S3's guarantees. Each call is one request, which must not be
// sent twice, and whose success all later calls see.
//
// After an error a request may have taken effect, or may take effect at any later time.
// The exceptions are [fs.ErrExist], [fs.ErrNotExist] and [fs.ErrPermission], which are the
// bucket's answer, and are not retried.
type Objects interface {
	// Put makes a whole object, or fails with [fs.ErrExist]. It does not keep data.
	Put(ctx context.Context, key string, data []byte) error

	// Head returns an object's size, or fails with [fs.ErrNotExist].
	Head(ctx context.Context, key string) (size int64, err error)

	// Get fills b, which is not empty, from an offset of an object, or fails.
	Get(ctx context.Context, key string, b []byte, offset int64) error

	// List returns one page of the keys that begin with prefix and sort after the given one.
	// Token is empty at first, and then the last page's Next.
	List(ctx context.Context, prefix, after, token string) (Page, error)

	// Delete removes those of up to 1,000 objects that exist, in no particular order.
	Delete(ctx context.Context, keys []string) error
}

// A Page is part of a listing. It may be short, or even empty, and not be the last.
type Page struct {
	Objects []Object // in order of key
	Dirs    []string // for keys with a slash after the prefix: all up to and with the slash
	Next    string   // empty on the last page
}

// An Object is an entry of a listing.
type Object struct {
	Key  string
	Size int64
}

const (
	// A request may take this long, and a second more for so many bytes.
	requestTimeout = 15 * time.Second
	slowestRate    = 256 << 10

	// It is sent this many times, but not again after this long.
	attempts = 10
	patience = 30 * time.Second
)

// once sends a request that carries size bytes.
func once(size int, request func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), requestTimeout+time.Duration(size)*time.Second/slowestRate)
	defer cancel()
	return request(ctx)
}

// retry sends a request until the bucket answers it, or seems unable to.
func retry(size int, request func(context.Context) error) error {
	var pause backoff.Backoff
	for attempt, start := 1, time.Now(); ; attempt++ {
		err := once(size, request)
		answered := err == nil || errors.Is(err, fs.ErrExist) || errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission)
		if answered || attempt == attempts || time.Since(start) > patience {
			return err
		}
		_ = pause.Wait(context.Background(), nil) // fails only with its context
	}
}

func (s *store) head(key string) (size int64, err error) {
	err = retry(0, func(ctx context.Context) (err error) {
		size, err = s.objects.Head(ctx, key)
		return err
	})
	return size, err
}

func (s *store) get(key string, b []byte, offset int64) error {
	if len(b) == 0 {
		return nil
	}
	return retry(len(b), func(ctx context.Context) error { return s.objects.Get(ctx, key, b, offset) })
}

func (s *store) getAll(key string) ([]byte, error) {
	size, err := s.head(key)
	if err != nil {
		return nil, err
	}
	data := make([]byte, size)
	return data, s.get(key, data, 0)
}

func (s *store) page(prefix, after, token string) (page Page, err error) {
	err = retry(0, func(ctx context.Context) (err error) {
		page, err = s.objects.List(ctx, prefix, after, token)
		return err
	})
	return page, err
}

func (s *store) delete(keys ...string) error {
	return retry(0, func(ctx context.Context) error { return s.objects.Delete(ctx, keys) })
}

// put makes an object. It reports whether it sent several requests, in which case
// [fs.ErrExist] may be the doing of an earlier one.
//
// If one is given up on and the next succeeds, the first can still arrive after the object
// has been deleted, and bring it back. An empty file means something only by being there,
// as a log's fence does, so its request is never repeated.
func (s *store) put(key string, data []byte) (repeated bool, err error) {
	sent := 0
	request := func(ctx context.Context) error {
		sent++
		return s.objects.Put(ctx, key, data)
	}
	if len(data) == 0 {
		return false, once(0, request)
	}
	err = retry(len(data), request)
	return sent > 1, err
}
