package lock_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/sim"
)

// A subdir is one directory of a disk, as a disk of its own.
type subdir struct {
	disk nodes.FS
	dir  string
}

func (s subdir) at(name string) string                    { return path.Join(s.dir, name) }
func (s subdir) Create(name string) (nodes.Writer, error) { return s.disk.Create(s.at(name)) }
func (s subdir) Open(name string) (nodes.Reader, error)   { return s.disk.Open(s.at(name)) }
func (s subdir) Rename(from, to string) error             { return s.disk.Rename(s.at(from), s.at(to)) }
func (s subdir) Link(from, to string) error               { return s.disk.Link(s.at(from), s.at(to)) }
func (s subdir) Remove(name string) error                 { return s.disk.Remove(s.at(name)) }
func (s subdir) Mkdir(name string) error                  { return s.disk.Mkdir(s.at(name)) }
func (s subdir) List(dir string) ([]string, error)        { return s.disk.List(s.at(dir)) }
func (s subdir) Sync(name string) error                   { return s.disk.Sync(s.at(name)) }

// A rack is one node that holds the disks of a whole service, so that a test can reach them all.
type rack struct {
	t      *testing.T
	node   *sim.Node
	config lock.Config
	job    func(context.Context)

	env   nodes.Env
	disks map[string]nodes.FS
}

func newRack(t *testing.T, w *sim.World, replicas, snapshotEntries int) *rack {
	r := &rack{t: t, config: lock.Config{SnapshotEntries: snapshotEntries}, job: func(context.Context) {}}
	for i := range replicas {
		r.config.Peers = append(r.config.Peers, lock.Peer{Name: fmt.Sprint("lock-", i), Address: fmt.Sprint("rack:1", i), RaftAddress: fmt.Sprint("rack:2", i)})
	}
	r.node = w.Start("rack", func(ctx context.Context, env nodes.Env) error {
		r.env, r.disks = env, map[string]nodes.FS{}
		for _, p := range r.config.Peers {
			r.disks[p.Name] = subdir{env.Disk, p.Name}
		}
		r.job(ctx)
		select {}
	})
	r.do(func(context.Context) {
		for name := range r.disks {
			testkit.Must(t, errors.Join(r.env.Disk.Mkdir(name), r.env.Disk.Sync(".")))
		}
	})
	return r
}

// begin kills what the rack is running, and starts f.
func (r *rack) begin(f func(context.Context)) (done <-chan struct{}) {
	finished := make(chan struct{})
	r.node.Kill()
	r.job = func(ctx context.Context) {
		defer close(finished)
		f(ctx)
	}
	r.node.Restart()
	return finished
}

func (r *rack) do(f func(context.Context)) { <-r.begin(f) }

func (r *rack) run(ctx context.Context, name string) error {
	env := r.env
	env.Name, env.Disk = name, r.disks[name]
	return lock.Replica(r.config)(ctx, env)
}

// serve starts the replicas, and returns a client of them and a way to stop them cleanly.
func (r *rack) serve(ctx context.Context) (_ *lock.Client, stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var replicas sync.WaitGroup
	var addresses []string
	for _, p := range r.config.Peers {
		addresses = append(addresses, p.Address)
		replicas.Go(func() { testkit.Must(r.t, r.run(ctx, p.Name)) })
	}
	return lock.NewClient(mail.NewClient(r.env.Net), addresses), func() { cancel(); replicas.Wait() }
}

// count writes the numbers from first to last to a file, one after another.
func (r *rack) count(ctx context.Context, c *lock.Client, name string, first, last int) {
	session := open(ctx, r.t, c)
	_ = session.Mkdir(ctx, path.Dir(name)) // it may exist
	file, _, _ := c.Read(ctx, name)
	for n := first; n <= last; n++ {
		var err error
		file.Version, err = session.Write(ctx, name, fmt.Appendf(nil, "number %d.", n), file.Version)
		testkit.Must(r.t, err)
	}
	testkit.Must(r.t, session.Close(ctx))
}

// requireCount starts the replicas, and reads the number in /d/f.
func (r *rack) requireCount(ctx context.Context, want int) {
	const name = "/d/f"
	r.t.Helper()
	c, stop := r.serve(ctx)
	defer stop()
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	if file, _, err := c.Read(ctx, name); string(file.Data) != fmt.Sprintf("number %d.", want) {
		r.t.Errorf("%s has %q, not %d: %v", name, file.Data, want, err)
	}
}

// filesOf returns the contents of a replica's files, its watermarks included.
func filesOf(t *testing.T, disk nodes.FS) map[string]string {
	t.Helper()
	files := map[string]string{}
	for _, dir := range []string{".", "durable"} {
		names, _ := disk.List(dir)
		for _, name := range names {
			if data, err := nodes.ReadFile(disk, path.Join(dir, name)); err == nil {
				files[path.Join(dir, name)] = string(data)
			}
		}
	}
	return files
}

