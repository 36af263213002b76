// Package bucket keeps a [nodes.Store] in an S3-compatible bucket. It is all of the
// logic and none of the protocol, so it runs on a real bucket through package s3, and on
// the simulator's model of one.
//
// An object cannot grow, so a file is a series of parts: one for each Sync, and one for
// every so many bytes between them.
//
//	NAME                    the first part; the file exists while this does
//	NAME!00000000000001f4   a later one, with its offset in hexadecimal
//
// A part is sent only once the one before it is stored, so whatever arrives, however late,
// extends the file and leaves no hole. A hole is therefore corruption. No object is ever
// replaced. The first part is deleted first, so a file that is half deleted is no file,
// rather than a shorter one; yet it is listed until all of it has gone, so that whoever
// collects garbage tries again.
package bucket

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/kilnsim/kiln/nodes"
)

const (
	separator       = "!"
	defaultPartSize = 8 << 20
	deletesAtOnce   = 1000 // S3's limit
)

// New returns a Store on a bucket. Each file that is being written holds up to twice
// partSize bytes in memory; that is 8 MiB if zero. Names may not contain "!".
func New(objects Objects, partSize int) nodes.Store {
	return &store{objects: objects, partSize: cmp.Or(max(partSize, 0), defaultPartSize)}
}

// FileOf returns the name of the file that an object is part of.
func FileOf(key string) string {
	name, _, _ := strings.Cut(key, separator)
	return name
}

func partKey(name string, offset int64) string {
	return fmt.Sprintf("%s%s%016x", name, separator, offset)
}

type store struct {
	objects  Objects
	partSize int
}

// on calls f if name can be a file's, and says of its error what was being done.
func on(op, name string, f func() error) error {
	err := fs.ErrInvalid
	if fs.ValidPath(name) && (name != "." || op == "list") && !strings.Contains(name, separator) {
		err = f()
	}
	if err != nil {
		return &fs.PathError{Op: op, Path: name, Err: err}
	}
	return nil
}

func (s *store) Create(name string) (nodes.Writer, error) {
	if err := on("create", name, func() error { return nil }); err != nil {
		return nil, err
	}
	return &writer{store: s, name: name}, nil
}

func (s *store) Open(name string) (nodes.Reader, error) {
	r := &reader{store: s, name: name}
	if err := on("open", name, r.findParts); err != nil {
		return nil, err
	}
	return r, nil
}

// Settle has only to measure, since an object that can be seen is durable.
func (s *store) Settle(name string) (int64, error) {
	r := &reader{store: s, name: name}
	if err := on("settle", name, r.findParts); err != nil {
		return 0, err
	}
	return r.size, nil
}

func (s *store) PutOnce(name string, data []byte) ([]byte, error) {
	err := on("put", name, func() error {
		_, err := s.put(name, data)
		return err
	})
	if errors.Is(err, fs.ErrExist) {
		return nodes.ReadFile(s, name)
	} else if err != nil {
		return nil, err
	}
	return data, nil
}

func (s *store) Exists(name string) (bool, error) {
	err := on("stat", name, func() error {
		_, err := s.head(name)
		return err
	})
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return err == nil, err
}

func (s *store) List(dir string) (names []string, _ error) {
	prefix := strings.TrimPrefix(dir+"/", "./")
	err := on("list", dir, func() error {
		for after, token := "", ""; ; {
			page, err := s.page(prefix, after, token)
			if err != nil {
				return err
			}
			for _, d := range page.Dirs {
				names = append(names, strings.TrimSuffix(strings.TrimPrefix(d, prefix), "/"))
			}
			for _, o := range page.Objects {
				names = append(names, FileOf(strings.TrimPrefix(o.Key, prefix)))
			}
			if token = page.Next; token == "" {
				return nil
			}
			if past := pastLastFile(page); past > after {
				after, token = past, ""
			}
		}
	})
	if err != nil {
		return nil, err
	}
	slices.Sort(names)
	// An object with no file's name is a directory's marker, or is about the whole store.
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return name == "" }), nil
}

// pastLastFile returns a key beyond all the parts of the file that a page ends amid, if it
// does. A log file has thousands, which a listing of its directory need not go through.
func pastLastFile(page Page) string {
	if len(page.Objects) == 0 {
		return ""
	}
	last := page.Objects[len(page.Objects)-1].Key
	if name := FileOf(last); name != last {
		return name + separator + "g"
	}
	return ""
}

// laterParts lists all the parts of a file but the first.
func (s *store) laterParts(name string) (parts []Object, _ error) {
	for token := ""; ; {
		page, err := s.page(name+separator, "", token)
		if err != nil {
			return nil, err
		}
		parts = append(parts, page.Objects...)
		if token = page.Next; token == "" {
			return parts, nil
		}
	}
}

func (s *store) Remove(name string) error {
	return on("remove", name, func() error {
		if err := s.delete(name); err != nil {
			return err
		}
		parts, err := s.laterParts(name)
		keys := make([]string, len(parts))
		for i, part := range parts {
			keys[i] = part.Key
		}
		for batch := range slices.Chunk(keys, deletesAtOnce) {
			if err == nil {
				err = s.delete(batch...)
			}
		}
		return err
	})
}

// Revoke is Remove, since every deletion is durable.
func (s *store) Revoke(name string) error { return s.Remove(name) }

// RemoveDir is for servers that keep real directories, and may list one that is empty.
func (s *store) RemoveDir(dir string) error {
	names, err := s.List(dir)
	if err != nil {
		return err
	}
	return on("remove", dir, func() error {
		if len(names) > 0 {
			return fmt.Errorf("it still has %s", names[0])
		}
		return s.delete(dir + "/")
	})
}
