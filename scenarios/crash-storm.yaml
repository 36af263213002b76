description: Slow disks, tiny files and two faults a second, so that crashes land inside recoveries
duration: 40s
latency: {network: 100us..10ms, disk: 50us..10ms, sync: 1ms..40ms, stall_odds: 100}
cluster:
  lock_replicas: 5
  masters: 2
  tablet_servers: 3
  lease: 1s
  memtable_size: 512B
  block_size: 64B
  max_files: 2
  log_file_size: 512B
  max_log_files: 2
  lock_snapshot_entries: 16
workloads:
  - {kind: rows, clients: 5, rows: 12, tablets: 3, think: 0s..30ms, compression: none}
  - {kind: ledger, clients: 2, tablets: 2, value_size: 3KiB}
faults:
  random:
    - {every: 500ms..4s, kind: [kill, power-loss, pause, partition], target: tablet, from: [all, lock, tablet], for: 0s..3s}
    - {every: 200ms..2s, kind: [kill, power-loss, pause, partition], target: [lock, master], for: 0s..3s}
    - {every: 5s..20s, kind: [kill, power-loss, partition], target: lock, count: 3, for: 0s..3s}
    - {every: 5s..20s, kind: [kill, power-loss], target: [tablet, master], count: all, for: 0s..1s}
    - {every: 200ms..2s, kind: [reset, clock-jump], target: all, for: 1s..5s}
checks:
  available: {within: 60s}
  durable: {within: 60s}
  coverage:
    faults: 40
    events: {flush: 1, log-recovery: 1}