// put replaces a file, or removes it if data is nil.
func put(t *testing.T, disk nodes.FS, name string, data []byte) {
	t.Helper()
	if data == nil {
		testkit.Must(t, disk.Remove(name))
	} else {
		testkit.Must(t, nodes.ReplaceFile(disk, name, data))
	}
}

func withoutLastRecord(name string, data []byte) []byte {
	records, _ := record.Salvage(name, data)
	return data[:records[len(records)-1].Offset]
}

func TestDamageIsReportedAndMendedByPuttingTheFileBack(t *testing.T) {
	harms := map[string]func(name string, data, old []byte) []byte{
		"cut in half":       func(_ string, data, _ []byte) []byte { return data[:len(data)/2] },
		"cut by one record": func(name string, data, _ []byte) []byte { return withoutLastRecord(name, data) },
		"emptied":           func(_ string, data, _ []byte) []byte { return data[:0] },
		"tail zeroed":       func(_ string, data, _ []byte) []byte { clear(data[len(data)-40:]); return data },
		"a byte changed":    func(_ string, data, _ []byte) []byte { data[len(data)/2] ^= 0xff; return data },
		"lost":              func(string, []byte, []byte) []byte { return nil },
		"an old copy":       func(_ string, _, old []byte) []byte { return old },
	}
	for _, ending := range []string{"killed when idle", "stopped at once"} {
		testkit.Simulate(t, 1, func(w *sim.World) {
			r := newRack(t, w, 1, 16)
			var old map[string]string
			r.do(func(ctx context.Context) {
				c, stop := r.serve(ctx)
				for round := range 2 {
					old = filesOf(t, r.disks["lock-0"])
					r.count(ctx, c, "/d/f", 50*round, 50*round+49)
					time.Sleep(11 * time.Second) // for a snapshot
				}
				if r.count(ctx, c, "/d/f", 100, 101); ending == "stopped at once" {
					stop()
				} else {
					time.Sleep(time.Second)
				}
			})
			r.do(func(ctx context.Context) {
				disk := r.disks["lock-0"]
				sound := filesOf(t, disk)
				for _, name := range []string{"raft.log", "raft.snapshot"} {
					for _, harm := range slices.Sorted(maps.Keys(harms)) {
						put(t, disk, name, harms[harm](name, []byte(sound[name]), []byte(old[name])))
						before := filesOf(t, disk)
						briefly, cancel := context.WithTimeout(ctx, time.Second)
						err := r.run(briefly, "lock-0")
						cancel()
						damage, _ := errors.AsType[*nodes.CorruptionError](err)
						if damage == nil || damage.File != name || !maps.Equal(before, filesOf(t, disk)) {
							t.Errorf("%s, %s %s: the replica changed its disk, or returned %v", ending, name, harm, err)
							return
						}
						if salvaged, err := lock.Salvage(disk); err != nil || len(salvaged.Damage) != 1 || *salvaged.Damage[0] != *damage {
							t.Errorf("%s, %s %s: Salvage found %v, %v", ending, name, harm, salvaged.Damage, err)
						}
						put(t, disk, name, []byte(sound[name]))
					}
				}
				r.requireCount(ctx, 101)
			})
		})
	}
}

func TestTornTailAndLostWatermarkAreNoDamage(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		r := newRack(t, w, 1, 0)
		r.do(func(ctx context.Context) {
			disk := r.disks["lock-0"]
			if salvaged, err := lock.Salvage(disk); err != nil || salvaged.Files != nil || salvaged.Damage != nil {
				t.Errorf("an empty disk gave %+v, %v", salvaged, err)
			}
			c, stop := r.serve(ctx)
			r.count(ctx, c, "/d/f", 1, 3)
			stop()
			put(t, disk, "raft.log", []byte(filesOf(t, disk)["raft.log"]+"half of a record"))
			r.requireCount(ctx, 3)
			marks, _ := disk.List("durable")
			if len(marks) != 1 {
				t.Errorf("the watermarks are %q", marks)
			}
			testkit.Must(t, errors.Join(disk.Remove("durable/"+marks[0]), disk.Remove("durable")))
			r.requireCount(ctx, 3)
		})
	})
}

func dataAt(files []lock.File, name string) string {
	if i := slices.IndexFunc(files, func(f lock.File) bool { return f.Path == name }); i >= 0 {
		return string(files[i].Data)
	}
	return "nothing"
}

