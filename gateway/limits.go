package gateway

import "time"

// The real service's limits, where they are tighter than those of package table.
const (
	maxRequestSize = 256 << 20
	maxRowKeySize  = 4 << 10
	maxFilterSize  = 20480
	maxIDSize      = 50 // of a table or a backup
	maxGCRuleSize  = 500

	minBackupLife      = 6 * time.Hour
	maxBackupLife      = 90 * 24 * time.Hour
	minBackupRetention = 3 * 24 * time.Hour // of automated backups
	backupFrequency    = 24 * time.Hour
)

// Kiln's own limits on a list of backups.
const (
	maxBackupsInPage = 1000
	maxQuerySize     = 4 << 10 // of a filter, an order or a page token
)

func checkRowKey(key []byte) error {
	if len(key) == 0 {
		return invalid("Row keys must be non-empty")
	} else if len(key) > maxRowKeySize {
		return invalid("a row key of %d bytes is over the limit of %d", len(key), maxRowKeySize)
	}
	return nil
}
