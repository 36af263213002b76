package nodes

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"path"
	"slices"
	"strings"
	"sync"
)

// A Store holds the files that every node can reach, so that any server can
// take over another's data. A file is written by one node and never changed
// except by appending. All nodes see a finished call's effect at once.
//
// Names and errors are those of an [FS]. Directories exist as files need them. A call
// that fails, or whose caller dies, may have taken effect, or may do so much later.
type Store interface {
	// Create makes a new file. Its Sync makes the name durable with the bytes. Until
	// then other calls may see neither, and it may be Sync that finds the name taken.
	Create(name string) (Writer, error)

	// Open opens a file for reading. Reads may fail once it has been removed.
	Open(name string) (Reader, error)

	// Settle makes durable what can be read of a file so far, which includes all that
	// was synced, and returns that length. Bytes that were merely read may yet be lost.
	Settle(name string) (size int64, err error)

	// PutOnce durably creates a whole file, unless it exists. It returns the
	// contents that the file has for good: data, or those of an earlier call.
	// Rival calls should give different data, by which they are told apart.
	PutOnce(name string, data []byte) ([]byte, error)

	// Exists reports whether there is such a file.
	Exists(name string) (bool, error)

	// List returns the names in a directory, sorted. A missing one is empty. A name
	// that comes or goes meanwhile may be missed. What is left of a file that was partly
	// removed is listed, though it does not exist.
	List(dir string) ([]string, error)

	// Remove deletes a file, if it exists. A power loss or a late write may bring
	// it back, or part of it.
	Remove(name string) error

	// Revoke durably deletes an empty file, if it exists. If its making had succeeded,
	// nothing brings it back. Its name must not be used again.
	Revoke(name string) error

	// RemoveDir deletes a directory, if it exists. It may fail if there are files in it.
	RemoveDir(dir string) error
}

// Filling is implemented by a store's Writer if each Sync adds to the cost of reading the file.
type Filling interface {
	// Full reports whether it would be better to go on in a new file.
	Full() bool
}

// DirStore returns a Store on a file system that all nodes share.
func DirStore(shared FS) Store { return &dirStore{fs: shared} }

type dirStore struct {
	fs      FS
	durable sync.Map // directories whose own names are known to be durable
}

func (s *dirStore) Create(name string) (Writer, error) {
	w, err := s.inDir(name, s.fs.Create)
	if err != nil {
		return nil, err
	}
	return &dirWriter{Writer: w, fs: s.fs, dir: path.Dir(name)}, nil
}

// inDir calls create once the file's directory is there, and again if another node
// turns out to have removed that.
func (s *dirStore) inDir(name string, create func(string) (Writer, error)) (w Writer, err error) {
	for range 2 {
		if err = s.ensureDir(path.Dir(name)); err == nil {
			w, err = create(name)
		}
		if !errors.Is(err, fs.ErrNotExist) {
			break
		}
		s.durable.Clear()
	}
	return w, err
}

// ensureDir syncs even a directory that exists, since the node that made it may
// have died before syncing.
func (s *dirStore) ensureDir(dir string) error {
	if _, ok := s.durable.Load(dir); ok || dir == "." {
		return nil
	}
	if !fs.ValidPath(dir) {
		return &fs.PathError{Op: "mkdir", Path: dir, Err: fs.ErrInvalid}
	}
	parent := path.Dir(dir)
	if err := s.ensureDir(parent); err != nil {
		return err
	}
	if err := s.fs.Mkdir(dir); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	if err := s.fs.Sync(parent); err != nil {
		return err
	}
	// That node's power loss may have taken the directory away just before the sync.
	if err := s.fs.Sync(dir); err != nil {
		return err
	}
	s.durable.Store(dir, true)
	return nil
}

func (s *dirStore) Open(name string) (Reader, error) { return s.fs.Open(name) }

