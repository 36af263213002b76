package sim_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math/bits"
	"syscall"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

func TestFailedOperationMayHaveTakenEffect(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		testkit.On(w, "a", func(_ context.Context, env nodes.Env) {
			stop := w.Node("a").FailDisk("*.sst", 2)
			failed := 0
			for i := range 100 {
				if _, err := env.Disk.Create(fmt.Sprint(i, ".sst")); errors.Is(err, syscall.EIO) {
					failed++
				}
			}
			for range 20 {
				testkit.Must(t, nodes.ReplaceFile(env.Disk, "spared", nil))
			}
			counted := stop()
			names, err := env.Disk.List(".")
			if made := len(names) - 1; err != nil || failed < 30 || failed > 70 || counted != failed || made <= 100-failed || made == 100 {
				t.Errorf("%d of 100 failed, %d were counted, and %d files were made; %v", failed, counted, made, err)
			}
		})
	})
}

func TestFailedSyncMakesNothingDurable(t *testing.T) {
	lost := 0
	for seed := range uint64(20) {
		testkit.Simulate(t, seed, func(w *sim.World) {
			testkit.On(w, "a", func(_ context.Context, env nodes.Env) {
				file, err := env.Store.Create("f")
				testkit.Must(t, errors.Join(err, file.Sync()))
				_, err = file.Write([]byte("data"))
				if w.Node("a").FailDisk("", 1); err != nil || file.Sync() == nil {
					t.Errorf("the write gave %v, or the sync succeeded", err)
				}
			}).PowerOff()
			testkit.On(w, "b", func(_ context.Context, env nodes.Env) {
				data, err := nodes.ReadFile(env.Store, "f")
				if testkit.Must(t, err); string(data) != "data" {
					lost++
				}
			})
		})
	}
	if lost == 0 {
		t.Error("the bytes always survived")
	}
}

// As on Linux, a second sync succeeds, and does not save what the first failed to.
func TestRetriedSyncProvesNothing(t *testing.T) {
	seen := map[string]bool{}
	for seed := range uint64(20) {
		testkit.Simulate(t, seed, func(w *sim.World) {
			writer := testkit.On(w, "a", func(_ context.Context, env nodes.Env) {
				file, err := env.Store.Create("f")
				testkit.Must(t, err)
				stop := w.Node("a").FailDisk("", 1, sim.Sync)
				if _, err = file.Write([]byte("one")); err != nil || file.Sync() == nil || stop() != 1 {
					t.Errorf("the write gave %v, or the sync succeeded", err)
				}
				testkit.Must(t, errors.Join(second(file.Write([]byte("two"))), file.Sync()))
			})
			testkit.On(w, "b", func(_ context.Context, env nodes.Env) {
				before, _ := nodes.ReadFile(env.Store, "f")
				writer.PowerOff()
				after, _ := nodes.ReadFile(env.Store, "f")
				seen[string(before)+" "+string(after)] = true
			})
		})
	}
	if !maps.Equal(seen, map[string]bool{"onetwo onetwo": true, "onetwo \x00\x00\x00two": true}) {
		t.Errorf("before and after the power loss: %#v", seen)
	}
}

func TestWriterHearsOfAnothersFailedSync(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		testkit.On(w, "a", func(_ context.Context, env nodes.Env) {
			file, err := env.Disk.Create("f")
			testkit.Must(t, errors.Join(err, second(file.Write([]byte("data")))))
			stop := w.Node("a").FailDisk("f", 1)
			wantErr(t, env.Disk.Sync("f"), syscall.EIO)
			stop()
			wantErr(t, file.Sync(), syscall.EIO)
			wantErr(t, file.Sync(), nil)
		})
	})
}

func TestFullDiskCanStillBeEmptied(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		testkit.On(w, "a", func(_ context.Context, env nodes.Env) {
			file, err := env.Disk.Create("f")
			testkit.Must(t, err)
			stop := w.Node("a").FillDisk()
			wantErr(t, second(file.Write([]byte("data"))), syscall.ENOSPC)
			wantErr(t, second(env.Disk.Create("g")), syscall.ENOSPC)
			wantErr(t, errors.Join(file.Sync(), env.Disk.Rename("f", "h"), env.Disk.Remove("h")), nil)
			if names, err := env.Disk.List("."); stop() != 2 || err != nil || len(names) > 0 {
				t.Errorf("the disk has %v, %v", names, err)
			}
			wantErr(t, second(env.Disk.Create("g")), nil)
		})
	})
}

func TestStallHoldsOnlyItsOperations(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		testkit.On(w, "a", func(_ context.Context, env nodes.Env) {
			stop := w.Node("a").StallDisk("", sim.Sync)
			time.AfterFunc(time.Minute, func() { stop() })
			file, err := env.Disk.Create("f")
			created := w.Now()
			if err = errors.Join(err, file.Sync()); err != nil || created > time.Second || w.Now() < time.Minute || stop() != 1 {
				t.Errorf("created at %v and synced at %v: %v", created, w.Now(), err)
			}
		})
	})
}

func TestRotFlipsOneDurableBit(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		testkit.On(w, "a", func(_ context.Context, env nodes.Env) {
			unsynced, err := env.Disk.Create("new.sst")
			testkit.Must(t, errors.Join(err, second(unsynced.Write([]byte("data"))), nodes.ReplaceFile(env.Disk, "other", []byte("data"))))
			none := w.Node("a").RotBit("*.sst")
			testkit.Must(t, second(env.Store.PutOnce("d/old.sst", make([]byte, 8))))
			name := w.Node("a").RotBit("*.sst")
			data, err := nodes.ReadFile(env.Store, "d/old.sst")
			w.Node("a").RotBit("other")
			testkit.Must(t, env.Disk.Rename("other", "renamed"))
			testkit.Must(t, nodes.ReplaceFile(env.Disk, "other", nil))
			if testkit.Must(t, err); none != "" || name != "d/old.sst" || fmt.Sprint(w.Rotted()) != "[d/old.sst renamed]" || bits.OnesCount64(binary.BigEndian.Uint64(data)) != 1 {
				t.Errorf("rotted %q and then %q, which holds %x", none, name, data)
			}
		})
	})
}
