package cache

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/internal/testkit"
)

func TestCacheKeepsTheMostRecentThatFit(t *testing.T) {
	type held struct{ key, size int }
	testkit.Check(t, func(t *rapid.T) {
		limit := rapid.IntRange(0, 2000).Draw(t, "limit")
		c, keys := New[int, held](limit), rapid.IntRange(0, 9)
		var model []held // oldest first
		take := func(key int) (h held, ok bool) {
			if i := slices.IndexFunc(model, func(h held) bool { return h.key == key }); i >= 0 {
				h, ok = model[i], true
				model = slices.Delete(model, i, i+1)
			}
			return h, ok
		}
		size := func() (n int) {
			for _, h := range model {
				n += h.size + overhead
			}
			return n
		}
		t.Repeat(map[string]func(*rapid.T){
			"put": func(t *rapid.T) {
				h := held{keys.Draw(t, "key"), rapid.IntRange(0, 600).Draw(t, "size")}
				c.Put(h.key, h, h.size)
				if take(h.key); h.size+overhead <= limit {
					model = append(model, h)
				}
				for size() > limit {
					model = model[1:]
				}
			},
			"get": func(t *rapid.T) {
				key := keys.Draw(t, "key")
				want, has := take(key)
				if got, ok := c.Get(key); got != want || ok != has {
					t.Fatalf("got %v, %v; want %v, %v", got, ok, want, has)
				} else if has {
					model = append(model, want)
				}
			},
			"remove": func(t *rapid.T) {
				key := keys.Draw(t, "key")
				c.Remove(key)
				take(key)
			},
			"": func(t *rapid.T) {
				if c.Size() != size() {
					t.Fatalf("the size is %d, want %d", c.Size(), size())
				}
			},
		})
	})
}
