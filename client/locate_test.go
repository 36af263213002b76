package client

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/table"
)

func TestLocationCacheMatchesAList(t *testing.T) {
	rows := []string{"", "a", "a\x00", "b", "c", "d", "e"}
	locations := rapid.Custom(func(t *rapid.T) location {
		row := rapid.SampledFrom(rows)
		return location{rapid.Uint64Range(1, 2).Draw(t, "id"), table.Range{Start: row.Draw(t, "start"), End: row.Draw(t, "end")}, "server"}
	}).Filter(func(at location) bool { return at.rows.Contains(at.rows.Start) })
	testkit.Check(t, func(t *rapid.T) {
		var cache Table
		var list []location
		t.Repeat(map[string]func(*rapid.T){
			"remember": func(t *rapid.T) {
				at := locations.Draw(t, "at")
				cache.remember(at)
				list = append(slices.DeleteFunc(list, func(old location) bool { _, overlaps := old.rows.Overlap(at.rows); return overlaps }), at)
			},
			"forget": func(t *rapid.T) {
				at := rapid.SampledFrom(append(slices.Clip(list), locations.Draw(t, "other"))).Draw(t, "at")
				cache.forget(at)
				list = slices.DeleteFunc(list, func(old location) bool { return old == at })
			},
			"find": func(t *rapid.T) {
				p := place{rapid.SampledFrom(rows).Draw(t, "row"), rapid.Bool().Draw(t, "before")}
				i := slices.IndexFunc(list, func(at location) bool { return p.isIn(at.rows) })
				if got, found := cache.cached(p); found != (i >= 0) || found && got != list[i] {
					t.Fatalf("%+v is at %+v, %v, among %+v", p, got, found, list)
				}
			},
		})
	})
}
