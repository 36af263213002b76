package inspect_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/inspect"
	"github.com/kilnsim/kiln/internal/storage/watermark"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/table"
)

func TestACrashedCluster(t *testing.T) {
	t.Parallel()
	dir := crashed(t)
	for name, test := range map[string]func(*testing.T, string){
		"passes, unchanged": passesUnchanged, "flipped bits": flippedBits, "missing files": missingFiles, "files cut short": cutFiles,
		"another store": anotherStore, "files out of place": outOfPlace, "in a bucket": inABucket, "a dump past damage": dumpPastDamage,
	} {
		t.Run(name, func(t *testing.T) { test(t, clone(t, dir)) })
	}
}

func passesUnchanged(t *testing.T, dir string) {
	before, values := contents(t, dir), map[string]bool{}
	summary, files := lookWith(t, &inspect.Inspection{OnEntry: func(e inspect.Entry) { values[string(e.Mutation.Value)] = true }}, dir, dir+"/lock")
	if !summary.Sound() || !summary.Traced || summary.Tablets != 4 || summary.Files[inspect.OK] != len(before) {
		t.Errorf("of %d files: %+v", len(before), summary)
	}
	kinds := map[string]bool{}
	for _, f := range files {
		kinds[f.Kind] = true
	}
	for _, kind := range []string{"sstable", "log", "end", "index", "sorted", "live", "identity", "raft-log", "format", "watermark", "states"} {
		if !kinds[kind] {
			t.Errorf("the tests have no file of kind %s", kind)
		}
	}
	for i := range rowCount {
		if !values[valueOf(i)] {
			t.Errorf("the dump lacks row %d", i)
		}
	}
	if !reflect.DeepEqual(contents(t, dir), before) {
		t.Error("the files have changed")
	}
}

// flip requires that a flipped bit be blamed on its file, at or before its place.
func flip(t *testing.T, path string, bit int, inspected string) {
	t.Helper()
	data, err := os.ReadFile(path)
	testkit.Must(t, err)
	damaged := bytes.Clone(data)
	damaged[bit/8] ^= 1 << (bit % 8)
	testkit.Must(t, os.WriteFile(path, damaged, 0o600))
	if summary, files := look(t, inspected); summary.Sound() || files[path].Verdict != inspect.Damaged || files[path].Offset > int64(bit/8) {
		// An SSTable that nothing needs, and that lacks its ending, passes for an unfinished one.
		if files[path].Verdict != inspect.Unused || bit/8 < len(data)-8 {
			t.Errorf("bit %d of %d: %+v", bit, 8*len(data), files[path])
		}
	}
	testkit.Must(t, os.WriteFile(path, data, 0o600))
}

func flippedBits(t *testing.T, dir string) {
	rng, files := rand.New(rand.NewPCG(1, 2)), contents(t, dir)
	for _, name := range slices.Sorted(maps.Keys(files)) {
		path, bits := filepath.Join(dir, name), 8*len(files[name])
		if bits == 0 || name == "store/FORMAT" { // a bit away from its stamp is that of a later format
			continue
		}
		for _, bit := range []int{0, rng.IntN(bits), rng.IntN(bits), bits - 1} {
			flip(t, path, bit, dir)
		}
		for range 50 {
			flip(t, path, rng.IntN(bits), path)
		}
	}
}

// missingFiles holds each pass to the truth: a cluster started without that file has every row.
func missingFiles(t *testing.T, original string) {
	if intact, _ := look(t, original); len(intact.OpenLogs) > 0 {
		t.Fatalf("the open logs are %q", intact.OpenLogs)
	}
	found := map[string]int{}
	for name := range contents(t, original) {
		dir := clone(t, original)
		path := filepath.Join(dir, name)
		testkit.Must(t, os.Remove(path))
		summary, files := look(t, dir)
		switch {
		case summary.Sound() && summary.Traced:
			requireRows(t, dir, name)
		case files[path].Verdict == inspect.Missing || name == "lock/raft.log":
			found[filepath.Ext(name)]++
		default:
			t.Errorf("without %s: %+v\n%+v", name, summary, files)
		}
	}
	if found[".sst"] < 4 || found[".log"] < 2 || found[""] != 1 {
		t.Errorf("only these were missed: %v", found)
	}
}

