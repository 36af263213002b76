package host

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"syscall"

	"github.com/kilnsim/kiln/nodes"
)

// dirFS is the nodes.FS under one directory.
type dirFS string

func (d dirFS) path(op, name string) (string, error) {
	if !fs.ValidPath(name) {
		return "", &fs.PathError{Op: op, Path: name, Err: fs.ErrInvalid}
	}
	return filepath.Join(string(d), filepath.FromSlash(name)), nil
}

func (d dirFS) on(op, name string, f func(path string) error) error {
	p, err := d.path(op, name)
	if err != nil {
		return err
	}
	return f(p)
}

func (d dirFS) onPair(op, oldName, newName string, f func(oldPath, newPath string) error) error {
	return d.on(op, oldName, func(oldPath string) error {
		return d.on(op, newName, func(newPath string) error { return f(oldPath, newPath) })
	})
}

func (d dirFS) Create(name string) (nodes.Writer, error) {
	p, err := d.path("create", name)
	if err != nil {
		return nil, err
	}
	f, err := os.OpenFile(p, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o640)
	if err != nil {
		return nil, err
	}
	return f, nil
}

func (d dirFS) Open(name string) (nodes.Reader, error) {
	p, err := d.path("open", name)
	if err != nil {
		return nil, err
	}
	// The flag means nothing to a file, but saves Go four system calls that would set and clear
	// it. A log's fence is opened after every sync.
	f, err := os.OpenFile(p, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if errors.Is(err, syscall.EWOULDBLOCK) { // another process has a lease on it
		f, err = os.Open(p)
	}
	if err != nil {
		return nil, err
	}
	info, err := f.Stat()
	if err == nil && info.IsDir() {
		err = &fs.PathError{Op: "open", Path: p, Err: fs.ErrInvalid}
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return reader{f, info.Size()}, nil
}

func (d dirFS) Rename(oldName, newName string) error {
	if path.Dir(oldName) != path.Dir(newName) {
		return &fs.PathError{Op: "rename", Path: newName, Err: fs.ErrInvalid}
	}
	return d.onPair("rename", oldName, newName, os.Rename)
}

func (d dirFS) Link(oldName, newName string) error {
	return d.onPair("link", oldName, newName, os.Link)
}

func (d dirFS) Remove(name string) error {
	if name == "." {
		return &fs.PathError{Op: "remove", Path: name, Err: fs.ErrInvalid}
	}
	return d.on("remove", name, os.Remove)
}

func (d dirFS) Mkdir(name string) error {
	return d.on("mkdir", name, func(p string) error { return os.Mkdir(p, 0o750) })
}

func (d dirFS) List(dir string) (names []string, err error) {
	err = d.on("list", dir, func(p string) error {
		entries, err := os.ReadDir(p)
		for _, e := range entries {
			names = append(names, e.Name())
		}
		return err
	})
	return names, err
}

func (d dirFS) Sync(name string) error { return d.on("sync", name, syncPath) }

func syncPath(p string) error {
	f, err := os.Open(p)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

type reader struct {
	*os.File
	size int64
}

func (r reader) Size() int64 { return r.size }
