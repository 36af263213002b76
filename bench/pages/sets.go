package main

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/kilnsim/kiln/internal/codec"
)

type page struct {
	key  codec.Key
	html []byte
}

// A set is pages in key order.
type set struct {
	name      string
	synthetic bool
	pages     []page
}

func sizeOf(pages []page) (size int) {
	for _, p := range pages {
		size += len(p.html)
	}
	return size
}

func byKey(a, b page) int { return codec.Compare(&a.key, &b.key) }

func readSet(dir string) (set, error) {
	s := set{name: filepath.Base(dir)}
	root := os.DirFS(dir)
	err := fs.WalkDir(root, ".", func(path string, d fs.DirEntry, err error) error {
		if err != nil || !d.Type().IsRegular() || !strings.HasSuffix(path, ".html") {
			return err
		}
		html, err := fs.ReadFile(root, path)
		key := codec.Key{Row: []byte(s.name + "/" + path), Family: []byte("contents"), Timestamp: 1, Sequence: 1}
		s.pages = append(s.pages, page{key, html})
		return err
	})
	if err != nil {
		return s, fmt.Errorf("%s: %w", dir, err)
	}
	if sizeOf(s.pages) == 0 {
		return s, fmt.Errorf("%s has no pages named *.html", dir)
	}
	slices.SortFunc(s.pages, byKey)
	return s, nil
}

const (
	versions = 16
	day      = 86_400_000_000 // in microseconds
)

// versionsOf makes 16 daily versions of every 16th page. The first is the real page,
// and each of the others is the one before with one to five edits.
func versionsOf(sets []set) set {
	random := rand.New(rand.NewPCG(1, 2))
	out := set{name: "versions (synthetic)", synthetic: true}
	for _, s := range sets {
		for i := 0; i < len(s.pages); i += versions {
			p := s.pages[i]
			for range versions {
				p.key.Timestamp += day
				p.key.Sequence = uint64(len(out.pages) + 1)
				out.pages = append(out.pages, p)
				for range 1 + random.IntN(5) {
					p.html = edit(random, p.html, s.pages[random.IntN(len(s.pages))].html)
				}
			}
		}
	}
	slices.SortStableFunc(out.pages, byKey)
	return out
}

// edit returns html with one change at a random place. With equal odds it rewords 1 to
// 40 bytes, inserts 100 to 600, or deletes 100 to 600. New text is cut from donor.
func edit(random *rand.Rand, html, donor []byte) []byte {
	var drop, add int
	switch random.IntN(3) {
	case 0:
		drop, add = 1+random.IntN(40), 1+random.IntN(40)
	case 1:
		add = 100 + random.IntN(501)
	default:
		drop = 100 + random.IntN(501)
	}
	drop, add = min(drop, len(html)), min(add, len(donor))
	at, from := random.IntN(len(html)-drop+1), random.IntN(len(donor)-add+1)
	return slices.Concat(html[:at], donor[from:from+add], html[at+drop:])
}
