description: A tenth of 500 servers with 50,000 tablets die at once, and the master while it recovers them
duration: 40s
warm_up: 1000

cluster:
  tablet_servers: 500
  # METADATA is flushed, compacted and split, while the users' writes stay in the logs.
  memtable_size: 256KiB
  split_size: 2048KiB
  log_age: 5m
  collect_interval: 20s

workloads:
  - {kind: ledger, table: ledger-1, tablets: 20000, clients: 3, think: 0s..20ms}
  - {kind: ledger, table: ledger-2, tablets: 10000, clients: 3, think: 0s..20ms}
  - {kind: rows, table: rows-1, tablets: 10000, rows: 20000, clients: 3, think: 0s..20ms}
  - {kind: rows, table: rows-2, tablets: 10000, rows: 10000, clients: 3, think: 0s..20ms}

faults:
  scripted:
    # They come back empty, so that tablets are balanced too.
    - {at: 2s, kind: [kill, power-loss], target: tablet, count: 50, for: 26s}
    # The master has handed over the first of their tablets, and a standby must do the rest.
    - {at: 2s, kind: kill, moment: reassignment, for: 20s}

checks:
  coverage:
    ops_ok: 10000
    faults: 2
    # The reassignments that the first master had in hand go uncounted.
    events: {reassignment: 3000, log-sort: 50, log-recovery: 4500, master-failover: 1, metadata-split: 1, move: 10, metadata-check: 10}
