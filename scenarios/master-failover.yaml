description: Masters die and are deposed while they assign, alter, delete and collect
duration: 40s
latency: {stall_odds: 200}

cluster:
  lock_replicas: 3
  masters: 3
  tablet_servers: 3
  lease: 1s
  round_interval: 500ms
  collect_interval: 500ms
  split_size: 8KiB
  memtable_size: 4KiB
  block_size: 512B
  max_files: 2
  log_file_size: 8KiB
  max_log_files: 3

workloads:
  - {kind: tables, clients: 3, value_size: 60B, think: 0s..200ms, timeout: 10s}
  - {kind: rows, clients: 2, rows: 12, tablets: 3, upkeep: 1s..4s}

operator: {drain_every: 8s..20s}

faults:
  scripted:
    # Clients are served on, with no master at all.
    - {at: 15s..25s, kind: kill, target: master, count: all, for: 3s..6s}
  random:
    - {every: 1s..4s, kind: [kill, power-loss], target: master, count: 2, for: 0s..2s}
    # A deposed master goes on, with the store and the servers in reach.
    - {every: 2s..6s, kind: [pause, partition], target: master, from: lock, for: 1s..5s}
    - {every: 4s..10s, kind: [partition, disk-error, reset], target: master, from: tablet, for: 500ms..3s}
    - {every: 5s..12s, kind: [kill, power-loss, pause], target: tablet, for: 200ms..3s}
    # A new master starts out unable to hear from a server that is alive and serving.
    - {every: 2s..5s, kind: partition, moment: master-chosen, target: tablet, from: master, for: 500ms..1500ms}
    # Rounds and collections go by while a tablet is half recovered.
    - {every: 4s..10s, kind: disk-stall, moment: mid-recovery, files: "*.sst", for: 500ms..2s}

checks:
  available: {within: 30s}
  durable: {within: 60s}
  coverage:
    ops_ok: 500
    faults: 15
    events: {master-failover: 3, reassignment: 1, erasure: 1, file-collected: 1, metadata-check: 5}