// Whichever record is lost, even the one that opened the session or made the directory, the last
// write that can be read is salvaged, and a refused one is not.
func TestSalvageReadsOnPastAnyRecord(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		r := newRack(t, w, 1, 0)
		r.do(func(ctx context.Context) {
			c, stop := r.serve(ctx)
			r.count(ctx, c, "/d/f", 1, 3)
			stale, _, _ := c.Read(ctx, "/d/f")
			r.count(ctx, c, "/d/f", 4, 6)
			if _, err := open(ctx, t, c).Write(ctx, "/d/f", []byte("refused"), stale.Version); !errors.Is(err, lock.ErrConflict) {
				t.Errorf("a stale write gave %v", err)
			}
			stop()
		})
		r.do(func(ctx context.Context) {
			r.requireCount(ctx, 6) // so that the entries are those of a rewritten file
			disk := r.disks["lock-0"]
			sound := []byte(filesOf(t, disk)["raft.log"])
			records, _ := record.Salvage("raft.log", sound)
			for _, lost := range records {
				data, want := bytes.Clone(sound), "number 6."
				clear(data[lost.Offset:lost.End()])
				if bytes.Contains(lost.Payload, []byte(want)) {
					want = "number 5."
				}
				put(t, disk, "raft.log", data)
				salvaged, err := lock.Salvage(disk)
				if got := dataAt(salvaged.Files, "/d/f"); err != nil || got != want || len(salvaged.Damage) != 1 {
					t.Errorf("without the record at %d: %q, %v, %v", lost.Offset, got, salvaged.Damage, err)
				}
				var dump strings.Builder
				_, _, err = lock.Inspect(disk, func(line string) { dump.WriteString(line) })
				if n := strings.Count(dump.String(), `write "/d/f"`); n < 6 || !nodes.IsCorruption(err) {
					t.Errorf("without the record at %d, Inspect showed %d writes: %v", lost.Offset, n, err)
				}
			}
		})
	})
}

// rebuild is what a repair does: it gives every replica the state of the one that is furthest ahead.
func (r *rack) rebuild() (best lock.Salvaged) {
	for _, p := range r.config.Peers {
		salvaged, err := lock.Salvage(r.disks[p.Name])
		testkit.Must(r.t, err)
		if salvaged.Index > best.Index {
			best = salvaged
		}
	}
	testkit.Must(r.t, lock.Rebuild(r.disks, r.config.Peers, best.Files, best.Index+1000, best.Term))
	return best
}

func TestRebuildSurvivesAPowerLossAtAnyStep(t *testing.T) {
	for steps, finished := 1, false; !finished && !t.Failed(); steps += 3 {
		testkit.Simulate(t, uint64(steps), func(w *sim.World) {
			r := newRack(t, w, 3, 0)
			var damaged string
			r.do(func(ctx context.Context) {
				c, stop := r.serve(ctx)
				r.count(ctx, c, "/d/f", 1, 3)
				_, err := open(ctx, t, c).TryLock(ctx, "/held", nil)
				testkit.Must(t, err)
				time.Sleep(100 * time.Millisecond)
				stop()
				damaged = filesOf(t, r.disks["lock-0"])["raft.log"][:100]
				put(t, r.disks["lock-0"], "raft.log", []byte(damaged))
				put(t, r.disks["lock-1"], "raft.log", nil)
			})
			rebuilt := make(chan struct{})
			r.begin(func(context.Context) { r.rebuild(); close(rebuilt) })
			select {
			case <-r.node.PowerOffAfter(steps):
			case <-rebuilt:
				finished = true
				return
			}
			r.do(func(ctx context.Context) {
				before := r.rebuild()
				r.requireCount(ctx, 3)
				c, stop := r.serve(ctx)
				defer stop()
				session := open(ctx, t, c)
				if _, err := session.TryLock(ctx, "/held", nil); err != nil || session.ID() <= before.Index+1000 {
					t.Errorf("after %d steps: session %d, after index %d: %v", steps, session.ID(), before.Index, err)
				}
				r.count(ctx, c, "/d/f", 4, 5)
				dirs, _ := r.disks["lock-0"].List("damaged")
				if !slices.ContainsFunc(dirs, func(dir string) bool {
					kept, _ := nodes.ReadFile(r.disks["lock-0"], "damaged/"+dir+"/raft.log")
					return string(kept) == damaged
				}) {
					t.Errorf("after %d steps, the damaged log is in none of %q", steps, dirs)
				}
			})
		})
	}
}

func TestRebuildRefusesWhatIsNoTree(t *testing.T) {
	testkit.Simulate(t, 1, func(w *sim.World) {
		r := newRack(t, w, 1, 0)
		r.do(func(context.Context) {
			for _, files := range [][]lock.File{{{Path: "relative"}}, {{Path: "/f"}, {Path: "/f/g"}}, {{Path: "/"}}} {
				if err := lock.Rebuild(r.disks, r.config.Peers, files, 0, 0); !errors.Is(err, lock.ErrInvalid) || len(filesOf(t, r.disks["lock-0"])) > 0 {
					t.Errorf("%+v gave %v", files, err)
				}
			}
		})
	})
}
