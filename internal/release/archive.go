package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"io/fs"
	"path"
	"time"
)

// archive packs files under one directory. It records no owner and one fixed time, so that
// the same source gives the same bytes.
func archive(top string, files fs.FS) ([]byte, error) {
	var out bytes.Buffer
	zipped := gzip.NewWriter(&out)
	w := tar.NewWriter(zipped)
	err := fs.WalkDir(files, ".", func(name string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() {
			return err
		}
		data, err := fs.ReadFile(files, name)
		if err != nil {
			return err
		}
		h := &tar.Header{Name: path.Join(top, name), Mode: 0o644, Size: int64(len(data)), ModTime: time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)}
		if name == "kilnd" || name == "simrun" {
			h.Mode = 0o755
		}
		if err = w.WriteHeader(h); err == nil {
			_, err = w.Write(data)
		}
		return err
	})
	err = errors.Join(err, w.Close(), zipped.Close())
	return out.Bytes(), err
}
