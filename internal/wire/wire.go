// Package wire declares the messages among clients, masters and tablet servers,
// and the rules that both ends hold them to.
package wire

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/nodes/lock"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/table"
)

// The messages. Load asks a server to serve a tablet that METADATA gives to it.
const (
	Read        = mail.Method[pb.ReadRequest, pb.ReadReply]("tablet.v1.read")
	Write       = mail.Method[pb.WriteRequest, pb.WriteReply]("tablet.v1.write")
	Load        = mail.Method[pb.Tablet, pb.Done]("tablet.v1.load")
	CreateTable = mail.Method[pb.Table, pb.Done]("master.v1.create-table")
)

// A handler that returns one of these has changed nothing. After any other
// error from Write, the outcome is unknown.
const (
	// ErrNotServing says to look the tablet up again and retry.
	ErrNotServing mail.Code = "not serving"

	ErrInvalid  mail.Code = "invalid argument"
	ErrNotFound mail.Code = "not found"
	ErrExists   mail.Code = "already exists"
	ErrCorrupt  mail.Code = "damaged storage"
)

// Final reports whether err is a refusal that a retry would only meet again.
func Final(err error) bool {
	code, _ := errors.AsType[mail.Code](err)
	return code == ErrInvalid || code == ErrNotFound || code == ErrExists || code == ErrCorrupt
}

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...))
}

// ValidateRowKey checks a row key for the given table.
func ValidateRowKey(tableID uint64, size int) error {
	limit := table.MaxRowKeySize
	if tableID < metadata.FirstUserID {
		limit += metadata.KeyOverhead
	}
	if size == 0 || size > limit {
		return invalid("a row key has %d bytes, not 1 to %d", size, limit)
	}
	return nil
}

// ValidateWrite checks req against the table it is for.
func ValidateWrite(t *pb.Table, req *pb.WriteRequest) error {
	if err := ValidateRowKey(t.Id, len(req.Row)); err != nil {
		return err
	}
	if size := proto.Size(req); size > table.MaxWriteSize {
		return invalid("a write of %d bytes is over the limit of %d", size, table.MaxWriteSize)
	}
	if req.Increment != nil {
		if req.Condition != nil || len(req.Mutations) > 0 {
			return invalid("an increment stands alone")
		}
		return validateColumn(t, req.Increment.Family, req.Increment.Qualifier)
	}
	if n := len(req.Mutations); n == 0 || n > table.MaxMutations {
		return invalid("a write has %d mutations, not 1 to %d", n, table.MaxMutations)
	}
	for i, m := range req.Mutations {
		if err := validateMutation(t, m); err != nil {
			return fmt.Errorf("mutation %d: %w", i, err)
		}
	}
	if c := req.Condition; c != nil {
		return validateColumn(t, c.Family, c.Qualifier)
	}
	return nil
}

func validateMutation(t *pb.Table, m *pb.Mutation) error {
	switch m.Kind {
	case pb.Mutation_KIND_SET:
		if m.Timestamp < int64(table.ServerTime) {
			return invalid("the timestamp %d is negative", m.Timestamp)
		}
		return validateColumn(t, m.Family, m.Qualifier)
	case pb.Mutation_KIND_DELETE_ROW, pb.Mutation_KIND_DELETE_FAMILY, pb.Mutation_KIND_DELETE_COLUMN:
		// Ignoring a field would delete more than the caller had in mind.
		row := m.Kind == pb.Mutation_KIND_DELETE_ROW
		if m.Timestamp != 0 || len(m.Value) > 0 || row && m.Family != "" ||
			m.Kind != pb.Mutation_KIND_DELETE_COLUMN && len(m.Qualifier) > 0 {
			return invalid("a delete sets a field that its kind does not use")
		}
		if row {
			return nil
		}
		return validateColumn(t, m.Family, m.Qualifier)
	default:
		return invalid("unknown kind %d", m.Kind)
	}
}

func validateColumn(t *pb.Table, family string, qualifier []byte) error {
	if len(qualifier) > table.MaxQualifierSize {
		return invalid("a qualifier of %d bytes is over the limit of %d", len(qualifier), table.MaxQualifierSize)
	}
	if !slices.Contains(t.Families, family) {
		return fmt.Errorf("family %.80q of table %s: %w", family, t.Name, ErrNotFound)
	}
	return nil
}

// ValidateTable checks a table that is to be created.
func ValidateTable(t *pb.Table) error {
	schema := table.Schema{Compression: table.Compression(min(t.Compression, 255))}
	for _, f := range t.Families {
		schema.Families = append(schema.Families, table.Family{Name: f})
	}
	if err := errors.Join(table.ValidateName(t.Name), schema.Validate()); err != nil {
		return invalid("%v", err)
	}
	if t.Format != metadata.Format || t.Id < metadata.FirstUserID || t.Ready {
		return invalid("not a new table of format %d", metadata.Format)
	}
	for i, split := range t.Splits {
		if err := ValidateRowKey(t.Id, len(split)); err != nil {
			return fmt.Errorf("split %d: %w", i, err)
		}
		if i > 0 && bytes.Compare(t.Splits[i-1], split) >= 0 {
			return invalid("split %d is not after the one before it", i)
		}
	}
	if size := proto.Size(t); size > lock.MaxFileSize {
		return invalid("the schema and splits take %d bytes, over the limit of %d", size, lock.MaxFileSize)
	}
	return nil
}
