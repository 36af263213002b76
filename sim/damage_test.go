package sim_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

// inEachStore calls f on a node named "a", with a directory and with a bucket for the store.
func inEachStore(t *testing.T, seeds uint64, f func(*sim.World, nodes.Env)) {
	t.Helper()
	for seed := range seeds {
		for _, b := range []*sim.Bucket{nil, {PartSize: 700}} {
			_, err := sim.Run(sim.Config{Seed: seed, Bucket: b}, func(w *sim.World) {
				testkit.On(w, "a", func(_ context.Context, env nodes.Env) { f(w, env) })
			})
			testkit.Must(t, err)
		}
	}
}

// writeNoise makes a durable file that has no zero byte, and leaves it open.
func writeNoise(t *testing.T, store nodes.Store, name string, size int) ([]byte, nodes.Writer) {
	t.Helper()
	data := make([]byte, size)
	for i := range data {
		data[i] = byte(1 + rand.IntN(255))
	}
	out, err := store.Create(name)
	testkit.Must(t, err)
	testkit.Must(t, errors.Join(second(out.Write(data)), out.Sync()))
	return data, out
}

func TestEachHarmDoesWhatItsDamageSays(t *testing.T) {
	for _, harm := range []sim.Harm{sim.FlipBit, sim.FlipBits, sim.ZeroSectors, sim.Misdirect, sim.Truncate, sim.Lose} {
		inEachStore(t, 10, func(w *sim.World, env nodes.Env) {
			other, _ := writeNoise(t, env.Store, "d/other.log", 3000)
			was, _ := writeNoise(t, env.Store, "d/victim.log", 6000)
			d, ok := w.Node("a").DamageFile(harm, "victim.*", false)
			if !ok || d.File != "d/victim.log" || !d.InStore || d.Size != 6000 || !slices.Equal(w.Damages(), []sim.Damage{d}) || !slices.Equal(w.Rotted(), []string{d.File}) {
				t.Errorf("%s gave %+v, %v, and the world has %v and %v", harm, d, ok, w.Damages(), w.Rotted())
				return
			}
			now, err := nodes.ReadFile(env.Store, d.File)
			flipped := 0
			for i := range now {
				flipped += bits.OnesCount8(now[i] ^ was[i])
			}
			right := len(now) == len(was) && bytes.Equal(now[:d.From], was[:d.From]) && bytes.Equal(now[d.To:], was[d.To:])
			switch harm {
			case sim.FlipBit:
				right = right && flipped == 1
			case sim.FlipBits:
				right = right && flipped > 1 && flipped <= 16
			case sim.ZeroSectors:
				right = right && d.From%512 == 0 && bytes.Equal(now[d.From:d.To], make([]byte, d.To-d.From))
			case sim.Misdirect:
				right = right && flipped > 16 && (bytes.Contains(other, now[d.From:d.To]) || bytes.Contains(was, now[d.From:d.To]))
			case sim.Truncate:
				right = err == nil && d.From < d.Size && bytes.Equal(now, was[:d.From])
			case sim.Lose:
				right = errors.Is(err, fs.ErrNotExist)
			}
			if spared, _ := nodes.ReadFile(env.Store, "d/other.log"); !right || !bytes.Equal(spared, other) {
				t.Errorf("%+v left %d bytes with %d bits flipped, %v", d, len(now), flipped, err)
			}
		})
	}
}

func TestDamageAtTheTailFindsTheFileWrittenLast(t *testing.T) {
	inEachStore(t, 5, func(w *sim.World, env nodes.Env) {
		_, first := writeNoise(t, env.Store, "d/1.log", 9000)
		writeNoise(t, env.Store, "d/2.log", 9000)
		testkit.Must(t, errors.Join(second(first.Write([]byte("more"))), first.Sync()))
		if d, _ := w.Node("a").DamageFile(sim.ZeroSectors, "*.log", true); d.File != "d/1.log" || d.To != 9004 {
			t.Errorf("got %+v", d)
		}
	})
}

func TestWriterOfATruncatedFileLeavesAHole(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		testkit.On(w, "a", func(_ context.Context, env nodes.Env) {
			was, out := writeNoise(t, env.Store, "d/1.log", 2000)
			d, _ := w.Node("a").DamageFile(sim.Truncate, "", false)
			testkit.Must(t, second(out.Write([]byte("more"))))
			now, err := nodes.ReadFile(env.Store, d.File)
			if want := slices.Concat(was[:d.From], make([]byte, 2000-d.From), []byte("more")); !bytes.Equal(now, want) {
				t.Errorf("after %+v the file has %d bytes, %v", d, len(now), err)
			}
		})
	})
}

func TestPowerLossDoesNotBringBackALostFile(t *testing.T) {
	for seed := range uint64(10) {
		testkit.Simulate(t, seed, func(w *sim.World) {
			var disk nodes.FS
			testkit.On(w, "a", func(_ context.Context, env nodes.Env) {
				disk = env.Disk
				testkit.Must(t, nodes.ReplaceFile(disk, "f", []byte("old")))
				testkit.Must(t, nodes.ReplaceFile(disk, "g", nil))
				testkit.Must(t, disk.Rename("g", "f")) // and not synced
			})
			if d, ok := w.Node("a").DamageFile(sim.Lose, "f", false); !ok || d.InStore {
				t.Errorf("got %+v, %v", d, ok)
			}
			w.Node("a").PowerOff()
			wantErr(t, second(disk.Open("f")), fs.ErrNotExist)
		})
	}
}

func TestHarmThatChangesNothingIsNoDamage(t *testing.T) {
	inEachStore(t, 1, func(w *sim.World, env nodes.Env) {
		testkit.Must(t, second(env.Store.PutOnce("d/zeros", make([]byte, 100))))
		if d, ok := w.Node("a").DamageFile(sim.ZeroSectors, "zeros", false); ok || len(w.Rotted()) > 0 {
			t.Errorf("got %+v", d)
		}
	})
}

func TestReaderIsToldThatItsFileWasCutShort(t *testing.T) {
	inEachStore(t, 5, func(w *sim.World, env nodes.Env) {
		writeNoise(t, env.Store, "d/f", 600)
		f, err := env.Store.Open("d/f")
		testkit.Must(t, err)
		w.Node("a").DamageFile(sim.Truncate, "f", false)
		if _, err := f.ReadAt(make([]byte, 600), 0); !errors.Is(err, io.EOF) && !nodes.IsCorruption(err) {
			t.Errorf("got %v, which looks as if another try might help", err)
		}
	})
}
