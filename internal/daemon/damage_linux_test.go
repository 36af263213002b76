package daemon_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/daemon"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/spell"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/internal/wal"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/host"
	"github.com/kilnsim/kiln/table"
)

const sector = 4096

// harms are what can befall a file. Each is given a copy of its bytes and those of a file of the
// same kind, and returns nil to lose the file.
var harms = map[string]func(data, other []byte) []byte{
	"lost":         func(_, _ []byte) []byte { return nil },
	"emptied":      func(data, _ []byte) []byte { return data[:0] },
	"cut to 75%":   func(data, _ []byte) []byte { return data[:len(data)*3/4] },
	"cut in half":  func(data, _ []byte) []byte { return data[:len(data)/2] },
	"end zeroed":   func(data, _ []byte) []byte { clear(data[max(len(data)-sector, 0):]); return data },
	"start zeroed": func(data, _ []byte) []byte { clear(data[:min(len(data), sector)]); return data },
	"a byte changed": func(data, _ []byte) []byte {
		if len(data) > 0 {
			data[len(data)/2] ^= 0x5a
		}
		return data
	},
	"bits flipped": func(data, _ []byte) []byte {
		for i := range min(len(data), 3) {
			data[len(data)-1-i*len(data)/3] ^= 0x40
		}
		return data
	},
	"misdirected write": func(data, other []byte) []byte {
		copy(data, other[:min(len(other), sector)])
		return data
	},
}

// A killedDev is the files of a kilnd dev that was killed, and what had been written to it.
type killedDev struct {
	dir   string
	flags []string
	rows  map[string]map[string]string // by table and key
	kinds map[string]string            // a file of each kind, by its path in dir
}

var damageSchema = table.Schema{Families: []table.Family{{Name: "f"}}}

func (c *killedDev) write(ctx context.Context, t *testing.T, to *client.Client, name string, from, count int) {
	if c.rows[name] == nil {
		c.rows[name] = map[string]string{}
	}
	for i := from; i < from+count; i++ {
		key, noise := fmt.Sprintf("%c%03d", 'a'+i%26, i), make([]byte, 100)
		_, _ = rand.NewChaCha8([32]byte{byte(i), byte(i >> 8), name[0]}).Read(noise)
		testkit.Must(t, to.Table(name).Apply(ctx, key, table.Set("f", "q", noise)))
		c.rows[name][key] = string(noise)
	}
}

// killAfterIdling leaves rows and METADATA in SSTables, in an earlier log file and in the
// newest, in which a table was also made.
func killAfterIdling(t *testing.T) (_ *killedDev, serverID uint64) {
	ctx, settings := patiently(t), filepath.Join(t.TempDir(), "settings.yaml")
	testkit.Must(t, os.WriteFile(settings, []byte("{log_file_size: 24KiB, block_size: 1KiB, lock_snapshot_entries: 16, collect_interval: 1h}"), 0o600))
	c := &killedDev{dir: t.TempDir(), flags: []string{"--settings", settings}, rows: map[string]map[string]string{}, kinds: map[string]string{}}
	dev, _ := startDev(t, c.dir, c.flags...)
	native := devClient(t, c.dir)
	testkit.Must(t, native.CreateTable(ctx, "old", damageSchema, "m"))
	c.write(ctx, t, native, "old", 0, 260)
	dev.kill()

	dev, _ = startDev(t, c.dir, c.flags...)
	native = devClient(t, c.dir)
	testkit.Must(t, errors.Join(native.Table("old").Flush(ctx), native.Table(metadata.MetadataName).Flush(ctx), native.Table(metadata.RootName).Flush(ctx)))
	eventually(t, "a snapshot", func() bool { _, err := os.Stat(filepath.Join(c.dir, "lock", "raft.snapshot")); return err == nil })
	c.write(ctx, t, native, "old", 260, 180)
	testkit.Must(t, native.CreateTable(ctx, "new", damageSchema))
	c.write(ctx, t, native, "new", 0, 60)
	tablets := map[string][]*pb.Tablet{}
	for _, name := range []string{metadata.RootName, metadata.MetadataName} {
		var err error
		tablets[name], err = metadata.ParseTablets(native.Table(name).Scan(ctx, table.Range{}, client.Where(metadata.States())))
		testkit.Must(t, err)
	}
	time.Sleep(2 * time.Second)
	dev.kill()
	testkit.Must(t, os.Remove(filepath.Join(c.dir, daemon.DevFile)))

	holder := tablets[metadata.RootName][0]
	user := tablets[metadata.MetadataName][slices.IndexFunc(tablets[metadata.MetadataName], func(t *pb.Tablet) bool { return t.TableName == "old" })]
	server := fmt.Sprint(holder.Owner.Id)
	c.kinds["user's SSTable"], c.kinds["METADATA's SSTable"] = "store/"+user.Contents.Files[0].Name, "store/"+holder.Contents.Files[0].Name
	for kind, pattern := range map[string]string{
		"earlier log file": "store/logs/" + server + "/000001.log",
		"fence":            "store/logs/" + server + "/LIVE", "log's watermark": "store/durable/" + server + "/*-*", "spare states": "store/durable/" + server + "/*.states",
		"lock service's watermark": "store/durable/lock/*", "stamp": "store/FORMAT", "identity": "store/identity/*",
		"Raft log": "lock/raft.log", "Raft snapshot": "lock/raft.snapshot", "Raft log's watermark": "lock/durable/*",
	} {
		c.kinds[kind] = strings.TrimPrefix(glob(t, filepath.Join(c.dir, pattern))[0], c.dir+"/")
	}
	if logs := glob(t, filepath.Join(c.dir, "store/logs", server, "*.log")); len(logs) < 2 {
		t.Fatalf("the log has only %q", logs)
	} else {
		c.kinds["newest log file"] = strings.TrimPrefix(logs[len(logs)-1], c.dir+"/")
	}
	c.kinds["root's SSTable"] = "store/" + rootOf(t, c.dir).Contents.Files[0].Name
	return c, holder.Owner.Id
}

