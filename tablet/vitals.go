package tablet

import (
	"maps"
	"slices"
	"time"

	"github.com/kilnsim/kiln/internal/vitals"
)

// damageMemory is how long a server tells of damage that it met. It does not learn of repairs.
const damageMemory = 10 * time.Minute

type sighting struct {
	err error
	at  time.Time
}

// vitalsOf is given the server's present life, or nil.
func vitalsOf(s *server, draining bool) vitals.Report {
	v := &vitals.Server{Draining: draining}
	if s == nil {
		return vitals.Report{Server: v, Unready: "it has no session with the lock service, or cannot start a log in the store"}
	}
	v.ID, v.MemtableLimit, v.LogFiles = s.id, int64(s.storage.Memory), s.host.Log.Files()
	blocks, rows := s.host.Files.Blocks, s.host.Files.Rows
	v.BlockCache.Bytes, v.ScanCache.Bytes = blocks.Size(), rows.Size()
	v.BlockCache.Hits, v.BlockCache.Misses = blocks.Lookups()
	v.ScanCache.Hits, v.ScanCache.Misses = rows.Lookups()
	if seen := s.lastDamage.Load(); seen != nil && time.Since(seen.at) < damageMemory {
		v.Damage = seen.err.Error()
	}

	s.mu.RLock()
	defer s.mu.RUnlock()
	v.Tablets, v.Loading, v.Damaged = len(s.tablets), max(len(s.loading)-len(s.tablets), 0), len(s.damaged)
	if len(s.damaged) > 0 {
		v.Damage = s.damaged[slices.Min(slices.Collect(maps.Keys(s.damaged)))].Error()
	}
	for _, t := range s.tablets {
		files, memtables := t.Size()
		v.SSTableBytes, v.MemtableBytes = v.SSTableBytes+files, v.MemtableBytes+memtables
	}
	report := vitals.Report{Server: v}
	if !s.catalog.Session.Valid() {
		report.Unready = "its lease has run out"
	} else if draining {
		report.Unready = "it is draining"
	}
	return report
}
