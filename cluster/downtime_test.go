package cluster_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/master"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/table"
	"github.com/kilnsim/kiln/tablet"
)

const (
	// clientDeadline is how long these clients give an operation before they begin another.
	// Without one, a write that is sent to a machine without power waits for 30 seconds.
	clientDeadline = 500 * time.Millisecond

	downtimeSeeds  = 5
	eventsInASeed  = 20
	logReadsTarget = 3 // times the log's size
)

var downtimeServers = []string{"s0", "s1", "s2", "s3"}

// An outage is the longest gap between acknowledgements that a writer saw, and a reader.
type outage [2]time.Duration

// watch causes an event while one client writes a row without pause and another reads it.
func (r *rig) watch(name string, event func()) (longest outage) {
	operations := [...]func(context.Context, *client.Table) error{
		func(ctx context.Context, t *client.Table) error {
			return t.Apply(ctx, "m", table.SetAt("f", "q", 1, []byte("v")))
		},
		func(ctx context.Context, t *client.Table) error { _, err := t.Get(ctx, "m"); return err },
	}
	const steadyAfter = 10 // acknowledgements, which is more than can be on their way
	var warm, clients sync.WaitGroup
	over := make(chan struct{})
	for i, operation := range operations {
		warm.Add(1)
		clients.Go(func() {
			c := r.config.Client(r.env.Net)
			defer c.Close()
			var last time.Duration
			for before, after := 0, 0; after < steadyAfter && r.ctx.Err() == nil; {
				ctx, cancel := context.WithTimeout(r.ctx, clientDeadline)
				err := operation(ctx, c.Table(name))
				if cancel(); err != nil {
					continue
				}
				if before++; before == steadyAfter {
					warm.Done()
				} else if before > steadyAfter {
					longest[i] = max(longest[i], r.w.Now()-last)
				}
				last = r.w.Now()
				select {
				case <-over:
					after++
				default:
				}
			}
		})
	}
	warm.Wait()
	event()
	close(over)
	clients.Wait()
	r.must(r.ctx.Err())
	return longest
}

func anyServerBut(name string) string {
	others := slices.DeleteFunc(slices.Clone(downtimeServers), func(s string) bool { return s == name })
	return others[rand.N(len(others))]
}

func watchMove(r *rig) outage {
	return r.watch("t", func() {
		t := r.states("t")[0]
		r.must(r.move(r.ctx, t, r.server(anyServerBut(ownerOf(t)))))
	})
}

func watchSplit(r *rig) outage {
	name := "t" + noise(8)
	r.must(r.CreateTable(r.ctx, name, schema))
	for _, row := range []string{"a", "b", "y", "z"} {
		r.must(r.Table(name).Apply(r.ctx, row, table.Set("f", "q", []byte(noise(r.config.Storage.SplitSize/3)))))
	}
	return r.watch(name, func() {
		splits := r.count(probe.Split)
		r.must(r.Table(name).Flush(r.ctx))
		r.await("a split", func() bool { return r.count(probe.Split) > splits })
	})
}

// watchCrash leaves the victim down until its tablet is served again.
func watchCrash(fault func(*sim.Node) bool, holdsMetadata bool) func(*rig) outage {
	return func(r *rig) outage {
		time.Sleep(rand.N(r.config.Lease)) // so that crashes fall anywhere between two renewals
		victim := anyServerBut("")
		holder := victim
		if !holdsMetadata {
			holder = anyServerBut(victim)
		}
		var o outage
		recoveries := r.count(probe.LogRecovery)
		for struck := false; !struck; { // the master may move a tablet back meanwhile
			r.place(victim, "t")
			r.place(holder, metadata.RootName, metadata.MetadataName)
			o = r.watch("t", func() {
				has := func(server, name string) bool { return ownerOf(r.states(name)[0]) == server }
				struck = has(victim, "t") && has(holder, metadata.RootName) && has(holder, metadata.MetadataName) && fault(r.w.Node(victim))
			})
		}
		if r.count(probe.LogRecovery) == recoveries {
			r.t.Fatalf("no log was recovered")
		}
		r.w.Node(victim).Restart()
		r.server(victim)
		return o
	}
}

// BenchmarkDowntime reports in simulated time, in which computing takes none. It fails
// where a target is missed. Run it with -benchtime 1x.
func BenchmarkDowntime(b *testing.B) {
	measure := func(name string, lease, target time.Duration, event func(*rig) outage) {
		b.Run(name, func(b *testing.B) { reportOutages(b, lease, target, event) })
	}
	measure("move", 10*time.Second, time.Second, watchMove)
	measure("split", 10*time.Second, time.Second, watchSplit)
	for _, lease := range []time.Duration{2 * time.Second, 10 * time.Second} {
		for _, victim := range []string{"plain", "metadata"} {
			suffix := fmt.Sprintf("/lease=%v/victim=%s", lease, victim)
			measure("kill"+suffix, lease, lease+2*time.Second, watchCrash((*sim.Node).Kill, victim == "metadata"))
			measure("power"+suffix, lease, lease+2*time.Second, watchCrash((*sim.Node).PowerOff, victim == "metadata"))
		}
	}
	for _, log := range []deadLog{{"one-file", 4 << 20, 64 << 20}, {"several-files", 4 << 20, 512 << 10}, {"tiny", 0, 64 << 20}} {
		for _, heirs := range []int{1, 4, 16} {
			b.Run(fmt.Sprintf("log=%s/heirs=%d", log.name, heirs), func(b *testing.B) {
				read, size, files := log.recoverOn(b, heirs)
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(float64(files), "files")
				b.ReportMetric(float64(size), "log-B")
				b.ReportMetric(float64(read)/float64(size), "read/log")
				b.ReportMetric(logReadsTarget, "target-read/log")
				if read > logReadsTarget*size {
					b.Errorf("missed: %d bytes were read of a log of %d, which is %.2f times; the target is %d", read, size, float64(read)/float64(size), logReadsTarget)
				}
			})
		}
	}
}

