description: Logs, SSTables and a lock replica's disk are zeroed, overwritten, cut short and lost
duration: 28s

# Nothing stalls here, so a server that has been idle for two seconds has no excuse for a silent loss.
cluster:
  lock_replicas: 3
  masters: 1
  tablet_servers: 4
  lease: 1s
  round_interval: 500ms
  collect_interval: 1s
  memtable_size: 6KiB
  block_size: 512B
  max_files: 2
  log_file_size: 8KiB
  max_log_files: 3
  log_age: 7s
  lock_snapshot_entries: 16

# The clients rest from 3s to 7s, from 10s to 14s, and from 17s to 21s.
workloads:
  - {kind: ledger, clients: 2, tablets: 8, think: 0s..30ms, busy: 3s, idle: 4s}
  - {kind: rows, clients: 2, rows: 16, tablets: 4, busy: 3s, idle: 4s}
  - {kind: versions, clients: 1, rows: 8, tablets: 2, busy: 3s, idle: 4s}

faults:
  scripted:
    # At first, damage that excuses nothing: to one lock replica of three, to watermarks, and to
    # the files that a recovery derives from a log.
    - {at: 1s..5s, kind: [bit-rot, bit-burst, zeroed-sectors, misdirected-write, truncation, lost-file], target: lock-1}
    - {at: 5s, kind: [kill, power-loss], target: lock-1, for: 200ms}
    - {at: 2s, kind: lost-file, target: tablet, files: "[0-9]*-[0-9]*[0-9]", where: tail}
    - {at: 2s..3s, kind: [kill, power-loss], target: tablet, count: 2, for: 200ms}
    - {at: 2s, kind: [bit-burst, zeroed-sectors, misdirected-write, truncation, lost-file], moment: log-sort, files: "*.sorted", where: tail}
    - {at: 8s, kind: power-loss, target: tablet, count: all, for: 200ms}
    - {at: 8s, kind: [bit-burst, zeroed-sectors, misdirected-write, truncation, lost-file], moment: log-sort, target: cluster, count: all, files: END}
    - {at: 8s, kind: [bit-burst, zeroed-sectors, misdirected-write, truncation, lost-file], moment: mid-recovery, target: tablet, count: all, files: "*.index"}

    # Then the tail of a log, on a busy server and on an idle one. A server that does not crash
    # soon afterwards flushes what the log held, and nothing is lost.
    - {at: 16s, kind: [bit-burst, zeroed-sectors, misdirected-write, truncation, lost-file], target: tablet, files: "*.log", where: tail}
    - {at: 16.001s, kind: [kill, power-loss], target: [tablet, master], for: 200ms}
    - {at: 20.5s, kind: [bit-rot, bit-burst, zeroed-sectors, misdirected-write, truncation, lost-file], target: tablet, files: "*.log", where: tail}
    - {at: 20.6s, kind: [kill, power-loss], target: tablet, count: 2, for: 200ms}
  random:
    # Some runs have neither of these.
    - {every: 15s..60s, kind: [bit-rot, bit-burst, zeroed-sectors, misdirected-write, truncation, lost-file], target: tablet, files: "*.sst"}
    - {every: 15s..60s, kind: [bit-burst, zeroed-sectors, misdirected-write, truncation, lost-file], moment: log-roll, files: "*.log"}

checks:
  available: {within: 20s}
  durable: {within: 30s}
  coverage:
    ops_ok: 500
    faults: 8
    events: {flush: 1, log-roll: 1, log-sort: 1, log-recovery: 1}
