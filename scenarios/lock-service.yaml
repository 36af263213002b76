description: Files, cached reads, locks and watches, while replicas fail and one is replaced
duration: 60s
latency: {stall_odds: 200}

cluster:
  lock_replicas: 3
  masters: 2
  tablet_servers: 2
  lease: 2s
  lock_snapshot_entries: 16

workloads:
  - {kind: locks, clients: 4, think: 0s..60ms}
  - {kind: rows, clients: 1, rows: 6, tablets: 2, think: 0s..100ms, upkeep: 2s..6s}

operator: {replace_lock_at: 5s..20s}

faults:
  random:
    - {every: 1s..5s, kind: [kill, power-loss, pause, partition, reset, clock-jump], target: lock, from: [all, lock, client], for: 0s..4s}
    # This is how a leader is deposed without knowing.
    - {every: 1s..6s, kind: pause, target: lock, for: 0s..4s}
    - {every: 10s..25s, kind: [kill, power-loss, partition], target: lock, count: 3, for: 0s..4s}
    - {every: 1s..5s, kind: [kill, pause, partition, reset, clock-jump], target: client, from: lock, for: 0s..4s}
    - {every: 3s..8s, kind: pause, target: lock-leader, for: 1500ms..4s}
    # Two replicas that cannot reach each other both ask the third for its vote.
    - {every: 1s..4s, kind: partial-partition, target: lock, from: lock, for: 1s..5s}

checks:
  available: {within: 30s}
  durable: {within: 60s}
  coverage:
    ops_ok: 500
    faults: 20
    events: {lock-replaced: 1, lock-snapshot: 1, lock-restore: 1, lock-cache-hit: 1, lock-recall: 1}
