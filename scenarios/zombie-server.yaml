description: Servers that have been replaced do not know it, and still hear from clients and reach the store
duration: 60s
latency: {stall_odds: 200}

cluster:
  lock_replicas: 3
  masters: 1
  tablet_servers: 4
  lease: 1s
  round_interval: 500ms
  moves: 3
  # A zombie's log and files are gone before it finds out.
  collect_interval: 500ms
  # These give a zombie something to commit that no write has set off.
  memtable_age: 4s
  major_interval: 6s
  max_files: 2

workloads:
  # The first write tells a zombie what it is. So clients are many and slow: each still
  # has the old address when it next reads.
  - {kind: rows, clients: 12, rows: 8, tablets: 4, think: 0s..4s}
  - {kind: versions, clients: 6, rows: 8, tablets: 4, think: 0s..4s}

faults:
  random:
    - {every: 2s..5s, kind: partition, target: tablet, from: lock, for: 3s..8s}
    - {every: 3s..8s, kind: pause, target: tablet, for: 1s..6s}
    - {every: 5s..15s, kind: clock-jump, target: tablet, for: 1s..10s}
    # It wakes with a compaction in hand, which it has yet to commit.
    - {every: 2s..6s, kind: pause, moment: [compaction-start, mid-compaction], for: 1500ms..2500ms}

checks:
  available: {within: 30s}
  durable: {within: 60s}
  coverage:
    ops_ok: 100
    faults: 15
    events: {zombie-request: 1, write-fenced: 1, reassignment: 5, log-collected: 1, metadata-check: 5}