func requireRows(t *testing.T, dir, without string) {
	withCluster(t, dir, func(ctx context.Context, c *client.Client) {
		rows := 0
		for _, err := range c.Table("t").Scan(ctx, table.Range{}) {
			if rows++; err != nil {
				t.Errorf("it passed without %s, but: %v", without, err)
			}
		}
		if rows != rowCount {
			t.Errorf("it passed without %s, but has %d rows of %d", without, rows, rowCount)
		}
	})
}

// listedSizes returns how much of each file a log is said to have, by its END, or else its newest file and its watermark.
func listedSizes(t *testing.T, dir string) map[string]int {
	sizes := map[string]int{}
	lookWith(t, &inspect.Inspection{OnEntry: func(e inspect.Entry) {
		var size int
		var number string
		if _, err := fmt.Sscanf(e.Text, "the log has %d bytes in file %s", &size, &number); err != nil {
			return
		}
		log := filepath.Dir(e.Path)
		files, err := filepath.Glob(log + "/*.log")
		testkit.Must(t, err)
		if _, err := os.Stat(log + "/END"); e.Path == log+"/END" || err != nil && e.Path == slices.Max(files) {
			sizes[filepath.Join(log, number+".log")] = size
		}
	}}, dir)
	marks, err := filepath.Glob(dir + "/store/durable/[0-9]*/*-*")
	testkit.Must(t, err)
	for _, path := range marks {
		mark, _ := watermark.Parse(filepath.Base(path))
		log := fmt.Sprintf("%s/store/logs/%s/%06d.log", dir, filepath.Base(filepath.Dir(path)), mark.File)
		if _, err := os.Stat(filepath.Dir(log) + "/END"); err != nil {
			sizes[log] = int(mark.Size)
		}
	}
	return sizes
}

// A cut is damage if it takes bytes that the log lists. A crash may tear any others: those
// beyond the watermark, and what a slow write leaves after the writer has gone on to the next.
func cutFiles(t *testing.T, dir string) {
	listed := listedSizes(t, dir)
	slow, err := os.OpenFile(slices.Min(slices.Collect(maps.Keys(listed))), os.O_WRONLY|os.O_APPEND, 0)
	testkit.Must(t, err)
	_, err = slow.WriteString("late")
	testkit.Must(t, errors.Join(err, slow.Close()))

	verdicts := map[string][]inspect.Verdict{}
	original := contents(t, dir)
	for _, name := range slices.Sorted(maps.Keys(original)) {
		path, data := filepath.Join(dir, name), original[name]
		if len(data) == 0 {
			continue
		}
		testkit.Must(t, os.WriteFile(path, data[:max(len(data)-3, 0)], 0o600))
		_, files := look(t, dir)
		testkit.Must(t, os.WriteFile(path, data, 0o600))
		f, reported := files[path]
		if verdicts[f.Kind] = append(verdicts[f.Kind], f.Verdict); !reported || f.Verdict == inspect.OK {
			t.Errorf("with %s cut short: %+v", name, f)
		}
		want := inspect.Torn
		if len(data)-3 < listed[path] {
			want = inspect.Damaged
		}
		if f.Kind == "log" && f.Verdict != want {
			t.Errorf("with %s cut to %d bytes, of which %d are listed: %+v", name, len(data)-3, listed[path], f)
		}
	}
	if len(listed) < 3 || !slices.Contains(verdicts["log"], inspect.Damaged) || slices.Contains(verdicts["sstable"], inspect.Torn) || !slices.Contains(verdicts["sstable"], inspect.Damaged) {
		t.Errorf("got %v", verdicts)
	}
}

func dumpPastDamage(t *testing.T, dir string) {
	_, files := look(t, dir)
	for _, kind := range []string{"log", "sstable"} {
		var fullest inspect.File
		for _, f := range files {
			if f.Kind == kind && f.Entries > fullest.Entries {
				fullest = f
			}
		}
		dump := func() (rows []string, verdict inspect.Verdict) {
			_, found := lookWith(t, &inspect.Inspection{OnEntry: func(e inspect.Entry) {
				if e.Text == "" {
					rows = append(rows, e.Row)
				}
			}}, fullest.Path)
			return rows, found[fullest.Path].Verdict
		}
		whole, _ := dump()
		data, err := os.ReadFile(fullest.Path)
		testkit.Must(t, err)
		data[len(data)/3] ^= 0xff
		testkit.Must(t, os.WriteFile(fullest.Path, data, 0o600))
		got, verdict := dump()
		if n := len(got); verdict != inspect.Damaged || n >= len(whole) || n < len(whole)/2 || got[0] != whole[0] || got[n-1] != whole[len(whole)-1] {
			t.Errorf("a %s with the rows %q is %s, and dumps as %q", kind, whole, verdict, got)
		}
	}
}

