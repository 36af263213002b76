package metadata

import (
	"fmt"
	"math"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/pb"
)

// BackupsDir is the directory of the lock service that has a pb.Backup for each backup.
// The first backup makes it.
const BackupsDir = "/backups"

// BackupFile is the path of a backup's pb.Backup.
func BackupFile(name string) string { return BackupsDir + "/" + name }

// BackupFormat is the version of pb.Backup that this build reads and writes.
const BackupFormat = 2

// ParseBackup decodes a backup's file.
func ParseBackup(data []byte) (*pb.Backup, error) {
	b := new(pb.Backup)
	if err := proto.Unmarshal(data, b); err != nil {
		return nil, fmt.Errorf("decoding a backup: %w", err)
	}
	switch {
	case b.Format != BackupFormat:
		return nil, fmt.Errorf("a backup has format %d; this build reads only %d", b.Format, BackupFormat)
	case b.Id < FirstUserID || b.Table == nil || b.Stage < pb.Backup_STAGE_FLUSHING || b.Stage > pb.Backup_STAGE_READY:
		return nil, fmt.Errorf("backup %.80q lacks its id, its table or its stage", b.Name)
	}
	return b, nil
}

const backupOwnerID = math.MaxUint64

// BackupOwner returns the owner of the rows of METADATA that belong to backups.
//
// No server has this id, and no master ever finds it dead. A master that predates backups
// takes the rows for those of a deleted table, and may not remove them until their owner
// has answered. So it keeps them and their files, and logs this address in every round.
func BackupOwner() *pb.Server {
	return &pb.Server{Id: backupOwnerID, Address: "held by a backup, which needs a newer master"}
}

// InBackup reports whether a row of METADATA belongs to a backup, and so is never served.
func InBackup(t *pb.Tablet) bool { return t.Owner.GetId() == backupOwnerID }

// ImportedDir has the SSTables that imports have written. No server has the id 0.
const ImportedDir = SSTablesDir + "/0"
