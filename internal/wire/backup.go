package wire

import (
	"fmt"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/nodes/mail"
)

// The messages of backups.
const (
	// Backup asks the master for a change, on behalf of a user who must have the right to it.
	Backup = mail.Method[pb.BackupRequest, pb.Done]("master.v1.backup")

	// NodeBackup is Backup for nodes only, which may act on any table and may import.
	NodeBackup = mail.Method[pb.BackupRequest, pb.Done]("master.v1.node-backup")

	// Flush is for nodes only. It is a [Compact] that is not major and takes no user's right.
	Flush = mail.Stream[pb.CompactRequest, pb.Done]("tablet.v1.flush")
)

// ErrNoBackup is the [ErrNotFound] of a backup.
var ErrNoBackup = fmt.Errorf("%w", ErrNotFound)