// Nothing records how far a log of format 1 got.
func TestLogWithNoWatermarkIsCalledOpen(t *testing.T) {
	if summary, _ := look(t, "../../testdata/format-1/data"); !summary.Sound() || len(summary.OpenLogs) != 1 {
		t.Errorf("got %+v", summary)
	}
}

func anotherStore(t *testing.T, dir string) {
	other := t.TempDir()
	withCluster(t, other, func(context.Context, *client.Client) {})
	summary, files := look(t, dir+"/lock", other+"/store")
	isIdentity := func(f inspect.File) bool { return f.Kind == "identity" && f.Verdict == inspect.Missing }
	if summary.Sound() || !slices.ContainsFunc(slices.Collect(maps.Values(files)), isIdentity) {
		t.Errorf("got %+v\n%+v", summary, files)
	}
}

func outOfPlace(t *testing.T, dir string) {
	logs, err := filepath.Glob(dir + "/store/logs/*/*.log")
	testkit.Must(t, err)
	_, files := look(t, dir)
	log := slices.MaxFunc(logs, func(a, b string) int { return files[a].Entries - files[b].Entries })
	data, err := os.ReadFile(log)
	testkit.Must(t, err)

	mailed := filepath.Join(t.TempDir(), "attachment")
	testkit.Must(t, os.WriteFile(mailed, data, 0o600))
	if summary, got := look(t, mailed); !summary.Sound() || summary.Traced || got[mailed].Entries != files[log].Entries {
		t.Errorf("a copy of %+v: %+v", files[log], got)
	}
	flip(t, mailed, 0, mailed)
	flip(t, mailed, 4*len(data), mailed)

	renamed := filepath.Join(filepath.Dir(log), "000999.log")
	testkit.Must(t, os.Rename(log, renamed))
	if summary, got := look(t, dir); summary.Sound() || !strings.Contains(got[renamed].Detail, "moved or renamed") {
		t.Errorf("under another name: %+v", got[renamed])
	}
}

func TestASnapshotIsCheckedAndNeeded(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	running, dir := t.TempDir(), ""
	withCluster(t, running, func(ctx context.Context, c *client.Client) {
		testkit.Must(t, c.CreateTable(ctx, "t", table.Schema{}))
		for cut := false; !cut; time.Sleep(100 * time.Millisecond) { // until the log has lost its first entry
			testkit.Must(t, ctx.Err())
			cut = true
			lookWith(t, &inspect.Inspection{OnEntry: func(e inspect.Entry) { cut = cut && !strings.HasPrefix(e.Text, "entry 1,") }}, running+"/lock/raft.log")
		}
		dir = crash(t, running)
	})
	snapshot := dir + "/lock/raft.snapshot"
	if summary, files := look(t, dir); !summary.Traced || summary.Tablets != 3 || files[snapshot].Entries == 0 {
		t.Errorf("got %+v\n%+v", summary, files)
	}
	flip(t, snapshot, 200, dir)
	testkit.Must(t, os.Remove(snapshot))
	if summary, files := look(t, dir); summary.Sound() || files[snapshot].Verdict != inspect.Missing {
		t.Errorf("without it: %+v\n%+v", summary, files)
	}
}

func TestWhatIsNotKilnsNeverPasses(t *testing.T) {
	dir := t.TempDir()
	testkit.Must(t, os.WriteFile(dir+"/notes", []byte("a line of text that is long enough\n"), 0o600))
	testkit.Must(t, os.Symlink(dir, dir+"/loop"))
	for path, want := range map[string]inspect.Verdict{dir: inspect.Skipped, dir + "/notes": inspect.Unknown} {
		if summary, files := look(t, path); summary.Sound() || len(files) != 1 || files[dir+"/notes"].Verdict != want {
			t.Errorf("%s: %+v", path, files)
		}
	}
}
