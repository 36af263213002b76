description: Each seed draws its own cluster, sizes, codecs, workloads and mix of faults
duration: 15s

# A seed takes a few of each list. Leaving the others out lets those few go deep.
swarm:
  workloads: [rows, ledger, versions, tables, locks, backups]
  faults:
    [kill, power-loss, pause, rolling-restart, clock-jump,
     partition, one-way-partition, partial-partition, clog, loss, delay, bandwidth, reset, half-open,
     disk-error, disk-full, disk-stall,
     bit-rot, bit-burst, zeroed-sectors, misdirected-write, truncation, lost-file]