func (s *dirStore) Settle(name string) (int64, error) {
	before, err := s.size(name)
	if err != nil {
		return 0, err
	}
	if err := errors.Join(s.fs.Sync(path.Dir(name)), s.fs.Sync(name)); err != nil {
		return 0, err
	}
	// The writer's power loss may have shortened the file before the sync.
	after, err := s.size(name)
	return min(before, after), err
}

func (s *dirStore) size(name string) (int64, error) {
	r, err := s.fs.Open(name)
	if err != nil {
		return 0, err
	}
	return r.Size(), r.Close()
}

func (s *dirStore) PutOnce(name string, data []byte) ([]byte, error) {
	dir := path.Dir(name)
	temp := name + "." + rand.Text() + tempSuffix
	w, err := s.inDir(temp, func(temp string) (Writer, error) { return createSynced(s.fs, temp, data) })
	if err != nil {
		return nil, err
	}
	if err = w.Close(); err == nil {
		if err = s.fs.Link(temp, name); errors.Is(err, fs.ErrExist) {
			err = nil
		}
	}
	if err := errors.Join(err, s.fs.Remove(temp)); err != nil {
		return nil, err
	}
	// A rival's link can vanish in its power loss until the directory is synced,
	// so only contents seen on both sides of a sync are final.
	before, err := ReadFile(s.fs, name)
	if err != nil {
		return nil, err
	}
	if err := s.fs.Sync(dir); err != nil {
		return nil, err
	}
	after, err := ReadFile(s.fs, name)
	if err == nil && !slices.Equal(before, after) {
		return nil, &fs.PathError{Op: "put", Path: name, Err: errors.New("replaced while being synced")}
	}
	return after, err
}

func (s *dirStore) Exists(name string) (bool, error) {
	_, err := s.size(name)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return err == nil, err
}

func (s *dirStore) List(dir string) ([]string, error) {
	names, err := s.fs.List(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return slices.DeleteFunc(names, func(n string) bool { return strings.HasSuffix(n, tempSuffix) }), err
}

func (s *dirStore) Remove(name string) error { return unlessMissing(s.fs.Remove(name)) }

// Revoke renames the file. A rival's deletion can be undone by its power loss until the
// directory is synced, and an absence does not say whose it is. A name of its own is
// final once it has been seen on both sides of a sync.
func (s *dirStore) Revoke(name string) error {
	dir, base := path.Split(name)
	traces := func() ([]string, error) {
		names, err := s.fs.List(path.Clean(dir))
		return slices.DeleteFunc(names, func(n string) bool { return n != base && !strings.HasPrefix(n, base+".") }), err
	}
	if err := s.fs.Rename(name, name+"."+rand.Text()+tempSuffix); unlessMissing(err) != nil {
		return err
	}
	before, err := traces()
	if err == nil {
		err = s.fs.Sync(path.Clean(dir))
	}
	if err != nil {
		return unlessMissing(err)
	}
	after, err := traces()
	if err == nil && (!slices.Equal(before, after) || slices.Contains(after, base)) {
		return &fs.PathError{Op: "revoke", Path: name, Err: errors.New("changed while being synced")}
	}
	return unlessMissing(err)
}

func (s *dirStore) RemoveDir(dir string) error {
	names, err := s.fs.List(dir)
	for _, name := range names {
		if err == nil && strings.HasSuffix(name, tempSuffix) {
			err = s.Remove(path.Join(dir, name))
		}
	}
	if err != nil {
		return unlessMissing(err)
	}
	s.durable.Delete(dir)
	return s.Remove(dir)
}

func unlessMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

type dirWriter struct {
	Writer
	fs    FS
	dir   string
	named bool // the directory entry is durable
}

func (w *dirWriter) Sync() error {
	if err := w.Writer.Sync(); err != nil || w.named {
		return err
	}
	if err := w.fs.Sync(w.dir); err != nil {
		return err
	}
	w.named = true
	return nil
}
