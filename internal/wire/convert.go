package wire

import (
	"slices"
	"time"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/table"
)

// ExportSchema returns the message for a schema, which must be valid.
func ExportSchema(s table.Schema) *pb.Schema {
	out := &pb.Schema{Milliseconds: s.Milliseconds, Protected: s.Protected}
	if s.Backups != (table.BackupPolicy{}) {
		out.Backups = &pb.Schema_BackupPolicy{Every: int64(s.Backups.Every), Keep: int64(s.Backups.Keep)}
	}
	for _, f := range s.Families {
		out.Families = append(out.Families, &pb.Schema_Family{
			Name: f.Name, Group: f.Group, Retention: exportRetention(f.Retention), Aggregate: string(f.Aggregate), Type: []byte(f.Type),
			Readers: f.Access.Readers, Writers: f.Access.Writers, Admins: f.Access.Admins,
		})
	}
	for _, g := range s.Groups {
		out.Groups = append(out.Groups, &pb.Schema_Group{
			Name: g.Name, BlockSize: int64(g.BlockSize), MaxFiles: int64(g.MaxFiles), InMemory: g.InMemory,
			Encoding: string(g.Encoding), LongMatch: string(g.LongMatch), Compression: string(g.Compression), Bloom: string(g.Bloom),
		})
	}
	return out
}

// ImportSchema is the inverse of [ExportSchema].
func ImportSchema(s *pb.Schema) (out table.Schema) {
	out.Milliseconds, out.Protected = s.GetMilliseconds(), s.GetProtected()
	out.Backups = ImportBackupPolicy(s)
	for _, f := range s.GetFamilies() {
		out.Families = append(out.Families, table.Family{
			Name: f.Name, Group: f.Group, Retention: importRetention(f.Retention), Aggregate: table.Aggregate(f.Aggregate), Type: string(f.Type),
			Access: table.Access{Readers: slices.Clone(f.Readers), Writers: slices.Clone(f.Writers), Admins: slices.Clone(f.Admins)},
		})
	}
	for _, g := range s.GetGroups() {
		out.Groups = append(out.Groups, table.Group{
			Name: g.Name, BlockSize: int(g.BlockSize), MaxFiles: int(g.MaxFiles), InMemory: g.InMemory,
			Encoding: table.Encoding(g.Encoding), LongMatch: table.LongMatch(g.LongMatch),
			Compression: table.Compression(g.Compression), Bloom: table.Bloom(g.Bloom),
		})
	}
	return out
}

// ImportBackupPolicy returns a schema's policy for automated backups.
func ImportBackupPolicy(s *pb.Schema) table.BackupPolicy {
	return table.BackupPolicy{Every: time.Duration(s.GetBackups().GetEvery()), Keep: time.Duration(s.GetBackups().GetKeep())}
}

func exportRetention(r table.Retention) *pb.Schema_Retention {
	return &pb.Schema_Retention{
		MaxVersions: int64(r.MaxVersions), MaxAge: int64(r.MaxAge),
		Union: each(r.Union, exportRetention), Intersection: each(r.Intersection, exportRetention),
	}
}

func importRetention(r *pb.Schema_Retention) table.Retention {
	return table.Retention{
		MaxVersions: int(r.GetMaxVersions()), MaxAge: time.Duration(r.GetMaxAge()),
		Union: each(r.GetUnion(), importRetention), Intersection: each(r.GetIntersection(), importRetention),
	}
}

// ExportMutations returns the messages for mutations.
func ExportMutations(mutations []table.Mutation) []*pb.Mutation {
	return each(mutations, func(m table.Mutation) *pb.Mutation {
		return &pb.Mutation{
			Kind: pb.Mutation_Kind(m.Kind), Family: m.Family, Qualifier: []byte(m.Qualifier),
			Timestamp: int64(m.Timestamp), Value: m.Value, Times: ExportTimes(m.Times), Inexact: m.Inexact,
		}
	})
}

// ExportUpdates returns the messages for updates.
func ExportUpdates(updates []table.Update) []*pb.WriteRequest_Update {
	return each(updates, func(u table.Update) *pb.WriteRequest_Update {
		out := &pb.WriteRequest_Update{Family: u.Family, Qualifier: []byte(u.Qualifier)}
		// One with a field of the other kind is left without a change, which is invalid.
		if u.Appends && u.Delta == 0 {
			out.Change = &pb.WriteRequest_Update_Suffix{Suffix: u.Suffix}
		} else if !u.Appends && len(u.Suffix) == 0 {
			out.Change = &pb.WriteRequest_Update_Delta{Delta: u.Delta}
		}
		return out
	})
}

// ExportFilter returns the message for a filter, unless it is past the limits.
func ExportFilter(f table.Filter) (*pb.Filter, error) {
	// Filters may share their parts, so that one is far larger than its memory.
	parts := 0
	var export func(f table.Filter, depth int) *pb.Filter
	export = func(f table.Filter, depth int) *pb.Filter {
		out := &pb.Filter{Kind: uint32(f.Kind), Text: []byte(f.Text), Times: ExportTimes(f.Times), Count: int64(f.Count), Fraction: f.Fraction}
		if f.Range != (table.Range{}) {
			out.Range = ExportRange(f.Range)
		}
		for _, part := range f.Filters {
			if parts++; depth > table.MaxDepth || parts > table.MaxFilterParts {
				break // what there is will be refused
			}
			out.Filters = append(out.Filters, export(part, depth+1))
		}
		return out
	}
	out := export(f, 1)
	return out, ValidateFilterSize(out)
}

// ExportRange returns the message for a range.
func ExportRange(r table.Range) *pb.Range {
	both, n := []byte(r.Start+r.End), len(r.Start)
	return &pb.Range{Start: both[:n:n], End: both[n:]}
}

// ImportRange is the inverse of [ExportRange].
func ImportRange(r *pb.Range) table.Range {
	return table.Range{Start: string(r.GetStart()), End: string(r.GetEnd())}
}

// ExportTimes returns the message for a range of timestamps, or nil for all time.
func ExportTimes(r table.TimeRange) *pb.TimeRange {
	if r == (table.TimeRange{}) {
		return nil
	}
	return &pb.TimeRange{Start: int64(r.Start), End: int64(r.End)}
}

// ImportTimes is the inverse of [ExportTimes].
func ImportTimes(r *pb.TimeRange) table.TimeRange {
	return table.TimeRange{Start: table.Timestamp(r.GetStart()), End: table.Timestamp(r.GetEnd())}
}

func each[From, To any](from []From, convert func(From) To) (to []To) {
	if len(from) > 0 {
		to = make([]To, len(from))
	}
	for i, item := range from {
		to[i] = convert(item)
	}
	return to
}
