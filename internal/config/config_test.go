package config

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/testkit"
)

const sample = `store: /mnt/kiln
data: state
certs: ../certs
settings:
  lease: 5s
  block_cache: 1GiB
nodes:
  - {name: lock-1, role: lock, address: "a:1", raft_address: "a:2"}
  - {name: master-1, role: master, address: "a:3", http: "a:4"}
  - {name: tablet-1, role: tablet, address: "b:1", bind: 0.0.0.0}
  - {name: tablet-2, role: tablet, address: "[::1]:1"}
  - {name: gateway-1, role: gateway, address: "c:1"}
`

const bucket = `{endpoint: "https://s3.test", bucket: b, prefix: p, region: r, credentials: keys}`

func TestEveryKeyIsRead(t *testing.T) {
	f, err := parse("f", "/etc/kiln", strings.Replace(sample, "/mnt/kiln", bucket, 1))
	testkit.Must(t, err)
	want := &File{
		Store: Store{Endpoint: "https://s3.test", Bucket: "b", Prefix: "p", Region: "r", Credentials: "/etc/kiln/keys"},
		Data:  "/etc/kiln/state", Certs: "/etc/certs",
		Nodes: []Node{
			{Member: cluster.Member{Name: "lock-1", Role: cluster.Lock, Address: "a:1", RaftAddress: "a:2"}},
			{Member: cluster.Member{Name: "master-1", Role: cluster.Master, Address: "a:3"}, HTTP: "a:4"},
			{Member: cluster.Member{Name: "tablet-1", Role: cluster.Tablet, Address: "b:1"}, Bind: "0.0.0.0"},
			{Member: cluster.Member{Name: "tablet-2", Role: cluster.Tablet, Address: "[::1]:1"}},
			{Member: cluster.Member{Name: "gateway-1", Role: Gateway, Address: "c:1"}},
		},
	}
	want.Settings.Lease, want.Settings.Storage.BlockCache = 5*time.Second, 1<<30
	if !reflect.DeepEqual(f, want) {
		t.Errorf("got %+v\nwant %+v", f, want)
	}
}

func TestMistakesAreNamedWithTheirLine(t *testing.T) {
	for _, c := range []struct{ old, new, line, cause string }{
		{"store:", "stor:", "f:1:", `did you mean "store"`},
		{"/mnt/kiln", "s3://bucket", "f:1:", "is a URL"},
		{"/mnt/kiln", "~/kiln", "f:1:", "not expanded"},
		{"/mnt/kiln", `{endpoint: "https://me:secret@s3.test", bucket: b}`, "f:1:", "no password"},
		{"data: state\n", "", "f:1:", "data"},
		{"5s", "5", "f:5:", "unit"},
		{"lease", "leese", "f:5:", `did you mean "lease"`},
		{`, raft_address: "a:2"`, "", "f:8:", "raft_address"},
		{"role: master", "role: mastr", "f:9:", `did you mean "master"`},
		{`"a:3"`, `"a:1"`, "f:9:", "already an address of lock-1"},
		{`"a:3"`, `"a:70000"`, "f:9:", "1 to 65535"},
		{`"a:3"`, `"0.0.0.0:3"`, "f:9:", "bind"},
		{`http: "a:4"`, `replaces: lock-1`, "f:9:", "only for a lock replica"},
		{"0.0.0.0", `"0.0.0.0:1"`, "f:10:", "no port"},
		{"tablet-2", "tablet-1", "f:11:", "two nodes are named"},
		{"tablet-2", "../x", "f:11:", "name"},
		{`role: gateway,`, `role: lock, raft_address: "c:2",`, "f:", "1, 3 or 5"},
	} {
		_, err := parse("f", "/", strings.Replace(sample, c.old, c.new, 1))
		if err == nil || !strings.HasPrefix(err.Error(), c.line) || !strings.Contains(err.Error(), c.cause) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q for %q gave %v; want %s ... %s", c.new, c.old, err, c.line, c.cause)
		}
	}
}

func TestFileSavedOnWindowsReadsTheSame(t *testing.T) {
	dir := t.TempDir()
	want, err := parse("f", dir, sample)
	testkit.Must(t, err)
	text := "\ufeff" + strings.ReplaceAll(sample, "\n", "\r\n")
	var wide []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for _, data := range [][]byte{[]byte(text), wide} {
		path := filepath.Join(dir, "cluster.yaml")
		testkit.Must(t, os.WriteFile(path, data, 0o600))
		if got, err := Load(path); !reflect.DeepEqual(got, want) {
			t.Errorf("%q gave %+v, %v", data[:8], got, err)
		}
	}
}

func TestNodeIsChosenByRoleAndName(t *testing.T) {
	f, err := parse("f", "/", sample)
	testkit.Must(t, err)
	for _, c := range []struct {
		role                cluster.Role
		name, want, refusal string
	}{
		{cluster.Master, "", "master-1", ""},
		{cluster.Tablet, "tablet-2", "tablet-2", ""},
		{cluster.Tablet, "", "", "choose one with --name"},
		{cluster.Tablet, "master-1", "", "is master, not tablet"},
		{cluster.Master, "mastr-1", "", `did you mean "master-1"`},
	} {
		n, err := f.Node(c.role, c.name)
		if (err == nil) != (c.refusal == "") || err == nil && n.Name != c.want || err != nil && !strings.Contains(err.Error(), c.refusal) {
			t.Errorf("%s %q gave %s, %v; want %s", c.role, c.name, n.Name, err, c.want+c.refusal)
		}
	}
}

// Whatever is accepted is written back as what it was.
func FuzzParse(f *testing.F) {
	f.Add(sample)
	f.Add(strings.Replace(sample, "/mnt/kiln", bucket, 1))
	f.Fuzz(func(t *testing.T, text string) {
		first, err := parse("f", "/base", text)
		if err != nil {
			return
		}
		if second, err := parse("f", "/other", first.Text()); !reflect.DeepEqual(first, second) {
			t.Errorf("%s\nread as %+v, %v; want %+v", first.Text(), second, err, first)
		}
	})
}
