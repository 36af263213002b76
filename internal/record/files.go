package record

import (
	"errors"
	"io/fs"

	"github.com/kilnsim/kiln/nodes"
)

// WriteFile durably makes a new file of the store. After an error, part of it may be there.
func WriteFile(store nodes.Store, name string, data []byte) error {
	out, err := store.Create(name)
	if err != nil {
		return err
	}
	if len(data) > 0 {
		_, err = out.Write(data)
	}
	if err == nil {
		err = out.Sync()
	}
	return errors.Join(err, out.Close())
}

// Needed turns the absence of a file that was once durable into corruption.
func Needed(name string, err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return &nodes.CorruptionError{File: name, Reason: "the file is missing"}
	}
	return err
}

// A piecewise store keeps a file in pieces, and can read those that are left of it.
type piecewise interface {
	ReadRemains(name string) ([]byte, error)
}

// ReadRemains returns what is left of a file that was once durable, with zeros in the place of
// lost pieces. If the file or a piece is missing, it returns corruption beside that.
func ReadRemains(from nodes.Opener, name string) ([]byte, error) {
	data, err := nodes.ReadFile(from, name)
	err = Needed(name, err)
	if store, ok := from.(piecewise); ok && nodes.IsCorruption(err) {
		remains, readErr := store.ReadRemains(name)
		if readErr != nil {
			return nil, readErr
		}
		return remains, err
	} else if err != nil {
		return nil, err
	}
	return data, nil
}