func rootOf(t *testing.T, dir string) *pb.Tablet {
	disk, err := host.Dir(filepath.Join(dir, "lock"))
	testkit.Must(t, err)
	found, err := lock.Salvage(disk)
	testkit.Must(t, err)
	root, err := metadata.ParseTablet(found.Files[slices.IndexFunc(found.Files, func(f lock.File) bool { return f.Path == metadata.RootFile })].Data)
	testkit.Must(t, err)
	return root
}

// sorted returns a copy in which a recovery has sorted the log, and died before it opened a tablet.
func (c *killedDev) sorted(t *testing.T, server uint64) *killedDev {
	sorted := &killedDev{dir: c.copy(t), flags: c.flags, rows: c.rows, kinds: map[string]string{}}
	shared, err := host.Dir(filepath.Join(sorted.dir, "store"))
	testkit.Must(t, err)
	store := nodes.DirStore(shared)
	testkit.Must(t, wal.Fence(store, server))
	index, err := wal.NewRecovery(store, nil).Sort(server, 1)
	testkit.Must(t, err)
	log := fmt.Sprint("store/logs/", server)
	sorted.kinds["END"], sorted.kinds["index"], sorted.kinds["sorted copy"] = log+"/END", log+"/000001.index", "store/"+index.Copy
	return sorted
}

func (c *killedDev) copy(t *testing.T) string {
	dir := t.TempDir()
	testkit.Must(t, os.CopyFS(dir, os.DirFS(c.dir)))
	return dir
}

// sibling returns the bytes of another file, of the same kind if there is one.
func (c *killedDev) sibling(t *testing.T, name string) []byte {
	others, _ := filepath.Glob(filepath.Join(c.dir, "store/*/*/*"+path.Ext(name)))
	others = append(slices.DeleteFunc(others, func(other string) bool { return path.Ext(name) == "" || strings.HasSuffix(other, name) }), glob(t, c.dir+"/store/logs/*/*.log")[0])
	data, err := os.ReadFile(others[0])
	testkit.Must(t, err)
	return data
}

