// Package storetest holds every kind of [nodes.Store] to the same behaviour.
package storetest

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"sync"
	"testing"

	"github.com/kilnsim/kiln/nodes"
)

// Contract is tests by name, each of which needs an empty store.
var Contract = map[string]func(*testing.T, nodes.Store){
	"a file grows by syncs, and is read at any offset": func(t *testing.T, store nodes.Store) {
		w, err := store.Create("a/b/log")
		must(t, err)
		must(t, w.Sync())
		var all []byte
		for i := range 12 {
			more := bytes.Repeat([]byte{'a' + byte(i)}, i*i*i)
			all = append(all, more...)
			must(t, errors.Join(second(w.Write(more)), w.Sync()))
			if size, err := store.Settle("a/b/log"); size != int64(len(all)) || err != nil {
				t.Errorf("settled %d, %v; want %d", size, err, len(all))
			}
		}
		must(t, w.Close())
		wantErr(t, second(w.Write(all)), fs.ErrClosed)

		r, err := store.Open("a/b/log")
		must(t, err)
		for _, span := range [][2]int{{0, len(all)}, {0, 1}, {1, 8}, {8, 2}, {30, 2000}, {9, 0}, {len(all) - 3, 8}, {len(all), 1}, {len(all) + 5, 1}} {
			b, want := make([]byte, span[1]), all[min(span[0], len(all)):min(span[0]+span[1], len(all))]
			n, err := r.ReadAt(b, int64(span[0]))
			if !bytes.Equal(b[:n], want) || n == len(b) && err != nil || n < len(b) && !errors.Is(err, io.EOF) {
				t.Errorf("reading %d bytes at %d gave %d, %v", span[1], span[0], n, err)
			}
		}
		must(t, r.Close())
		wantErr(t, second(r.ReadAt(make([]byte, 1), 0)), fs.ErrClosed)
		wantList(t, store, "a/b", "log")

		must(t, errors.Join(store.Remove("a/b/log"), store.Remove("a/b/log")))
		if there, err := store.Exists("a/b/log"); there || err != nil {
			t.Errorf("a removed file exists: %v, %v", there, err)
		}
		wantErr(t, second(store.Open("a/b/log")), fs.ErrNotExist)
		wantErr(t, second(store.Settle("a/b/log")), fs.ErrNotExist)
		wantList(t, store, "a/b")
	},

	"a name is taken once": func(t *testing.T, store nodes.Store) {
		must(t, Write(store, "d/f", "first", " and more"))
		wantErr(t, Write(store, "d/f", "first"), fs.ErrExist)
		if got, err := store.PutOnce("d/f", []byte("other")); string(got) != "first and more" || err != nil {
			t.Errorf("the file holds %q, %v", got, err)
		}
		for _, name := range []string{"../x/y", "/d/f", "d//f"} {
			wantErr(t, second(store.Create(name)), fs.ErrInvalid)
			wantErr(t, second(store.Open(name)), fs.ErrInvalid)
		}
	},

	"listings are whole and sorted": func(t *testing.T, store nodes.Store) {
		want := []string{"f", "f-dir", "f.x", "f0"}
		must(t, errors.Join(Write(store, "d/f", "1", "2", "3", "4", "5"), Write(store, "d/f-dir/a", "1"), Write(store, "d/f-dir/b", "1", "2"),
			Write(store, "d/f.x", "1", "2"), Write(store, "d/f0", ""), Write(store, "d2/g", "1")))
		for i := range 9 {
			want = append(want, fmt.Sprint("g", i))
			must(t, Write(store, "d/"+want[len(want)-1], "1", "2"))
		}
		wantList(t, store, "d", want...)
		wantList(t, store, ".", "d", "d2")
		wantList(t, store, "nowhere")
		must(t, store.Remove("d/f"))
		wantList(t, store, "d", want[1:]...)
	},

	"revoked files and removed directories are gone": func(t *testing.T, store nodes.Store) {
		for _, name := range []string{"d/e/token", "d/e/other"} {
			must(t, second(store.PutOnce(name, nil)))
		}
		if there, err := store.Exists("d/e/token"); !there || err != nil {
			t.Errorf("an empty file exists: %v, %v", there, err)
		}
		must(t, errors.Join(store.Revoke("d/e/token"), store.Revoke("d/e/token"), store.Revoke("nowhere/token")))
		if there, err := store.Exists("d/e/token"); there || err != nil {
			t.Errorf("a revoked file exists: %v, %v", there, err)
		}
		if store.RemoveDir("d/e") == nil {
			t.Error("a directory was removed with a file in it")
		}
		wantList(t, store, "d/e", "other")
		must(t, errors.Join(store.Remove("d/e/other"), store.RemoveDir("d/e"), store.RemoveDir("d/e")))
		wantList(t, store, "d")
		must(t, errors.Join(store.RemoveDir("d"), second(store.PutOnce("d/again", nil))))
	},

	"one put wins": func(t *testing.T, store nodes.Store) {
		got := make([][]byte, 8)
		var wg sync.WaitGroup
		for i := range got {
			wg.Go(func() {
				var err error
				if got[i], err = store.PutOnce("d/f", []byte{'a' + byte(i)}); err != nil {
					t.Error(err)
				}
			})
		}
		wg.Wait()
		stored, err := nodes.ReadFile(store, "d/f")
		if err != nil || len(stored) != 1 || slices.ContainsFunc(got, func(b []byte) bool { return !bytes.Equal(b, stored) }) {
			t.Errorf("callers were told %q, and the file holds %q, %v", got, stored, err)
		}
		wantList(t, store, "d", "f")
	},
}

// Write makes a file of the given pieces, with a sync after each.
func Write(store nodes.Store, name string, pieces ...string) error {
	w, err := store.Create(name)
	if err != nil {
		return err
	}
	for i := 0; err == nil && i < len(pieces); i++ {
		if _, err = io.WriteString(w, pieces[i]); err == nil {
			err = w.Sync()
		}
	}
	return errors.Join(err, w.Close())
}

func second[T any](_ T, err error) error { return err }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantErr(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("got error %v, want %v", got, want)
	}
}

func wantList(t *testing.T, store nodes.Store, dir string, want ...string) {
	t.Helper()
	if names, err := store.List(dir); err != nil || !slices.Equal(names, want) {
		t.Errorf("%s has %q, %v; want %q", dir, names, err, want)
	}
}
