description: Tables swell and are cut down, so that tablets and METADATA split and merge amid scans and crashes
duration: 40s
latency: {stall_odds: 200}

cluster:
  lock_replicas: 3
  masters: 2
  tablet_servers: 4
  lease: 2s
  round_interval: 500ms
  collect_interval: 2s
  split_size: 8KiB
  merge_size: 4KiB
  memtable_size: 4KiB
  block_size: 256B
  max_files: 3
  log_file_size: 16KiB
  max_log_files: 3

workloads:
  - {kind: tables, clients: 2, value_size: 200B, think: 0s..200ms, timeout: 10s}
  - {kind: versions, clients: 2, rows: 30, value_size: 200B, think: 0s..80ms, upkeep: 2s..8s}
  - {kind: rows, clients: 2, rows: 24, think: 0s..80ms}

faults:
  random:
    - {every: 4s..10s, kind: [kill, power-loss, pause, partition], target: tablet, from: [all, lock, master, tablet], for: 200ms..4s}
    # A master that is cut off misses the notice of a split.
    - {every: 6s..15s, kind: [kill, power-loss, pause, partition], target: master, from: [all, tablet], for: 200ms..3s}
    - {every: 5s..15s, kind: [reset, clock-jump, disk-error], target: [tablet, master], for: 500ms..2s}
    - {every: 10s..30s, kind: [kill, pause], target: [client, lock], for: 200ms..2s}
    # The server that is making a change dies in the middle of it, or the master that asked for it does.
    - {every: 8s..20s, kind: [kill, power-loss], moment: [mid-split, mid-merge], for: 200ms..2s}
    - {every: 6s..15s, kind: [kill, power-loss], moment: mid-merge, target: acting-master, for: 200ms..2s}

checks:
  available: {within: 30s}
  durable: {within: 60s}
  coverage:
    ops_ok: 1000
    faults: 5
    events: {split: 5, metadata-split: 1, merge: 1, erasure: 1, file-collected: 1, metadata-check: 5}
