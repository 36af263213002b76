package report

import (
	"errors"
	"os"
)

// Save writes a page to a file. If it cannot write all of it, it leaves no file, since part
// of a page looks like the report of a run in which less happened.
func Save(path string, page []byte) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	_, err = f.Write(page)
	if err = errors.Join(err, f.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}
