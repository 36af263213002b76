package master

import (
	"fmt"
	"testing"

	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
)

// Servers 1 and 2 live, 3 is dead, and 101 came after the first census.
func TestGarbage(t *testing.T) {
	tablet := func(owner, redo uint64, files ...string) []*pb.Tablet {
		contents := &pb.Contents{Redo: &pb.RedoPoint{Server: redo}}
		for _, name := range files {
			contents.Files = append(contents.Files, &pb.SSTable{Name: name})
		}
		return []*pb.Tablet{{Owner: &pb.Server{Id: owner}, Contents: contents}}
	}
	const all = "{[sstables/1/a sstables/3/b] [sstables/3] [logs/3]}"
	for why, c := range map[string]struct {
		spoil func(*mark)
		want  string
	}{
		"nothing is needed":            {func(*mark) {}, all},
		"a tablet names the files":     {func(k *mark) { k.tablets = tablet(2, 2, "sstables/1/a", "sstables/3/b") }, "{[] [] [logs/3]}"},
		"a file is being written":      {func(k *mark) { k.before.byID[1].status.Files = []string{"sstables/1/a"} }, "{[sstables/3/b] [sstables/3] [logs/3]}"},
		"a read has taken one up":      {func(k *mark) { k.after.byID[2].status.Files = []string{"sstables/3/b"} }, "{[sstables/1/a] [] [logs/3]}"},
		"a zombie may still commit":    {func(k *mark) { k.tablets = tablet(3, 0) }, "{[sstables/1/a] [] []}"},
		"an heir has yet to replay it": {func(k *mark) { k.tablets = tablet(2, 3) }, "{[sstables/1/a sstables/3/b] [sstables/3] []}"},
	} {
		k := mark{sstables: map[uint64][]string{1: {"a"}, 3: {"b"}, 101: {"c"}}, logs: []uint64{1, 2, 3, 101}, marks: []uint64{1, 2, 3, 101}}
		for _, server := range k.marks {
			k.markCopies = append(k.markCopies, lock.File{Path: metadata.DirOf(metadata.MarksDir, server)})
		}
		k.before, _ = scene(2)
		k.after, _ = scene(2)
		c.spoil(&k)
		g := k.garbage()
		if got := fmt.Sprintf("{%v %v %v}", g.sstables, g.dirs, g.logs); got != c.want {
			t.Errorf("%s: the garbage is %s, want %s", why, got, c.want)
		}
		if n := len(g.logs); len(g.marks) != n || len(g.markCopies) != n || n > 0 && (g.marks[0] != "durable/3" || g.markCopies[0].Path != "/watermarks/3") {
			t.Errorf("%s: the logs %v go with the watermarks %v and %v", why, g.logs, g.marks, g.markCopies)
		}
	}
}
