description: Versions, deletes and changing locality groups on tiny files, with crashes and disk errors amid compactions
duration: 60s

# Slow disks keep compactions running for long enough that faults land inside them.
latency: {disk: 100us..4ms, sync: 1ms..20ms, stall_odds: 200}

cluster:
  lock_replicas: 3
  masters: 2
  tablet_servers: 3
  lease: 2s
  memtable_size: 3KiB
  memtable_age: 2s
  memory: 12KiB
  block_size: 256B
  block_cache: 16KiB
  scan_cache: 16KiB
  max_files: 2
  major_interval: 15s
  log_file_size: 8KiB
  max_log_files: 3

workloads:
  - {kind: versions, clients: 4, rows: 18, tablets: 3, value_size: 160B, think: 0s..30ms, upkeep: 200ms..2s}
  - {kind: rows, clients: 2, rows: 9, tablets: 2, upkeep: 1s..4s}

faults:
  scripted:
    # Every server, so that errors meet flushes and compactions whatever the seed draws.
    - {at: 4s..12s, kind: disk-error, target: tablet, count: all, files: "*.sst", odds: 8, for: 4s}
    - {at: 20s..30s, kind: power-loss, target: tablet, count: all, for: 200ms..1s}
    - {at: 40s..50s, kind: disk-error, target: tablet, count: all, files: "*.sst", odds: 8, for: 4s}
  random:
    - {every: 2s..6s, kind: [kill, power-loss], target: tablet, for: 100ms..2s}
    - {every: 3s..8s, kind: disk-error, target: tablet, files: "*.sst", odds: 3, for: 200ms..2s}
    - {every: 6s..15s, kind: disk-error, target: [tablet, master], odds: 30, for: 200ms..2s}
    - {every: 8s..20s, kind: [pause, partition], target: tablet, from: [all, lock], for: 1s..4s}
    - {every: 5s..15s, kind: [kill, reset, clock-jump], target: [tablet, master, client], for: 200ms..3s}

checks:
  available: {within: 30s}
  durable: {within: 60s}
  coverage:
    ops_ok: 500
    faults: 10
    events:
      flush: 20
      compaction: 10
      major-compaction: 3
      compaction-error: 1
      flush-error: 1
      schema-change: 1
      altered: 1
      purge-check: 1
      log-recovery: 1
