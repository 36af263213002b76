package lock

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/kilnsim/kiln/internal/lock/internal/lockpb"
	"github.com/kilnsim/kiln/internal/probe"
)

// A cache is a session's copies. It holds none that the service has not recorded.
type cache struct {
	listening sync.Once

	mu       sync.Mutex
	files    map[string]*lockpb.File // nil for a path known to be absent
	recalled uint64                  // the index of the latest recall obeyed
}

// Read returns a file, or [ErrNotFound]. It is as linearizable as [Client.Read],
// but sends no message if the session has the answer cached and is valid.
//
// Files and their absence are cached; locks and directories are not. A change
// waits for every session that caches its path, for a dead one until it expires.
func (s *Session) Read(ctx context.Context, path string) (File, error) {
	// The lease is checked second: if it holds now, it held during the lookup.
	f, hit := s.cache.get(path)
	if hit && s.Valid() {
		probe.Hit(probe.LockCacheHit)
	} else {
		// A request can be granted even if its reply is lost, so listen first.
		s.cache.listening.Do(func() { go s.obeyRecalls() })
		result, err := s.submit(ctx, &lockpb.Command{Op: lockpb.Command_OP_CACHE, Session: s.id, Path: path})
		if f = nil; err == nil {
			f = result.Files[0]
		}
		if result.GetKeep() {
			s.cache.put(path, f, result.Index)
		}
		if err != nil {
			return File{}, err
		}
	}
	if f == nil {
		return File{}, fmt.Errorf("%s: %w", path, ErrNotFound)
	}
	file := fileOf(f)
	file.Data = slices.Clone(file.Data)
	return file, nil
}

// obeyRecalls keeps a request waiting at the leader for as long as the session
// lasts. It ends the session if it cannot go on, since writers would wait for ever.
func (s *Session) obeyRecalls() {
	defer s.end()
	for after := uint64(0); ; {
		var reply *lockpb.RecallReply
		err := s.client.poll(s.ctx, func(ctx context.Context, addr string) (err error) {
			reply, err = recallMethod.Call(ctx, s.client.mail, addr, &lockpb.RecallRequest{Session: s.id, After: after})
			return err
		})
		if err == nil && reply.Index > after {
			after = reply.Index
			s.cache.drop(reply.Paths, after)
			_, err = s.submit(s.ctx, &lockpb.Command{Op: lockpb.Command_OP_DROPPED, Session: s.id, Index: after})
		}
		if err != nil {
			return
		}
	}
}

func (c *cache) get(path string) (f *lockpb.File, hit bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f, hit = c.files[path]
	return f, hit
}

// put keeps what was read at index, unless a later recall overtook the reply.
func (c *cache) put(path string, f *lockpb.File, index uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if index <= c.recalled {
		return
	}
	if c.files == nil {
		c.files = map[string]*lockpb.File{}
	}
	c.files[path] = f
}

func (c *cache) drop(paths []string, index uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.recalled = index
	for _, path := range paths {
		delete(c.files, path)
	}
}
