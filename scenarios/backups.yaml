description: Backups are taken, restored and deleted while tablets split, files are collected and masters die
duration: 40s
latency: {stall_odds: 200}

cluster:
  lock_replicas: 3
  masters: 2
  tablet_servers: 3
  lease: 2s
  round_interval: 500ms
  collect_interval: 500ms
  split_size: 8KiB
  merge_size: 4KiB
  memtable_size: 4KiB
  block_size: 256B
  max_files: 2
  log_file_size: 16KiB
  max_log_files: 3

workloads:
  - {kind: backups, clients: 3, tablets: 2, value_size: 100B, think: 0s..150ms, timeout: 5s, upkeep: 2s..8s}

faults:
  random:
    - {every: 5s..12s, kind: [kill, power-loss, pause, partition], target: tablet, from: [all, lock, master, tablet], for: 200ms..3s}
    - {every: 8s..20s, kind: [kill, power-loss, partition], target: master, from: [all, tablet], for: 200ms..3s}
    - {every: 5s..15s, kind: [reset, clock-jump, disk-error], target: [tablet, master], for: 500ms..2s}
    - {every: 10s..30s, kind: [kill, pause], target: [client, lock], for: 200ms..2s}
    # A master that is paused with a list of files in hand writes it late, perhaps after it is deposed.
    - {every: 5s..12s, kind: [kill, pause, pause], moment: [mid-backup, mid-restore, mid-collection], for: 200ms..4s}

checks:
  available: {within: 30s}
  durable: {within: 60s}
  coverage:
    ops_ok: 200
    faults: 5
    events: {backup-taken: 2, backup-restored: 1, backup-check: 1, split: 1, file-collected: 1, metadata-check: 3}
