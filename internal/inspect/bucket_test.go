package inspect_test

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/kilnsim/kiln/internal/bucket"
	"github.com/kilnsim/kiln/internal/inspect"
	"github.com/kilnsim/kiln/internal/testkit"
)

// objects is a bucket in memory, which may be read at once by many, or written by one.
type objects map[string][]byte

func (o objects) Put(_ context.Context, key string, data []byte) error {
	o[key] = bytes.Clone(data)
	return nil
}

func (o objects) Head(_ context.Context, key string) (int64, error) {
	if data, ok := o[key]; ok {
		return int64(len(data)), nil
	}
	return 0, fs.ErrNotExist
}

func (o objects) Get(_ context.Context, key string, b []byte, offset int64) error {
	copy(b, o[key][offset:])
	return nil
}

func (o objects) List(_ context.Context, prefix, _, _ string) (page bucket.Page, _ error) {
	for _, key := range slices.Sorted(maps.Keys(o)) {
		rest, under := strings.CutPrefix(key, prefix)
		if dir, _, deeper := strings.Cut(rest, "/"); under && deeper {
			page.Dirs = append(page.Dirs, prefix+dir+"/")
		} else if under {
			page.Objects = append(page.Objects, bucket.Object{Key: key, Size: int64(len(o[key]))})
		}
	}
	return page, nil
}

func (objects) Delete(context.Context, []string) error { return fs.ErrPermission }

func inABucket(t *testing.T, dir string) {
	all := objects{}
	for name, data := range contents(t, dir+"/store") {
		w, err := bucket.New(all, 0).Create(name)
		testkit.Must(t, err)
		for part := range slices.Chunk(data, len(data)/3+1) {
			_, err := w.Write(part)
			testkit.Must(t, errors.Join(err, w.Sync()))
		}
		testkit.Must(t, errors.Join(w.Sync(), w.Close()))
	}
	lookIn := func(o objects) (inspect.Summary, map[string]inspect.File) {
		in := new(inspect.Inspection)
		in.AddStore(bucket.New(o, 0))
		return lookWith(t, in, dir+"/lock")
	}
	if summary, files := lookIn(all); !summary.Sound() || !summary.Traced {
		t.Fatalf("got %+v\n%+v", summary, files)
	}

	// The fixture has no SSTable that is not needed.
	parts := 0
	for key := range all {
		if name := bucket.FileOf(key); path.Ext(name) == ".sst" {
			parts++
			without := maps.Clone(all)
			delete(without, key)
			if summary, files := lookIn(without); summary.Sound() || !files[name].Verdict.Alarming() {
				t.Errorf("without %s: %+v", key, files[name])
			}
		}
	}
	if parts == 0 {
		t.Error("no object is part of an SSTable")
	}
	all["sstables/1/old.sst!0000000000000010"] = []byte("what a deletion left")
	if summary, files := lookIn(all); !summary.Sound() || files["sstables/1/old.sst"].Verdict != inspect.Unused {
		t.Errorf("with half a file that nothing needs: %+v", files["sstables/1/old.sst"])
	}
}
