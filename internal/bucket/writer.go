package bucket

import (
	"bytes"
	"errors"
	"io/fs"
)

// fullAt is the number of parts beyond which a file is slow to list and to read.
const fullAt = 2000

// A writer sends a file's parts in order, one at a time, and fills the next meanwhile.
type writer struct {
	store *store
	name  string

	parts   int   // sent, or being sent
	offset  int64 // of pending
	pending []byte
	spare   []byte     // the part before
	sending chan error // yields its outcome, if that has not been heard
	err     error      // after which no more is sent
}

func (w *writer) Write(b []byte) (n int, _ error) {
	err := on("write", w.name, func() error {
		for w.err == nil && n < len(b) {
			if len(w.pending) < w.store.partSize {
				more := b[n:min(len(b), n+w.store.partSize-len(w.pending))]
				w.pending, n = append(w.pending, more...), n+len(more)
			} else if w.wait(); w.err == nil {
				done, send := make(chan error, 1), w.takePart()
				w.sending = done
				go func() { done <- send() }()
			}
		}
		return w.err
	})
	return n, err
}

func (w *writer) Sync() error {
	return on("sync", w.name, func() error {
		if w.wait(); w.err == nil && (len(w.pending) > 0 || w.parts == 0) {
			w.err = w.takePart()()
		}
		return w.err
	})
}

// Full implements [nodes.Filling].
func (w *writer) Full() bool { return w.parts >= fullAt }

// Close drops what has not been sent.
func (w *writer) Close() error {
	if w.wait(); errors.Is(w.err, fs.ErrClosed) {
		return &fs.PathError{Op: "close", Path: w.name, Err: fs.ErrClosed}
	}
	w.pending, w.spare, w.err = nil, nil, fs.ErrClosed
	return nil
}

func (w *writer) wait() {
	if w.sending != nil {
		w.err, w.sending = <-w.sending, nil
	}
}

// takePart returns a function that stores the pending bytes as the next part.
func (w *writer) takePart() (send func() error) {
	key, data := w.name, w.pending
	if w.parts > 0 {
		key = partKey(w.name, w.offset)
	}
	w.parts++
	w.offset += int64(len(data))
	w.pending, w.spare = w.spare[:0], data
	return func() error { return w.store.putPart(key, data) }
}

func (s *store) putPart(key string, data []byte) error {
	repeated, err := s.put(key, data)
	if repeated && errors.Is(err, fs.ErrExist) {
		if stored, err := s.getAll(key); err != nil || bytes.Equal(stored, data) {
			return err
		}
	}
	return err
}
