description: Logs, SSTables and a lock replica's disk are zeroed, overwritten, cut short and lost
duration: 26s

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
  log_file_size: 16KiB
  max_log_files: 3
  log_age: 7s
  lock_snapshot_entries: 16

# The clients rest from 3s to 6s, from 9s to 12s, and so on.
workloads:
  - {kind: ledger, clients: 2, tablets: 8, think: 0s..30ms, busy: 3s, idle: 3s}
  - {kind: rows, clients: 2, rows: 16, tablets: 4, busy: 3s, idle: 3s}
  - {kind: versions, clients: 1, rows: 8, tablets: 2, busy: 3s, idle: 3s}

faults:
  scripted:
    # At first, damage that excuses nothing: to one lock replica of three, to watermarks, and to
    # the files that a recovery derives from a log.
    - {at: 1s..5s, kind: [bit-rot, bit-burst, zeroed-sectors, misdirected-write, truncation, lost-file], target: lock-1}
    - {at: 5s, kind: [kill, power-loss], target: lock-1, for: 200ms}
    - {at: 2s, kind: lost-file, target: tablet, files: "[0-9]*-[0-9]*[0-9]", where: tail}
    - {at: 2s..2.5s, kind: [kill, power-loss], target: tablet, count: 2, for: 200ms}
    - {at: 2s, kind: [bit-burst, zeroed-sectors, misdirected-write, truncation, lost-file], moment: log-sort, files: "*.sorted", where: tail}
    - {at: 4s..5s, kind: power-loss, target: tablet, count: all, for: 200ms}
    - {at: 4s, kind: [bit-burst, zeroed-sectors, misdirected-write, truncation, lost-file], moment: log-sort, target: cluster, count: all, files: END}
    - {at: 4s, kind: [bit-burst, zeroed-sectors, misdirected-write, truncation, lost-file], moment: mid-recovery, target: tablet, count: all, files: "*.index"}

    # Then the tail of a log: on an idle server, which may have rolled it since its last write, and on a
    # busy one. A server that does not crash soon afterwards flushes what the log held, and nothing is lost.
    - {at: 11.6s, kind: [bit-rot, bit-burst, zeroed-sectors, misdirected-write, truncation, lost-file], target: tablet, files: "*.log", where: tail}
    - {at: 11.7s, kind: [kill, power-loss], target: tablet, count: 2, for: 200ms}
    - {at: 14.5s, kind: [bit-burst, zeroed-sectors, misdirected-write, truncation, lost-file], target: tablet, files: "*.log", where: tail}
    - {at: 14.501s, kind: [kill, power-loss], target: [tablet, master], for: 200ms}
  random:
    # Most runs have neither of these.
    - {every: 14s..80s, kind: [bit-rot, bit-burst, zeroed-sectors, misdirected-write, truncation, lost-file], target: tablet, files: "*.sst"}
    - {every: 14s..80s, kind: [bit-burst, zeroed-sectors, misdirected-write, truncation, lost-file], moment: log-roll, files: "*.log"}

checks:
  available: {within: 20s}
  durable: {within: 30s}
  coverage:
    ops_ok: 500
    faults: 8
    events: {flush: 1, log-roll: 1, log-sort: 1, log-recovery: 1}
