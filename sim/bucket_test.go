package sim_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/storetest"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

func onBucket(t *testing.T, seed uint64, b sim.Bucket, main func(*sim.World)) sim.Result {
	t.Helper()
	return testkit.SimulateIn(t, sim.Config{Seed: seed, Bucket: &b}, main)
}

func exists(t *testing.T, store nodes.Store, name string) bool {
	t.Helper()
	there, err := store.Exists(name)
	testkit.Must(t, err)
	return there
}

func TestAbandonedRequestArrivesAtOnceLateOrNever(t *testing.T) {
	for how, abandon := range map[string]func(*sim.Node, nodes.Store){
		"an error": func(n *sim.Node, store nodes.Store) {
			n.FailDisk("", 1)
			wantErr(t, storetest.Write(store, "f", ""), syscall.EIO)
		},
		"a kill": func(_ *sim.Node, store nodes.Store) {
			go func() { t.Error("the node lived to hear", storetest.Write(store, "f", "")) }()
			time.Sleep(time.Microsecond)
		},
	} {
		seen := map[string]bool{}
		for seed := range uint64(40) {
			var soon, later bool
			result := onBucket(t, seed, sim.Bucket{}, func(w *sim.World) {
				testkit.On(w, "a", func(_ context.Context, env nodes.Env) { abandon(w.Node("a"), env.Store) }).Kill()
				testkit.On(w, "b", func(_ context.Context, env nodes.Env) {
					soon = exists(t, env.Store, "f")
					time.Sleep(time.Minute)
					later = exists(t, env.Store, "f")
				})
			})
			seen[fmt.Sprint(soon, later)] = true
			late, unheard := result.BucketFaults["bucket-late"], result.BucketFaults["bucket-lost-answer"]
			if later != (late+unheard == 1) || later != soon && late != 1 {
				t.Errorf("%s, seed %d: there at first: %v; later: %v; counted %v", how, seed, soon, later, result.BucketFaults)
			}
		}
		if !maps.Equal(seen, map[string]bool{"true true": true, "false true": true, "false false": true}) {
			t.Errorf("after %s, the file was there at first and later: %v", how, seen)
		}
	}
}

// Retries meet their own first tries, both stored and still on the way.
func TestBucketStoreOutlastsErrors(t *testing.T) {
	pieces, total := strings.SplitAfter(strings.Repeat("some words of several lengths ", 8), " "), map[string]int{}
	for seed := range uint64(20) {
		result := onBucket(t, seed, sim.Bucket{PageSize: 4, PartSize: 5, ErrorOdds: 8}, func(w *sim.World) {
			testkit.On(w, "a", func(_ context.Context, env nodes.Env) {
				testkit.Must(t, storetest.Write(env.Store, "d/f", pieces...))
				for range 2 {
					if got, err := nodes.ReadFile(env.Store, "d/f"); string(got) != strings.Join(pieces, "") || err != nil {
						t.Errorf("seed %d: read %q, %v", seed, got, err)
					}
					time.Sleep(time.Minute)
				}
			})
		})
		for kind, n := range result.BucketFaults {
			total[kind] += n
		}
	}
	if kinds := slices.Sorted(maps.Keys(total)); fmt.Sprint(kinds) != "[bucket-conflict bucket-error bucket-late bucket-lost-answer]" {
		t.Errorf("the faults were %v", total)
	}
}

func TestRetryDoesNotTakeARivalsObjectForItsOwn(t *testing.T) {
	for seed := range uint64(30) {
		onBucket(t, seed, sim.Bucket{ErrorOdds: 4}, func(w *sim.World) {
			testkit.On(w, "a", func(_ context.Context, env nodes.Env) {
				testkit.Must(t, storetest.Write(env.Store, "f", "mine"))
				wantErr(t, storetest.Write(env.Store, "f", "ours"), fs.ErrExist)
			})
		})
	}
}

