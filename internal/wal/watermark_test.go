package wal_test

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/storage/watermark"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/internal/wal"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

const marksDir = "durable/7"

// twoFiles returns a log of five writes, and a watermark at its end.
func twoFiles() (map[string][]byte, watermark.Mark) {
	files := map[string][]byte{first: framed(first, head(), batch(1, 2), batch(3))}
	files[second] = framed(second, head(len(files[first])), batch(4), batch(5))
	return files, watermark.Mark{File: 2, Size: int64(len(files[second]))}
}

// harmed yields the file cut at each length, zeroed from each offset, and lost.
func harmed(data []byte) [][]byte {
	all := [][]byte{nil}
	for n := range len(bytes.TrimRight(data, "\x00")) {
		all = append(all, bytes.Clone(data[:n]), append(bytes.Clone(data[:n]), make([]byte, len(data)-n)...))
	}
	return all
}

func with(files map[string][]byte, name string, data []byte) deadLog {
	store := deadLog{files: maps.Clone(files)}
	if store.files[name] = data; data == nil {
		delete(store.files, name)
	}
	return store
}

func TestLossBelowTheWatermarkIsReportedAndPuttingBackMendsIt(t *testing.T) {
	for _, where := range []string{"store", "copy"} {
		files, mark := twoFiles()
		var copies wal.MarkCopies
		if where == "store" {
			files[marksDir+"/"+mark.String()] = []byte{}
		} else {
			copies = func(uint64) (watermark.Mark, error) { return mark, nil }
		}
		replay := func(store deadLog) (last uint64, err error) {
			err = wal.NewRecovery(store, copies).Replay(tablet, &pb.RedoPoint{Server: server, File: 1}, nil, func(e *pb.LogEntry) { last = e.Sequence })
			return last, err
		}
		for _, name := range []string{first, second} {
			for _, data := range harmed(files[name]) {
				store := with(files, name, data)
				last, err := replay(store)
				c, corrupt := errors.AsType[*nodes.CorruptionError](err)
				if mended := err == nil && last == 5; !mended && (!corrupt || c.File != name) {
					t.Fatalf("with the watermark in the %s and %s as %x: recovered up to %d, %v", where, name, data, last, err)
				}
				store.files[name] = files[name]
				if last, err := replay(store); last != 5 || err != nil {
					t.Fatalf("%s was %x, and is back: recovered up to %d, %v", name, data, last, err)
				}
			}
		}
	}
}

func TestDerivedFilesAreMadeAgain(t *testing.T) {
	files, _ := twoFiles()
	index, err := wal.NewRecovery(deadLog{files: files}, nil).Sort(server, 1)
	testkit.Must(t, err)
	other, err := wal.NewRecovery(deadLog{files: files}, nil).Sort(server, 2)
	testkit.Must(t, err)
	hints := &pb.LogParts{Log: server, Files: []*pb.LogParts_File{{Number: 1, Index: index}, {Number: 2, Index: other}}}
	derived := slices.DeleteFunc(slices.Sorted(maps.Keys(files)), func(name string) bool { return path.Ext(name) == ".log" })
	if len(derived) != 5 {
		t.Fatalf("the derived files are %q", derived)
	}
	for _, name := range derived {
		for _, data := range harmed(files[name]) {
			for _, parts := range []*pb.LogParts{nil, hints} {
				var last uint64
				err := wal.NewRecovery(with(files, name, data), nil).Replay(tablet, &pb.RedoPoint{Server: server, File: 1}, parts, func(e *pb.LogEntry) { last = e.Sequence })
				if last != 5 || err != nil {
					t.Fatalf("with %s as %x: recovered up to %d, %v", name, data, last, err)
				}
			}
		}
	}
}

// A release that knows no watermarks can have recorded such an end.
func TestEndBeforeTheWatermarkIsNotTrusted(t *testing.T) {
	files, mark := twoFiles()
	store := with(files, second, nil)
	if end, err := wal.End(store, server, watermark.Mark{}); err != nil || len(end.Files) != 1 {
		t.Fatalf("the log ends as %v, %v", end, err)
	}
	store.files[second], store.files[marksDir+"/"+mark.String()] = files[second], []byte{}
	if last, err := recoverLog(store, 0); last != 5 || err != nil {
		t.Errorf("recovered up to %d, %v", last, err)
	}
}

