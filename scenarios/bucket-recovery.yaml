description: The store is an S3 bucket, whose requests fail, time out and arrive late while servers die
duration: 60s

latency: {stall_odds: 500}

# Small pages and parts make every log take many pages to list, and every SSTable several objects.
bucket: {latency: 1ms..6ms, page_size: 6, part_size: 2KiB, error_odds: 30}

cluster:
  tablet_servers: 4
  lease: 2s
  collect_interval: 3s
  memtable_size: 8KiB
  block_size: 1KiB
  max_files: 3
  log_file_size: 8KiB
  max_log_files: 3

workloads:
  - {kind: rows, clients: 3, rows: 24, tablets: 4, think: 0s..60ms}
  - {kind: ledger, clients: 2, tablets: 3, value_size: 200B, think: 0s..60ms}
  - {kind: versions, clients: 1, rows: 12, tablets: 2, think: 0s..100ms, upkeep: 2s..6s}

faults:
  scripted:
    - {at: 5s..15s, kind: power-loss, target: tablet, count: 3, for: 500ms..2s}
    # Longer than a request may take.
    - {at: 15s..35s, kind: disk-stall, target: tablet, ops: write, for: 16s..20s}
  random:
    - {every: 3s..8s, kind: [kill, power-loss], target: [tablet, tablet, master], for: 200ms..3s}
    # These leave a server that has been declared dead with its way to the bucket.
    - {every: 4s..10s, kind: [pause, partition], target: tablet, from: lock, for: 2s..7s}
    - {every: 3s..8s, kind: disk-error, target: [tablet, acting-master], odds: 2, for: 500ms..3s}
    - {every: 6s..15s, kind: kill, moment: [log-release, log-sort, mid-flush, file-collected], for: 200ms..2s}

checks:
  available: {within: 30s}
  durable: {within: 30s}
  coverage:
    ops_ok: 1000
    faults: 8
    events: {flush: 1, compaction: 1, log-recovery: 1, log-release: 1, reassignment: 1}