// read starts a kilnd dev, and kills it. It returns the rows that it could read, and all
// that it said of damage. A start that neither serves nor ends is a failure.
func (c *killedDev) read(t *testing.T, dir string) (rows map[string]map[string]string, reported string) {
	dev := launch(t, append([]string{"dev", "--dir", dir, "--listen", "127.0.0.1:0"}, c.flags...)...)
	defer dev.kill()
	eventually(t, "kilnd dev to be ready, or to end", func() bool { return readyLine.MatchString(dev.String()) || !dev.running() })
	if !readyLine.MatchString(dev.String()) {
		if dev.exit(t) != 1 {
			t.Fatal("kilnd dev ended, but not with the status 1")
		}
		return nil, dev.String()
	}
	native, rows := devClient(t, dir), map[string]map[string]string{}
	for name := range c.rows {
		rows[name] = map[string]string{}
		for row, err := range native.Table(name).Scan(patiently(t), table.Range{}) {
			if errors.Is(err, client.ErrCorrupt) {
				reported += err.Error()
			} else if !errors.Is(err, client.ErrNotFound) {
				testkit.Must(t, err)
				value, _ := row.Latest("f", "q")
				rows[name][row.Key] = string(value)
			}
		}
		if reported == "" && len(rows[name]) > 0 {
			testkit.Must(t, native.Table(name).Apply(patiently(t), "it takes writes", table.DeleteRow()))
		}
	}
	return rows, reported
}

func (c *killedDev) isWhole(rows map[string]map[string]string) bool {
	return maps.EqualFunc(rows, c.rows, maps.Equal)
}

// A repairReport is what "kilnd repair --json" prints.
type repairReport struct {
	Damage []struct{ File string }
	Losses []struct{ Table, Start, End, What string }
}

func runRepair(t *testing.T, dir string, flags ...string) (report repairReport, status int) {
	p := launch(t, append([]string{"repair", "--json", "--dir", dir}, flags...)...)
	status = p.exit(t)
	testkit.Must(t, json.NewDecoder(strings.NewReader(p.String())).Decode(&report))
	return report, status
}

func (r repairReport) admits(t *testing.T, name, key string) bool {
	for _, loss := range r.Losses {
		start, startErr := spell.Parse(loss.Start)
		end, endErr := spell.Parse(loss.End)
		if testkit.Must(t, errors.Join(startErr, endErr)); loss.Table == name && (table.Range{Start: start, End: end}).Contains(key) {
			return true
		}
	}
	return false
}

func filesIn(t *testing.T, dir string) map[string][]byte {
	files := map[string][]byte{}
	testkit.Must(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() {
			files[name], err = os.ReadFile(filepath.Join(dir, name))
		}
		return err
	}))
	return files
}

// repair returns how many rows were lost, after it has checked that each of those was owned up to.
func (c *killedDev) repair(t *testing.T, dir, harmed string) (lost int) {
	before := filesIn(t, dir)
	shown, status := runRepair(t, dir)
	if status != min(len(shown.Damage), 1) || !maps.EqualFunc(before, filesIn(t, dir), bytes.Equal) {
		t.Fatalf("without --apply the status is %d for %+v, or files have changed", status, shown)
	}
	report, status := runRepair(t, dir, "--apply")
	if status != 0 || !reflect.DeepEqual(report, shown) {
		t.Fatalf("it showed %+v, and did %+v with the status %d", shown, report, status)
	}
	if remains := before[harmed]; len(report.Damage) > 0 && len(remains) > 0 && !slices.ContainsFunc(slices.Collect(maps.Keys(filesIn(t, dir))), func(name string) bool {
		kept, _ := os.ReadFile(filepath.Join(dir, name))
		return strings.Contains(name, "/damaged/") && bytes.Equal(kept, remains)
	}) {
		t.Errorf("%s was not set aside", harmed)
	}
	if again, status := runRepair(t, dir); status != 0 {
		t.Errorf("a second repair finds %+v", again)
	}
	rows, reported := c.read(t, dir)
	if reported != "" {
		t.Fatalf("after the repair: %s", reported)
	}
	for name, written := range c.rows {
		for key, value := range rows[name] {
			if written[key] != value {
				t.Errorf("row %s of %s has a value that was never written", key, name)
			}
		}
		for key := range written {
			if _, found := rows[name][key]; !found {
				if lost++; !report.admits(t, name, key) {
					t.Fatalf("row %s of %s is lost, but the repair said only %+v", key, name, report)
				}
			}
		}
	}
	return lost
}

// mostLost is how many of the 500 rows a repair may lose, where that is not all that the file held.
func mostLost(kind, harm string) int {
	holdsRows := kind == "user's SSTable" || strings.HasSuffix(kind, "log file")
	switch {
	case !holdsRows:
		return 0
	case harm == "a byte changed" || harm == "bits flipped":
		return 20 // two blocks
	case harm == "lost" || harm == "emptied":
		return 180
	}
	return 100
}

