description: Rows of tens of kilobytes in tablets of several pages, while scans are cut off and servers die
duration: 20s

cluster: {masters: 1, tablet_servers: 2, lease: 2s, memtable_size: 256KiB}

workloads:
  - {kind: versions, clients: 2, rows: 30, value_size: 4KiB, think: 0s..10ms}

faults:
  scripted:
    - {at: 10s..15s, kind: [kill, power-loss], target: tablet, count: all, for: 200ms..1s}
  random:
    - {every: 1s..4s, kind: reset, target: [tablet, client]}

checks:
  coverage:
    ops_ok: 1000
    events: {flush: 1, log-recovery: 1}
