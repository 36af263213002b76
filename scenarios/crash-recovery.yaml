description: Kills, power losses, pauses and partitions on every role, under a mixed load
duration: 60s

latency: {stall_odds: 200}

cluster:
  lock_replicas: 3
  masters: 2
  tablet_servers: 4
  lease: 2s
  # Tiny sizes make a minute hold hundreds of flushes, compactions and log rolls.
  memtable_size: 8KiB
  block_size: 1KiB
  max_files: 3
  log_file_size: 8KiB
  max_log_files: 3
  lock_snapshot_entries: 64

workloads:
  - kind: rows
    table: rows
    clients: 4
    rows: 24
    tablets: 4
    think: 0s..40ms
  - kind: ledger
    table: ledger
    clients: 2
    tablets: 3
    compression: zstd
    value_size: 200B
    think: 0s..40ms

faults:
  scripted:
    # Three of four servers, so that logs are recovered whatever the seed draws.
    - {at: 5s..15s, kind: power-loss, target: tablet, count: 3, for: 500ms..2s}
    # Loses its session, but still hears from clients and can reach the store.
    - {at: 25s..45s, kind: partition, target: tablet, from: lock, for: 4s..7s}
  random:
    - every: 3s..8s
      kind: [kill, power-loss, pause, partition]
      target: tablet
      from: [all, lock, master, client]
      for: 200ms..5s
    - every: 3s..8s
      kind: [kill, power-loss, pause, partition]
      target: [lock, master]
      for: 200ms..5s
    - every: 4s..12s
      kind: [reset, clock-jump]
      target: [lock, master, tablet, client]
      for: 1s..10s
    - every: 10s..30s
      kind: [kill, pause, partition]
      target: client
      for: 200ms..3s
    # A reply is lost only if its connection breaks in the few milliseconds that a write takes.
    - every: 2s..5s
      kind: reset
      target: [tablet, client]
      count: all

checks:
  linearizable: {max_steps: 5_000_000, max_memory: 128MiB}
  available: {within: 20s}
  durable: {within: 30s}
  coverage:
    ops_ok: 2000
    faults: 8
    events: {flush: 1, compaction: 1, log-recovery: 1, log-release: 1, reassignment: 1}