func reportOutages(b *testing.B, lease, target time.Duration, event func(*rig) outage) {
	b.Helper()
	var outages []outage
	config := cluster.Config{Lease: lease, Storage: tablet.Storage{SplitSize: 256 << 10, BlockSize: 4 << 10}}
	for seed := range uint64(downtimeSeeds) {
		runRig(b, seed, 3, config, func(r *rig) {
			r.addServers(downtimeServers...)
			r.must(r.CreateTable(r.ctx, "t", schema))
			for range eventsInASeed {
				outages = append(outages, event(r))
			}
		})
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(target.Seconds(), "target-s")
	for i, who := range []string{"write", "read"} {
		slices.SortFunc(outages, func(x, y outage) int { return int(x[i] - y[i]) })
		rank := func(percent int) time.Duration { return outages[(len(outages)*percent+99)/100-1][i] }
		b.ReportMetric(rank(50).Seconds(), who+"-p50-s")
		b.ReportMetric(rank(99).Seconds(), who+"-p99-s")
		if rank(99) >= target {
			b.Errorf("missed: a %s waits %v at the median and %v at the 99th percentile; the target is %v", who, rank(50), rank(99), target)
		}
	}
}

// A deadLog is that of a server with 48 tablets, each of which has at least one write in it.
type deadLog struct {
	name           string
	size, fileSize int
}

// recoverOn returns the bytes that all nodes read under logs/, and the size and number of the log's files.
func (d deadLog) recoverOn(t testkit.Failer, heirs int) (read, size, files int) {
	const tablets, valueSize = 48, 16 << 10
	config := cluster.Config{
		Lease: 2 * time.Second, Storage: tablet.Storage{LogFileSize: d.fileSize, MaxLogFiles: 100},
		Upkeep: master.Upkeep{Interval: time.Hour}, // balancing would flush tablets, and shrink the work
	}
	runRig(t, 1, 3, config, func(r *rig) {
		var names, rows []string
		for i := range heirs {
			names = append(names, fmt.Sprint("heir-", i))
		}
		for i := range tablets {
			rows = append(rows, fmt.Sprintf("%02d", i))
		}
		r.addServers(names...)
		r.addServers("victim")
		r.must(r.CreateTable(r.ctx, "t", schema, rows[1:]...))
		r.place("victim", "t")
		l := &ledger{rig: r, table: r.Table("t"), allowed: map[column][]string{}}
		for _, row := range rows {
			l.put(row, "f", noise(8))
		}
		for i := range d.size / valueSize {
			l.put(fmt.Sprint(rows[i%tablets], "-", i), "f", noise(valueSize))
		}

		dir := metadata.DirOf(metadata.LogsDir, r.server("victim").Id)
		r.w.Node("victim").Kill()
		entries, err := r.env.Store.List(dir)
		r.must(err)
		for _, name := range entries {
			if strings.HasSuffix(name, ".log") {
				file, err := r.env.Store.Open(path.Join(dir, name))
				r.must(err)
				size, files = size+int(file.Size()), files+1
				file.Close()
			}
		}
		read = -r.count(logBytesRead)
		l.audit("after recovery")
		read += r.count(logBytesRead)

		owners := map[string]int{}
		for _, t := range r.states("t") {
			owners[ownerOf(t)]++
		}
		for _, name := range names {
			if n := owners[name]; n == 0 || n > tablets/heirs+1 {
				t.Fatalf("the tablets did not spread over %d heirs: %v", heirs, owners)
			}
		}
		if replayed := r.count(probe.LogRecovery); replayed != tablets || size < d.size || read < size || (files > 1) != (d.size > d.fileSize) {
			t.Fatalf("not the recovery that was meant: %d tablets read %d bytes of %d in %d files", replayed, read, size, files)
		}
	})
	return read, size, files
}

func TestRecoveryReadsALogAtMostThreeTimes(t *testing.T) {
	testkit.Long(t)
	for _, log := range []deadLog{{"one file", 1 << 20, 64 << 20}, {"several files", 1 << 20, 256 << 10}, {"a few records", 0, 64 << 20}} {
		for _, heirs := range []int{1, 16} {
			if read, size, _ := log.recoverOn(t, heirs); read > logReadsTarget*size {
				t.Errorf("%d heirs read %d bytes of a log of %d in %s", heirs, read, size, log.name)
			}
		}
	}
}
