package lock

import (
	"fmt"
	"strings"

	"github.com/hashicorp/raft"

	"github.com/kilnsim/kiln/internal/lock/internal/lockpb"
	"github.com/kilnsim/kiln/internal/lock/internal/raftstore"
	"github.com/kilnsim/kiln/nodes"
)

// Inspect reads a stopped replica's disk, and changes nothing. It returns the files of the
// service after the last entry there, which may not have been committed, and that entry's index.
// If the replica would not start, it returns the first damage instead. The log is checked
// against its watermark if disk has the List method of a [nodes.FS].
//
// Whatever is damaged, it calls visit with a line of text for each file in the snapshot and
// each entry of the log that can be read.
func Inspect(disk nodes.Opener, visit func(line string)) (files []File, index uint64, _ error) {
	found, err := raftstore.Read(disk)
	if err != nil {
		return nil, 0, err
	}
	if found.Empty {
		return nil, 0, raftstore.MissingLog()
	}
	saved, err := savedState(found.Snapshot)
	if err != nil {
		return nil, 0, err
	}
	for _, f := range saved.GetFiles() {
		visit(fmt.Sprintf("snapshot at %d: %q, version %d, %d bytes", found.Snapshot.Index, f.Path, f.Version, len(f.Data)))
	}
	for _, e := range found.Entries {
		c, err := commandOf(e)
		if err != nil {
			return nil, 0, err
		}
		what := strings.ToLower(strings.TrimPrefix(raft.LogType(e.Type).String(), "Log"))
		if c != nil {
			what = describe(c)
		}
		visit(fmt.Sprintf("entry %d, term %d: %s", e.Index, e.Term, what))
	}
	if len(found.Damage) > 0 {
		return nil, 0, found.Damage[0]
	}
	salvaged, err := replay(found)
	return salvaged.Files, salvaged.Index, err
}

func describe(c *lockpb.Command) string {
	what := strings.ToLower(strings.TrimPrefix(c.Op.String(), "OP_"))
	if c.Path != "" {
		what += fmt.Sprintf(" %q", c.Path)
	}
	if len(c.Data) > 0 {
		what += fmt.Sprintf(", %d bytes", len(c.Data))
	}
	if c.Session != 0 {
		what += fmt.Sprintf(", session %d", c.Session)
	}
	return what
}
