package lock

// MaxCopies is how many paths one session caches.
const MaxCopies = maxCopies

// Leader returns the address that the client would try first.
func (c *Client) Leader() string {
	addr, _ := c.replicas.guess()
	return addr
}

// Cached returns how many paths the session has cached, and their bytes.
func (s *Session) Cached() (paths, bytes int) {
	s.cache.mu.Lock()
	defer s.cache.mu.Unlock()
	for _, f := range s.cache.files {
		bytes += len(f.GetData())
	}
	return len(s.cache.files), bytes
}