func (c *killedDev) suffer(t *testing.T, kind, harm string) {
	name := c.kinds[kind]
	original, err := os.ReadFile(filepath.Join(c.dir, name))
	testkit.Must(t, err)
	damaged := harms[harm](append([]byte{}, original...), c.sibling(t, name))
	if damaged != nil && bytes.Equal(damaged, original) {
		return // an empty file can only be lost
	}
	dir := c.copy(t)
	if damaged == nil {
		testkit.Must(t, os.Remove(filepath.Join(dir, name)))
	} else {
		testkit.Must(t, os.WriteFile(filepath.Join(dir, name), damaged, 0o600))
	}
	rows, reported := c.read(t, dir)
	if c.isWhole(rows) && reported == "" {
		t.Log("whole")
		return
	} else if !strings.Contains(reported, path.Base(name)) {
		t.Fatalf("rows are lost, and all that was said is %q", reported)
	}

	repaired := (&killedDev{dir: dir}).copy(t)
	testkit.Must(t, os.WriteFile(filepath.Join(dir, name), original, 0o600))
	if rows, reported := c.read(t, dir); !c.isWhole(rows) || reported != "" {
		t.Errorf("with the file put back it is not whole: %q", reported)
	}
	lost := c.repair(t, repaired, name)
	if t.Logf("reported; the repair lost %d rows", lost); lost > mostLost(kind, harm) {
		t.Errorf("that is more than %d", mostLost(kind, harm))
	}
}

// Without KILN_THOROUGH, each kind of file suffers a third of the harms.
func TestEachHarmToEachFileEndsWholeOrReported(t *testing.T) {
	t.Parallel()
	killed, server := killAfterIdling(t)
	cases := 0
	for _, c := range []*killedDev{killed, killed.sorted(t, server)} {
		for _, kind := range slices.Sorted(maps.Keys(c.kinds)) {
			cases++
			for _, harm := range slices.Sorted(maps.Keys(harms)) {
				if cases++; cases%testkit.Depth(3, 1) == 0 {
					t.Run(kind+" "+harm, func(t *testing.T) {
						t.Parallel()
						c.suffer(t, kind, harm)
					})
				}
			}
		}
	}
}

// Each half is sound in itself, and only the other can tell that it is old.
func TestHalfOfAClusterRestoredFromAnOldCopyIsReported(t *testing.T) {
	t.Parallel()
	ctx, c := patiently(t), &killedDev{dir: t.TempDir(), rows: map[string]map[string]string{}}
	dev, _ := startDev(t, c.dir)
	native := devClient(t, c.dir)
	testkit.Must(t, native.CreateTable(ctx, "old", damageSchema))
	c.write(ctx, t, native, "old", 0, 10)
	time.Sleep(2 * time.Second)
	old := c.copy(t)
	testkit.Must(t, native.CreateTable(ctx, "new", damageSchema))
	c.write(ctx, t, native, "new", 0, 10)
	time.Sleep(2 * time.Second)
	dev.kill()

	for _, half := range []struct {
		name, report string
		old          bool
		lost         int
	}{{"lock", "the lock service has lost changes", true, 0}, {"store", "000001.log", true, 10}, {"lock", "the lock service is new", false, 0}} {
		dir := c.copy(t)
		if testkit.Must(t, os.RemoveAll(filepath.Join(dir, half.name))); half.old {
			testkit.Must(t, os.CopyFS(filepath.Join(dir, half.name), os.DirFS(filepath.Join(old, half.name))))
		}
		if _, reported := c.read(t, dir); !strings.Contains(reported, half.report) {
			t.Errorf("%+v: all that was said is %q", half, reported)
		}
		if lost := c.repair(t, dir, ""); lost != half.lost {
			t.Errorf("%+v: the repair lost %d rows", half, lost)
		}
	}
}

