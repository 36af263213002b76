package gateway

// The real service's limits, where they are tighter than those of package table.
const (
	maxRequestSize = 256 << 20
	maxRowKeySize  = 4 << 10
	maxFilterSize  = 20480
	maxTableIDSize = 50
	maxGCRuleSize  = 500
)

func checkRowKey(key []byte) error {
	if len(key) == 0 {
		return invalid("Row keys must be non-empty")
	} else if len(key) > maxRowKeySize {
		return invalid("a row key of %d bytes is over the limit of %d", len(key), maxRowKeySize)
	}
	return nil
}