func TestWatermarkFollowsTheLog(t *testing.T) {
	onBothStores(t, 20, func(t *testing.T, seed uint64, w *sim.World) {
		testkit.On(w, "writer", func(ctx context.Context, env nodes.Env) {
			ctx, stop := context.WithCancel(ctx)
			defer stop()
			log := tryStart(ctx, t, env.Store)
			if log == nil {
				return
			}
			isAtEnd := func(when string) {
				mark, err := wal.Watermark(env.Store, nil, server)
				testkit.Must(t, err)
				names, err := env.Store.List(logDir)
				testkit.Must(t, err)
				size, err := env.Store.Settle(logDir + "/" + names[log.File()-1])
				if want := (watermark.Mark{File: log.File(), Size: size}); mark != want || err != nil {
					t.Fatalf("seed %d: %s the watermark is %v, not %v; %v", seed, when, mark, want, err)
				}
			}
			isAtEnd("at first")
			testkit.Must(t, <-add(log, 1))
			time.Sleep(watermark.Window)
			isAtEnd("after a pause")
			testkit.Must(t, errors.Join(<-add(log, 2), <-add(log, 3)))
			if mark, err := wal.Watermark(env.Store, nil, server); mark.File < 2 || err != nil {
				t.Fatalf("seed %d: after a roll the watermark is %v, %v", seed, mark, err)
			}
			stop()
			time.Sleep(time.Millisecond)
			log.Wait()
			isAtEnd("after a stop")
		})
	})
}

func TestWritesWaitForAWatermarkThatFallsBehind(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		testkit.On(w, "writer", func(ctx context.Context, env nodes.Env) {
			var delay time.Duration
			log, err := wal.Create(wal.Config{Server: server, FileSize: 1 << 30, FileAge: time.Hour, Store: slowStore{env.Store, func(base string, _ int) time.Duration {
				if strings.HasSuffix(base, ".log") {
					return 0
				}
				return delay
			}}})
			testkit.Must(t, err)
			go func() { _ = log.Run(ctx) }()
			delay = time.Minute
			began := time.Now()
			for n := uint64(1); time.Since(began) < delay; n++ {
				testkit.Must(t, <-add(log, n))
				if at := time.Since(began); at > watermark.Window+100*time.Millisecond && at < delay {
					t.Fatalf("a write was acknowledged at %v, with the first still not marked", at)
				}
			}
		})
	})
}

func TestFileThatIsLostWhileItIsWrittenIsReported(t *testing.T) {
	onBothStores(t, 1, func(t *testing.T, _ uint64, w *sim.World) {
		testkit.On(w, "server", func(ctx context.Context, env nodes.Env) {
			log, err := wal.Create(wal.Config{Store: env.Store, Server: server, FileSize: 1 << 20, FileAge: time.Hour, MaxFiles: 100, Floor: func(_, _ uint64) uint64 { return 1 }})
			testkit.Must(t, err)
			go func() { _ = log.Run(ctx) }()
			testkit.Must(t, <-add(log, 1))
			d, _ := w.Node("server").DamageFile(sim.Lose, "*.log", true)
			testkit.Must(t, <-add(log, 2))
			time.Sleep(time.Minute)
			_, err = recoverLog(env.Store, 0)
			if c, ok := errors.AsType[*nodes.CorruptionError](err); !ok || c.File != d.File {
				t.Errorf("after the loss of %s, got %v", d.File, err)
			}
		})
	})
}

// Otherwise the loss of the newest file would be blamed on an earlier one that was rightly deleted.
func TestFilesAreReleasedOnlyBehindTheWatermark(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		testkit.On(w, "writer", func(ctx context.Context, env nodes.Env) {
			log, err := start(ctx, slowStore{env.Store, func(base string, _ int) time.Duration {
				if mark, _ := watermark.Parse(base); mark.File == 2 {
					return time.Minute
				}
				return 0
			}}, 2)
			testkit.Must(t, errors.Join(err, <-add(log, 1), <-add(log, 2)))
			for _, want := range []bool{true, false} {
				time.Sleep(45 * time.Second)
				if kept, err := env.Store.Exists(first); kept != want || err != nil {
					t.Errorf("at %v the first file is kept: %v, %v", w.Now(), kept, err)
				}
			}
		})
	})
}

// A late request can bring back part of a file that was released.
func TestDamageIsNotBlamedOnAFileBeforeTheWatermark(t *testing.T) {
	files, mark := twoFiles()
	files[marksDir+"/"+mark.String()], files[second] = []byte{}, files[second][:5]
	files[first][5] ^= 0xff
	_, err := recoverLog(deadLog{files: files}, 0)
	if c, ok := errors.AsType[*nodes.CorruptionError](err); !ok || c.File != second {
		t.Errorf("got %v", err)
	}
}
