// Package probe lets production code mark that it reached a point, so that a
// scenario can demand that the point was reached. With nobody listening a mark
// costs one load, and the caller cannot tell whether anybody is.
package probe

import "github.com/kilnsim/kiln/internal/marks"

// An Event names a point in the code.
type Event string

// The events of Kiln's nodes.
const (
	Flush           Event = "flush"            // a memtable became a committed SSTable
	Compaction      Event = "compaction"       // SSTables were merged and the result committed
	MajorCompaction Event = "major-compaction" // all of a tablet's SSTables were, leaving nothing deleted
	CompactionStart Event = "compaction-start" // a compaction of either kind began to write
	CompactionError Event = "compaction-error" // and was abandoned on an error from the store
	FlushError      Event = "flush-error"      // a flush was
	SchemaChange    Event = "schema-change"    // a tablet in service adopted a new schema
	WriteDelayed    Event = "write-delayed"    // a write waited, or was refused, for lack of memory
	LogRoll         Event = "log-roll"         // a commit log moved on to a new file
	LogRelease      Event = "log-release"      // a commit log file was deleted
	LogRecovery     Event = "log-recovery"     // a tablet replayed writes from a dead server's log
	TornTail        Event = "torn-tail"        // a log ended in a partly written record
	TailRepaired    Event = "tail-repaired"    // or in one with a flipped bit, which was put right
	WriteFenced     Event = "write-fenced"     // a server found its log fenced and withheld a reply
	Reassignment    Event = "reassignment"     // a tablet passed from a dead server to a live one
	LogSwitch       Event = "log-switch"       // a commit log left a slow file for a new one
	LogSort         Event = "log-sort"         // a file of a dead server's log was sorted by tablet
	CommitRefused   Event = "commit-refused"   // a server tried to commit for a tablet that was no longer its own
	Split           Event = "split"            // a user's tablet became two
	MetadataSplit   Event = "metadata-split"   // a tablet of METADATA did
	Merge           Event = "merge"            // two tablets became one
	Move            Event = "move"             // a live server handed a tablet to another
	Erasure         Event = "erasure"          // a tablet dropped a family or some rows
	TableDeleted    Event = "table-deleted"    // the last of a table was removed
	FileCollected   Event = "file-collected"   // an SSTable that nothing uses was deleted
	LogCollected    Event = "log-collected"    // so was a dead server's log
	BackupTaken     Event = "backup-taken"     // a backup became ready
	BackupRestored  Event = "backup-restored"  // a table was made from one
	BackupExpired   Event = "backup-expired"   // one reached its expiry
	BackupDeleted   Event = "backup-deleted"   // the last of one was removed
	MasterChosen    Event = "master-chosen"    // a master took the master lock
	LockSnapshot    Event = "lock-snapshot"    // a lock replica saved a snapshot
	LockRestore     Event = "lock-restore"     // a lock replica loaded a snapshot
	LockCacheHit    Event = "lock-cache-hit"   // a session answered a read from its cache
	LockRecall      Event = "lock-recall"      // a change waited for cached copies to be dropped
	LockReplaced    Event = "lock-replaced"    // a replica found that it has taken another's place
	LockReopen      Event = "lock-reopen"      // a replica restarted Raft to square its log with a snapshot
)

// Events at which a node takes on a role, or is in the middle of something. Faults are aimed by them.
const (
	LockLeader  Event = "lock-leader"    // a lock replica was elected
	RootOpened  Event = "root-opened"    // a server opened the root tablet
	MidFlush    Event = "mid-flush"      // a flush had its files written, and was about to commit
	MidCompact  Event = "mid-compaction" // a compaction was
	MidSplit    Event = "mid-split"      // a split had its tablet stopped, and was about to commit
	MidMerge    Event = "mid-merge"      // a merge was
	MidMove     Event = "mid-move"       // a move was
	MidRecovery Event = "mid-recovery"   // a server was about to replay a dead one's log
	MidAssign   Event = "mid-assignment" // a master had given a tablet to a server, and not yet told it
	MidCollect  Event = "mid-collection" // a master had listed the store, and was about to scan METADATA
	MidBackup   Event = "mid-backup"     // a master had read a table's list of files, and was about to give it to a backup
	MidRestore  Event = "mid-restore"    // a master had read a backup's, and was about to give it to a table
)

// The events of the harness.
const (
	Altered        Event = "altered"         // a change of schema was acknowledged, and found in force
	Drained        Event = "drained"         // a server was emptied on request
	MasterFailover Event = "master-failover" // a master took over from another
	ZombieRequest  Event = "zombie-request"  // a request reached a server for rows that another had taken over
	MetadataCheck  Event = "metadata-check"  // METADATA was read whole, and found sound
	DamageReported Event = "damage-reported" // a client was told of corruption in a file that a fault had damaged
	LockExit       Event = "lock-exit"       // a lock replica stopped on account of its disk
	PurgeCheck     Event = "purge-check"     // the live SSTables were searched for dead values
	BackupCheck    Event = "backup-check"    // a restored table was read whole, and held what its backup should
)

// Events lists every event.
var Events = []Event{
	Flush, Compaction, MajorCompaction, CompactionStart, CompactionError, FlushError, SchemaChange, WriteDelayed,
	LogRoll, LogRelease, LogRecovery, TornTail, TailRepaired, WriteFenced,
	Reassignment, LogSwitch, LogSort, CommitRefused,
	Split, MetadataSplit, Merge, Move, Erasure, TableDeleted, FileCollected, LogCollected,
	MasterChosen, LockSnapshot, LockRestore, LockCacheHit, LockRecall, LockReplaced, LockReopen,
	LockLeader, RootOpened, MidFlush, MidCompact, MidSplit, MidMerge, MidMove, MidRecovery, MidAssign, MidCollect,
	Altered, Drained, MasterFailover, ZombieRequest, MetadataCheck, DamageReported, LockExit, PurgeCheck,
	BackupTaken, BackupRestored, BackupExpired, BackupDeleted, MidBackup, MidRestore, BackupCheck,
}

func init() {
	for _, e := range Events {
		marks.Declare(string(e), false) // a sweep of somebody else's actors need not reach them
	}
}

// Hit marks that e happened.
func Hit(e Event) { marks.Make(marks.Mark{Name: string(e)}) }

// Listen sends the process's events to f, until stop is called.
func Listen(f func(Event)) (stop func()) {
	return marks.Listen(func(m marks.Mark) { f(Event(m.Name)) })
}