func TestListingIsNoSnapshot(t *testing.T) {
	onBucket(t, 1, sim.Bucket{PageSize: 1, Latency: sim.Range{Min: time.Second, Max: time.Second}}, func(w *sim.World) {
		testkit.On(w, "a", func(_ context.Context, env nodes.Env) {
			put := func(names string) {
				for name := range strings.FieldsSeq(names) {
					testkit.Must(t, storetest.Write(env.Store, name, ""))
				}
			}
			put("b c d e f g h i j k l m")
			time.AfterFunc(6*time.Second, func() { put("a z") })
			if names, err := env.Store.List("."); strings.Join(names, "") != "bcdefghijklmz" || err != nil {
				t.Errorf("a was made before z, while %q were listed: %v", names, err)
			}
		})
	})
}

func TestStalledRequestTimesOutAndIsSentAgain(t *testing.T) {
	for seed := range uint64(10) {
		result := onBucket(t, seed, sim.Bucket{}, func(w *sim.World) {
			testkit.On(w, "a", func(_ context.Context, env nodes.Env) {
				stop := w.Node("a").StallDisk("", sim.Sync)
				time.AfterFunc(20*time.Second, func() { stop() })
				if err := storetest.Write(env.Store, "f", "data"); err != nil || stop() < 2 {
					t.Errorf("seed %d: %d requests hung, and the write gave %v", seed, stop(), err)
				}
			})
		})
		if len(result.BucketFaults) == 0 {
			t.Errorf("seed %d: the timeout was not counted", seed)
		}
	}
}

// A reader that overlaps a file's writer, and then its removal, gets a prefix that has all
// that was synced, or no file. It never sees a hole.
func TestBucketFileIsWholeOrAbsent(t *testing.T) {
	const text = "abcdefghijklmnopqrstuvwxyz"
	var partial, whole, removed bool
	for seed := range uint64(100) {
		onBucket(t, seed, sim.Bucket{PageSize: 2, Latency: sim.Range{Max: 10 * time.Millisecond}}, func(w *sim.World) {
			written := make(chan struct{})
			testkit.On(w, "writer", func(_ context.Context, env nodes.Env) {
				go func() {
					err := storetest.Write(env.Store, "f", strings.Split(text, "")...)
					close(written)
					time.Sleep(sim.Range{Max: 200 * time.Millisecond}.Draw(w.Rand("removal")))
					testkit.Must(t, errors.Join(err, env.Store.Remove("f")))
				}()
			})
			testkit.On(w, "reader", func(_ context.Context, env nodes.Env) {
				for least := 0; w.Now() < time.Second; {
					select {
					case <-written:
						least = len(text)
					default:
					}
					got, err := nodes.ReadFile(env.Store, "f")
					if !errors.Is(err, fs.ErrNotExist) && (err != nil || len(got) < least || !strings.HasPrefix(text, string(got))) {
						t.Errorf("seed %d: read %q, %v", seed, got, err)
					}
					removed = removed || err != nil && least > 0
					partial = partial || err == nil && len(got) < len(text)
					whole = whole || string(got) == text
				}
			})
		})
	}
	if !partial || !whole || !removed {
		t.Errorf("the reader met the file in part: %v; whole: %v; removed: %v", partial, whole, removed)
	}
}

func TestRotReachesABucket(t *testing.T) {
	onBucket(t, 1, sim.Bucket{}, func(w *sim.World) {
		testkit.On(w, "a", func(_ context.Context, env nodes.Env) {
			testkit.Must(t, storetest.Write(env.Store, "d/f.sst", "", "data"))
			name := w.Node("a").RotBit("*.sst")
			if got, err := nodes.ReadFile(env.Store, "d/f.sst"); name != "d/f.sst" || fmt.Sprint(w.Rotted()) != "[d/f.sst]" || string(got) == "data" || err != nil {
				t.Errorf("rotted %q, and read %q, %v", name, got, err)
			}
		})
	})
}
