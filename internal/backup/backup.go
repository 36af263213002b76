// Package backup reads the records of backups, and asks the master to change them. It is
// the part that users' clients, exports and imports have in common.
package backup

import (
	"context"
	"errors"
	"fmt"

	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
)

// A Record is a backup's file in the lock service. Backup is nil if there is no such file.
type Record struct {
	*pb.Backup
	FileVersion uint64
	asOf        uint64 // the index of the lock service at which it was read
}

// Exists reports whether there is a backup, and it has not been deleted.
func (r Record) Exists() bool { return r.Backup != nil && !r.Deleted }

// IsReady reports whether the backup has been taken.
func (r Record) IsReady() bool { return r.GetStage() == pb.Backup_STAGE_READY }

func parse(f lock.File) (Record, error) {
	b, err := metadata.ParseBackup(f.Data)
	if err != nil {
		return Record{}, fmt.Errorf("%w: %s: %w", wire.ErrCorrupt, f.Path, err)
	}
	return Record{Backup: b, FileVersion: f.Version}, nil
}

// Read returns the record of that name, which may be of a deleted backup or of none.
func Read(ctx context.Context, locks *lock.Client, name string) (r Record, _ error) {
	if err := table.ValidateName(name); err != nil {
		return r, wire.Invalid("%v", err)
	}
	file, index, err := locks.Read(ctx, metadata.BackupFile(name))
	if err == nil {
		r, err = parse(file)
	} else if errors.Is(err, lock.ErrNotFound) {
		err = nil
	}
	r.asOf = index
	return r, err
}

// Get is [Read] for a backup that must exist.
func Get(ctx context.Context, locks *lock.Client, name string) (Record, error) {
	r, err := Read(ctx, locks, name)
	if err == nil && !r.Exists() {
		return Record{}, wire.ErrNoBackup
	}
	return r, err
}

// List returns all the records in order of name, including those of deleted backups.
func List(ctx context.Context, locks *lock.Client) ([]Record, error) {
	files, _, err := locks.List(ctx, metadata.BackupsDir)
	if err != nil && !errors.Is(err, lock.ErrNotFound) {
		return nil, err
	}
	records := make([]Record, len(files))
	for i, f := range files {
		if records[i], err = parse(f); err != nil {
			return nil, err
		}
	}
	return records, nil
}

// Await returns a backup once it is ready.
func Await(ctx context.Context, locks *lock.Client, r Record) (Record, error) {
	for id, name := r.Id, r.Name; !r.IsReady(); {
		err := locks.Watch(ctx, metadata.BackupFile(name), r.asOf)
		if err == nil {
			r, err = Read(ctx, locks, name)
		}
		if err != nil {
			return Record{}, err
		}
		if !r.Exists() || r.Id != id {
			return Record{}, errUnfinished
		}
	}
	return r, nil
}

var errUnfinished = fmt.Errorf("%w: before the backup was ready it expired or was deleted, or its table was", wire.ErrNoBackup)
