// Package cache is a least-recently-used cache that is bounded in bytes.
//
// The well-known libraries count entries, or evict on goroutines and timers of their
// own, and so go over their limits for a while.
package cache

import "sync"

// overhead is about what an item costs besides its value.
const overhead = 128

// A Cache is safe for concurrent use.
type Cache[K comparable, V any] struct {
	limit int

	// If set, Hold is called for each value that goes in and for each that Get returns, and
	// Release for each that goes out. The cache is locked meanwhile.
	Hold, Release func(V)

	mu    sync.Mutex
	size  int
	items map[K]*item[K, V]
	ring  item[K, V] // after it the newest, and before it the oldest

	hits, misses uint64
}

type item[K comparable, V any] struct {
	key        K
	value      V
	size       int
	prev, next *item[K, V]
}

// New returns a cache that never holds more than limit bytes.
func New[K comparable, V any](limit int) *Cache[K, V] {
	c := &Cache[K, V]{limit: limit, items: map[K]*item[K, V]{}}
	c.ring.prev, c.ring.next = &c.ring, &c.ring
	return c
}

// Get returns the value for a key, if the cache has it.
func (c *Cache[K, V]) Get(key K) (value V, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	it := c.items[key]
	if it == nil {
		c.misses++
		return value, false
	}
	c.hits++
	it.unlink()
	it.linkAfter(&c.ring)
	if c.Hold != nil {
		c.Hold(it.value)
	}
	return it.value, true
}

// Put adds a value that takes size bytes, unless that is more than the whole cache.
func (c *Cache[K, V]) Put(key K, value V, size int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.remove(c.items[key])
	if size += overhead; size > c.limit {
		return
	}
	var it *item[K, V]
	for c.size+size > c.limit {
		it = c.ring.prev
		c.remove(it)
	}
	if it == nil {
		it = new(item[K, V])
	}
	if it.key, it.value, it.size = key, value, size; c.Hold != nil {
		c.Hold(value)
	}
	it.linkAfter(&c.ring)
	c.items[key] = it
	c.size += size
}

// Remove forgets a key.
func (c *Cache[K, V]) Remove(key K) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.remove(c.items[key])
}

// Size is how many bytes the cache holds.
func (c *Cache[K, V]) Size() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.size
}

// Lookups counts the calls of Get that found their key, and those that did not.
func (c *Cache[K, V]) Lookups() (hits, misses uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.hits, c.misses
}

func (c *Cache[K, V]) remove(it *item[K, V]) {
	if it != nil {
		it.unlink()
		delete(c.items, it.key)
		if c.size -= it.size; c.Release != nil {
			c.Release(it.value)
		}
	}
}

func (it *item[K, V]) unlink() { it.prev.next, it.next.prev = it.next, it.prev }

func (it *item[K, V]) linkAfter(prev *item[K, V]) {
	it.prev, it.next = prev, prev.next
	it.prev.next, it.next.prev = it, it
}
