package monitor

import (
	"context"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/kilnsim/kiln/internal/vitals"
)

// gauges are the figures that the process's nodes are asked for at each scrape.
type gauges struct{ *Monitor }

// Describe says nothing, since which there are depends on the roles.
func (gauges) Describe(chan<- *prometheus.Desc) {}

func (g gauges) Collect(out chan<- prometheus.Metric) {
	s := scrape(out)
	for _, n := range g.examine(context.Background()) {
		s.gauge("kiln_ready", "Whether the node is ready, as /readyz has it.", truth(g.isReady(n)), label{"role", string(n.Role)})
		if r := n.Report.Replica; r != nil {
			s.gauge("kiln_lock_leader", "Whether this replica leads the lock service.", truth(r.Leading))
			s.gauge("kiln_lock_term", "Raft's term.", float64(r.Term))
			s.gauge("kiln_lock_applied_index", "The last entry that this replica has applied.", float64(r.Applied))
		}
		if m := n.Report.Master; m != nil {
			s.gauge("kiln_master_active", "Whether this master acts, rather than stands by.", truth(m.Acting))
			s.gauge("kiln_master_unsettled_seconds", "Time since the acting master last finished a round without an error.", m.Unsettled.Seconds())
		}
		if n.Report.Server != nil {
			s.server(n.Report.Server)
		}
	}
}

func (s scrape) server(v *vitals.Server) {
	for state, n := range map[string]int{"serving": v.Tablets, "loading": v.Loading, "damaged": v.Damaged} {
		s.gauge("kiln_tablets", "Tablets that this server has been given.", float64(n), label{"state", state})
	}
	s.gauge("kiln_draining", "Whether this server is being emptied.", truth(v.Draining))
	s.gauge("kiln_sstable_bytes", "Size of the files of the tablets that are served here.", float64(v.SSTableBytes))
	s.gauge("kiln_memtable_bytes", "Size of the writes that are in no SSTable yet.", float64(v.MemtableBytes))
	s.gauge("kiln_memtable_limit_bytes", "The size of those at which writers wait.", float64(v.MemtableLimit))
	s.gauge("kiln_log_files", "Files of the commit log that a recovery would read.", float64(v.LogFiles))
	for name, c := range map[string]vitals.Cache{"block": v.BlockCache, "scan": v.ScanCache} {
		which := label{"cache", name}
		s.gauge("kiln_cache_bytes", "Size of what a cache holds.", float64(c.Bytes), which)
		s.send(prometheus.CounterValue, "kiln_cache_hits_total", "Lookups that a cache answered.", float64(c.Hits), which)
		s.send(prometheus.CounterValue, "kiln_cache_misses_total", "Lookups that a cache could not answer.", float64(c.Misses), which)
	}
}

type scrape chan<- prometheus.Metric

type label struct{ name, value string }

func (s scrape) gauge(name, help string, value float64, labels ...label) {
	s.send(prometheus.GaugeValue, name, help, value, labels...)
}

func (s scrape) send(kind prometheus.ValueType, name, help string, value float64, labels ...label) {
	fixed := prometheus.Labels{}
	for _, l := range labels {
		fixed[l.name] = l.value
	}
	s <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, fixed), kind, value)
}

func truth(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
