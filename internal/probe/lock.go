package probe

// More events of the lock service.
const (
	LockCacheHit Event = "lock-cache-hit" // a session answered a read from its cache
	LockRecall   Event = "lock-recall"    // a change waited for cached copies to be dropped
	LockReplaced Event = "lock-replaced"  // a replica found that it has taken another's place
	LockReopen   Event = "lock-reopen"    // a replica restarted Raft to square its log with a snapshot
)
