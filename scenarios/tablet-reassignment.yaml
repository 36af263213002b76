description: Servers die, drain and rejoin, so that tablets are recovered, moved and balanced under load
duration: 45s
latency: {stall_odds: 100}

cluster:
  lock_replicas: 3
  masters: 2
  tablet_servers: 5
  lease: 2s
  round_interval: 1s
  moves: 2
  collect_interval: 3s
  # Memtables outlast log files, so that a recovery has several files to sort.
  memtable_size: 16KiB
  block_size: 1KiB
  max_files: 3
  log_file_size: 4KiB
  max_log_files: 5

workloads:
  - {kind: rows, clients: 3, rows: 24, tablets: 8}
  - {kind: versions, clients: 2, rows: 12, tablets: 4}
  - {kind: ledger, clients: 1, tablets: 4, value_size: 200B}

operator: {drain_every: 3s..8s}

faults:
  scripted:
    # One after another, so that sorters and heirs die during a recovery.
    - {at: 20s, kind: power-loss, target: tablet, count: 2, for: 3s..5s}
    - {at: 21.5s..22.5s, kind: [kill, power-loss], target: tablet, count: 2, for: 1s..3s}
  random:
    - {every: 3s..9s, kind: [kill, power-loss, pause, partition], target: tablet, from: [all, lock, master, tablet], for: 200ms..5s}
    - {every: 8s..20s, kind: [kill, power-loss, pause], target: [master, lock], for: 200ms..4s}
    - {every: 5s..15s, kind: [reset, clock-jump, disk-error], target: [tablet, master], for: 500ms..3s}
    # What an error leaves in a log matters only if that is replayed before it is flushed.
    - {every: 2s..6s, kind: disk-error, target: tablet, files: "*.log", ops: [write, sync], odds: 10, for: 200ms..1s}
    # The master lists a dead server's log to find its end.
    - {every: 4s..8s, kind: disk-error, target: acting-master, ops: list, odds: 5, for: 2s..3s}
    - {every: 5s..12s, kind: power-loss, moment: [mid-flush, log-roll], for: 200ms..2s}

checks:
  available: {within: 30s}
  durable: {within: 60s}
  coverage:
    ops_ok: 1000
    faults: 6
    events: {reassignment: 5, move: 5, drained: 1, log-sort: 2, log-recovery: 1, log-collected: 1, metadata-check: 5}
