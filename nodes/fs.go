package nodes

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
)

// An FS is a file system of append-only files, with POSIX's promises about
// power loss and no more: a file's bytes are safe once the file is synced, and
// its name once its directory is synced. Until then either may be lost, and
// bytes may be torn.
//
// Names are slash-separated and relative, as [fs.ValidPath] defines; the root
// is ".". Errors wrap [fs.ErrNotExist], [fs.ErrExist], [fs.ErrInvalid] or
// [fs.ErrClosed] where one applies.
type FS interface {
	// Create makes a new, empty file. It fails if the name exists.
	Create(name string) (Writer, error)

	// Open opens a file for reading. The file stays readable if it is removed.
	Open(name string) (Reader, error)

	// Rename gives a file a new name in the same directory, atomically,
	// replacing any file of that name.
	Rename(oldName, newName string) error

	// Link gives a file a second name. It fails if that name exists.
	Link(oldName, newName string) error

	// Remove deletes a file or an empty directory.
	Remove(name string) error

	// Mkdir makes one directory. It fails if the name exists.
	Mkdir(name string) error

	// List returns the names in a directory, sorted.
	List(dir string) ([]string, error)

	// Sync makes durable the bytes of a file, or the entries of a directory,
	// whoever wrote them.
	Sync(name string) error
}

// A Writer appends to a file. It is for one goroutine at a time.
type Writer interface {
	io.WriteCloser

	// Sync makes durable all that was written. Close does not. After an error,
	// nothing is known about the unsynced bytes, and a retry proves nothing.
	Sync() error
}

// A Reader reads a file. It is safe for concurrent use.
type Reader interface {
	io.ReaderAt
	io.Closer

	// Size is the file's length when it was opened.
	Size() int64
}

// An Opener is an [FS] or a [Store].
type Opener interface {
	Open(name string) (Reader, error)
}

// ReadFile returns the contents of a file.
func ReadFile(from Opener, name string) ([]byte, error) {
	r, err := from.Open(name)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	data := make([]byte, r.Size())
	if n, err := r.ReadAt(data, 0); n < len(data) {
		return nil, fmt.Errorf("read %s: %w", name, err)
	}
	return data, nil
}

// ReplaceFile durably sets the contents of a file. After a crash the file holds
// either the old contents or the new. Calls for one name must not overlap.
func ReplaceFile(disk FS, name string, data []byte) error {
	w, err := ReplaceAndAppend(disk, name, data)
	if err != nil {
		return err
	}
	return w.Close()
}

// ReplaceAndAppend is [ReplaceFile], but leaves the file open for more.
func ReplaceAndAppend(disk FS, name string, data []byte) (Writer, error) {
	temp := name + tempSuffix
	if err := disk.Remove(temp); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	w, err := createSynced(disk, temp, data)
	if err != nil {
		return nil, err
	}
	if err = disk.Rename(temp, name); err == nil {
		err = disk.Sync(path.Dir(name))
	}
	if err != nil {
		return nil, errors.Join(err, w.Close())
	}
	return w, nil
}

const tempSuffix = ".tmp"

func createSynced(disk FS, name string, data []byte) (Writer, error) {
	w, err := disk.Create(name)
	if err != nil {
		return nil, err
	}
	if _, err = w.Write(data); err == nil {
		err = w.Sync()
	}
	if err != nil {
		return nil, errors.Join(err, w.Close())
	}
	return w, nil
}

// A CorruptionError says that stored bytes are not the ones that were written.
// Retrying does not help: the file must be restored from a copy.
type CorruptionError struct {
	File   string
	Offset int64
	Reason string
}

func (e *CorruptionError) Error() string {
	return fmt.Sprintf("corrupt data in %s at offset %d: %s", e.File, e.Offset, e.Reason)
}

// IsCorruption reports whether err wraps a [CorruptionError].
func IsCorruption(err error) bool {
	_, ok := errors.AsType[*CorruptionError](err)
	return ok
}