func TestRepairRefusesARunningClusterAndTheWrongStore(t *testing.T) {
	t.Parallel()
	dir, other := t.TempDir(), t.TempDir()
	dev, _ := startDev(t, dir)
	refuses(t, 1, "in use by another kilnd", "repair", "--apply", "--dir", dir)
	refuses(t, 1, "stop every node first", "repair", "--apply", "--config", filepath.Join(dir, daemon.DevFile))
	dev.kill()
	dev, _ = startDev(t, other)
	dev.kill()
	testkit.Must(t, errors.Join(os.RemoveAll(dir+"/store"), os.Mkdir(dir+"/store", 0o700)))
	refuses(t, 1, "is it mounted", "repair", "--apply", "--dir", dir)
	testkit.Must(t, os.CopyFS(dir+"/store", os.DirFS(other+"/store")))
	refuses(t, 1, "is another cluster's", "repair", "--apply", "--dir", dir)
}

// Data of format 1 has no watermarks and no spare states.
func TestReleasedDataWithItsLockServiceDamaged(t *testing.T) {
	t.Parallel()
	const golden = "../../testdata/format-1"
	want, err := os.ReadFile(golden + "/contents.txt")
	testkit.Must(t, err)
	for name, report := range map[string]string{"lock": "the lock service is new", "lock/raft.snapshot": "raft.snapshot"} {
		dir := copyOf(t, golden)
		testkit.Must(t, os.RemoveAll(filepath.Join(dir, name)))
		refuses(t, 1, report, "dev", "--dir", dir, "--listen", "127.0.0.1:0")
		if report, status := runRepair(t, dir, "--apply"); status != 0 || len(report.Losses) == 0 {
			t.Fatalf("%s: the repair said %+v, with the status %d", name, report, status)
		}
		startDev(t, dir)
		got, err := contents(patiently(t), devClient(t, dir))
		testkit.Must(t, err)
		for line := range strings.Lines(string(want)) {
			if strings.HasPrefix(line, `"`) && !strings.Contains(got, line) {
				t.Fatalf("%s: the cell %s is lost", name, line)
			}
		}
	}
}

// Without watermarks only the servers' ids show the loss, and a start would raise the index past them.
func TestLockServiceThatLostARestartIsRefusedWithoutWatermarks(t *testing.T) {
	t.Parallel()
	c := &killedDev{dir: t.TempDir()}
	dev, _ := startDev(t, c.dir)
	dev.kill()
	old := c.copy(t)
	dev, _ = startDev(t, c.dir)
	dev.kill()
	testkit.Must(t, errors.Join(os.RemoveAll(c.dir+"/store/durable"), os.RemoveAll(c.dir+"/lock"), os.Rename(old+"/lock", c.dir+"/lock")))
	for range 3 {
		refuses(t, 1, "the lock service has lost changes", "dev", "--dir", c.dir, "--listen", "127.0.0.1:0")
	}
	refuses(t, 1, "the lock service has lost changes", "inspect", "--dir", c.dir)
}

func TestRepairDoesNotBringBackWhatWasDropped(t *testing.T) {
	t.Parallel()
	ctx, dir := patiently(t), t.TempDir()
	dev, _ := startDev(t, dir)
	c, two := devClient(t, dir), table.Schema{Families: []table.Family{{Name: "f"}, {Name: "secret"}}}
	for _, name := range []string{"kept", "dropped"} {
		testkit.Must(t, c.CreateTable(ctx, name, two))
		testkit.Must(t, c.Table(name).Apply(ctx, "row", table.Set("f", "q", nil), table.Set("secret", "q", nil)))
	}
	log := glob(t, dir+"/store/logs/*/*.log")[0]
	before, err := os.Stat(log)
	testkit.Must(t, errors.Join(err, c.Table("dropped").Delete(ctx), c.Table("kept").DropFamily(ctx, "secret")))
	time.Sleep(2 * time.Second)
	dev.kill()
	testkit.Must(t, errors.Join(os.Truncate(log, before.Size()), os.Remove(glob(t, dir+"/store/durable/*/*.states")[0])))
	refuses(t, 1, "the log's watermark", "inspect", log)
	if report, status := runRepair(t, dir, "--apply"); status != 0 {
		t.Fatalf("the repair said %+v", report)
	}
	startDev(t, dir)
	if got, err := contents(ctx, devClient(t, dir)); err != nil || !strings.Contains(got, `"row" f:q`) || strings.Contains(got, "secret") || strings.Contains(got, "dropped") {
		t.Errorf("the cluster has %q, %v", got, err)
	}
}
