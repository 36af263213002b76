// Package metadata says where the cluster keeps what it knows about itself.
//
// Tablets are found in three steps. A file in the lock service describes the root
// tablet; the root tablet's rows describe the tablets of METADATA; and METADATA's
// rows describe all the others.
package metadata

import (
	"encoding/binary"
	"fmt"
	"iter"
	"math"
	"math/rand/v2"
	"sort"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/table"
)

// Paths in the lock service.
const (
	MasterLock = "/master"     // holds the master's address
	ServersDir = "/servers"    // a lock for each tablet server, holding its address
	TablesDir  = "/tables"     // a pb.Table for each user table
	RootFile   = "/root"       // the root tablet's pb.Tablet
	StoreFile  = "/store"      // the name of a file in IdentityDir, which no other store has
	MarksDir   = "/watermarks" // a copy of the watermark of each server's log, as text
)

// TableFile is the path of a user table's pb.Table.
func TableFile(name string) string { return TablesDir + "/" + name }

// Format is the version of pb.Table and pb.Tablet that this build reads and writes.
const Format = 1

// A tablet's row has its pb.Tablet in one cell, always at timestamp 0. Its last few
// events are the versions of another column, whose qualifier is empty.
const (
	Family    = "tablet"
	Qualifier = "state"

	EventFamily = "events"
	MaxEvents   = 16
)

// The system tables. No user table can have their names or ids.
const (
	RootName     = ".root"
	MetadataName = ".metadata"
	RootID       = 1
	MetadataID   = 2
	FirstUserID  = 3
)

// NewTableID returns a random id for a user's table.
func NewTableID() uint64 { return FirstUserID + rand.Uint64N(math.MaxUint64-FirstUserID) }

// SystemTable returns the system table of that name, or nil.
func SystemTable(name string) *pb.Table {
	t := &pb.Table{Format: Format, Name: name, Ready: true, Schema: &pb.Schema{Families: []*pb.Schema_Family{
		{Name: Family}, {Name: EventFamily, Retention: &pb.Schema_Retention{MaxVersions: MaxEvents}},
	}}}
	switch name {
	case RootName:
		t.Id = RootID
	case MetadataName:
		t.Id = MetadataID
	default:
		return nil
	}
	return t
}

// Parent names the table whose rows describe a table's tablets. The root has none.
func Parent(tableID uint64) string {
	if tableID == MetadataID {
		return RootName
	}
	return MetadataName
}

// A tablet's row key is its table's id (8 bytes, big-endian), then 0 and the
// tablet's end, or just 1 for the last tablet. Rows thus sort as tablets do.
const (
	bounded   = 0
	unbounded = 1
	beyond    = 2

	// KeyOverhead is how much longer than a user's row key a system table's can be.
	KeyOverhead = 2 * (8 + 1 + 1)
)

func prefix(tableID uint64, mark byte) string {
	return string(append(binary.BigEndian.AppendUint64(nil, tableID), mark))
}

// Key returns the key of the row that describes t.
func Key(t *pb.Tablet) string {
	if len(t.End) == 0 {
		return prefix(t.TableId, unbounded)
	}
	return prefix(t.TableId, bounded) + string(t.End)
}

// From returns the rows that describe a table's tablets, from the one holding row on.
func From(tableID uint64, row string) table.Range {
	return table.Range{Start: prefix(tableID, bounded) + row + "\x00", End: prefix(tableID, beyond)}
}

// FromEnd is [From] for the tablet with the last rows before end, which if empty has no bound.
func FromEnd(tableID uint64, end string) table.Range {
	return table.Range{Start: Key(&pb.Tablet{TableId: tableID, End: []byte(end)}), End: prefix(tableID, beyond)}
}

// Rows returns the range of rows that t serves.
func Rows(t *pb.Tablet) table.Range { return table.Range{Start: string(t.Start), End: string(t.End)} }

// Search returns the index of the first of some tablets, which are in order, that ends after row.
func Search(tablets []*pb.Tablet, row string) int {
	return sort.Search(len(tablets), func(i int) bool { end := tablets[i].GetEnd(); return len(end) == 0 || string(end) > row })
}

// Span returns the rows that some tablets serve together. It is an error unless they
// are of one table, and each begins where the one before ends.
func Span(tablets []*pb.Tablet) (rows table.Range, _ error) {
	for i, t := range tablets {
		if i == 0 {
			rows.Start = string(t.Start)
		} else if t.TableId != tablets[0].TableId || rows.End == "" || string(t.Start) != rows.End {
			return rows, fmt.Errorf("in table %s a tablet ends at %.80q, and the next starts at %.80q", t.TableName, rows.End, t.Start)
		}
		if rows.End = string(t.End); !Rows(t).Contains(string(t.Start)) {
			return rows, fmt.Errorf("in table %s the tablet that starts at %.80q has no rows", t.TableName, t.Start)
		}
	}
	return rows, nil
}

// Whole reports what keeps some tablets from being all of a table, with no hole or overlap.
func Whole(name string, tablets []*pb.Tablet) error {
	rows, err := Span(tablets)
	if err == nil && (len(tablets) == 0 || rows != table.Range{}) {
		err = fmt.Errorf("the %d tablets of table %s cover only the rows from %.80q to %.80q", len(tablets), name, rows.Start, rows.End)
	}
	return err
}

// ByTable groups the tablets of a scan by the ids of their tables.
func ByTable(tablets []*pb.Tablet) map[uint64][]*pb.Tablet {
	groups := map[uint64][]*pb.Tablet{}
	for _, t := range tablets {
		groups[t.TableId] = append(groups[t.TableId], t)
	}
	return groups
}

// States selects the cells of a system table that ParseTablets needs.
func States() table.Filter { return table.Column(Family, Qualifier) }

// ParseTablet decodes a tablet's state.
func ParseTablet(data []byte) (*pb.Tablet, error) {
	t := new(pb.Tablet)
	return t, parse(data, t)
}

// ParseTablets decodes the states in a scan of a system table.
func ParseTablets(rows iter.Seq2[table.Row, error]) (tablets []*pb.Tablet, _ error) {
	for row, err := range rows {
		if err != nil {
			return nil, err
		}
		data, _ := row.Latest(Family, Qualifier)
		t, err := ParseTablet(data)
		if err != nil {
			return nil, fmt.Errorf("row %q: %w", row.Key, err)
		}
		tablets = append(tablets, t)
	}
	return tablets, nil
}

// ParseTable decodes a table's file.
func ParseTable(data []byte) (*pb.Table, error) {
	t := new(pb.Table)
	return t, parse(data, t)
}

type versioned interface {
	proto.Message
	GetFormat() uint32
}

func parse(data []byte, into versioned) error {
	if err := proto.Unmarshal(data, into); err != nil {
		return fmt.Errorf("decoding a %s: %w", proto.MessageName(into), err)
	}
	if got := into.GetFormat(); got != Format {
		return fmt.Errorf("a %s has format %d; this build reads only %d", proto.MessageName(into), got, Format)
	}
	return nil
}
