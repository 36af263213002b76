package config

import (
	"fmt"
	"time"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/yamlfile"
	"github.com/kilnsim/kiln/table"
)

const (
	longestPeriod = 1000 * time.Hour
	largestFile   = 1 << 30 // of those that are read into memory whole
	largestPool   = 1 << 40
)

// A setting is one field of a cluster.Config, as a file has it.
type setting struct {
	key  string
	read func(yamlfile.Value)
	text string // empty if the field has its default
}

func settingsOf(c *cluster.Config) []setting {
	s, u := &c.Storage, &c.Upkeep
	return []setting{
		duration("lease", &c.Lease, lock.MinTTL, lock.MaxTTL),
		size("memtable_size", &s.MemtableSize, 1, largestFile),
		duration("memtable_age", &s.MemtableAge, time.Millisecond, longestPeriod),
		size("memory", &s.Memory, 1, largestPool),
		size("block_cache", &s.BlockCache, 1, largestPool),
		size("scan_cache", &s.ScanCache, 1, largestPool),
		size("block_size", &s.BlockSize, 1, table.MaxBlockSize),
		count("max_files", &s.MaxFiles, table.MaxFiles),
		duration("major_interval", &s.MajorInterval, 100*time.Millisecond, longestPeriod),
		size("log_file_size", &s.LogFileSize, 1, largestFile),
		count("max_log_files", &s.MaxLogFiles, 1000),
		duration("log_age", &s.LogAge, 100*time.Millisecond, longestPeriod),
		size("split_size", &s.SplitSize, 1<<10, largestPool),
		{"merge_size", func(v yamlfile.Value) { u.MergeSize = v.Size(1, s.WithDefaults().SplitSize/2) }, textOf(u.MergeSize, "%dB")},
		duration("round_interval", &u.Interval, 100*time.Millisecond, longestPeriod),
		count("moves", &u.Moves, 1000),
		duration("collect_interval", &u.CollectInterval, 100*time.Millisecond, longestPeriod),
		count("lock_snapshot_entries", &c.LockSnapshotEntries, 1_000_000_000),
		duration("lock_timeout", &c.LockTimeout, lock.MinTimeout, lock.MaxTimeout),
	}
}

func count(key string, field *int, most int) setting {
	return setting{key, yamlfile.IntInto(field, 1, most), textOf(*field, "%d")}
}

func size(key string, field *int, least, most int) setting {
	return setting{key, yamlfile.SizeInto(field, least, most), textOf(*field, "%dB")}
}

func duration(key string, field *time.Duration, least, most time.Duration) setting {
	return setting{key, yamlfile.DurationInto(field, least, most), textOf(*field, "%v")}
}

func textOf[T int | time.Duration](value T, format string) string {
	if value == 0 {
		return ""
	}
	return fmt.Sprintf(format, value)
}

// SettingKeys returns the keys that [ReadSettings] reads.
func SettingKeys() (keys []string) {
	for _, s := range settingsOf(new(cluster.Config)) {
		keys = append(keys, s.key)
	}
	return keys
}

// ReadSettings sets all of c that is not its members, as a config and a scenario both give it.
func ReadSettings(m yamlfile.Map, c *cluster.Config) {
	for _, s := range settingsOf(c) {
		m.Optional(s.key, s.read)
	}
}
