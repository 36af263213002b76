package lock

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/lock/internal/lockpb"
	"github.com/kilnsim/kiln/internal/lock/internal/raftstore"
	"github.com/kilnsim/kiln/nodes"
)

// Inspect reads a stopped replica's disk, and changes nothing. It returns the files of the
// service after the last entry there, which may not have been committed, and that entry's index.
//
// It calls visit with a line of text for each file in the snapshot and each entry of the
// log, even if it goes on to find that one of those two is missing.
func Inspect(disk nodes.Opener, visit func(line string)) (files []File, index uint64, _ error) {
	snapshot, entries, damage := raftstore.Read(disk)
	s := newState()
	if snapshot != nil {
		var saved lockpb.State
		if err := proto.Unmarshal(snapshot.State, &saved); err != nil {
			return nil, 0, fmt.Errorf("decoding the snapshot: %w", err)
		}
		s, index = importState(&saved), snapshot.Index
		for _, f := range saved.Files {
			visit(fmt.Sprintf("snapshot at %d: %q, version %d, %d bytes", index, f.Path, f.Version, len(f.Data)))
		}
	}
	for _, e := range entries {
		what := strings.ToLower(strings.TrimPrefix(raft.LogType(e.Type).String(), "Log"))
		if raft.LogType(e.Type) == raft.LogCommand {
			var c lockpb.Command
			if err := proto.Unmarshal(e.Data, &c); err != nil {
				return nil, 0, cmp.Or(damage, fmt.Errorf("decoding entry %d: %w", e.Index, err))
			}
			if what = describe(&c); damage == nil && e.Index > index {
				s.apply(e.Index, &c)
			}
		}
		visit(fmt.Sprintf("entry %d, term %d: %s", e.Index, e.Term, what))
		index = max(index, e.Index)
	}
	if damage != nil {
		return nil, 0, damage
	}
	for _, f := range s.export().Files {
		files = append(files, fileOf(f))
	}
	return files, index, nil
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
