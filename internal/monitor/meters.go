package monitor

import (
	"context"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/stopwatch"
	"github.com/kilnsim/kiln/nodes"
)

// latencies are the bounds of histograms, in seconds.
var latencies = []float64{.0001, .00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 10, 30}

// events are those that an operator has a use for. Their names are promised to alerts.
var events = []probe.Event{
	probe.Flush, probe.FlushError, probe.CompactionStart, probe.Compaction, probe.MajorCompaction, probe.CompactionError, probe.WriteDelayed,
	probe.LogRoll, probe.LogSwitch, probe.LogRecovery, probe.TornTail, probe.TailRepaired, probe.WriteFenced,
	probe.Split, probe.Merge, probe.Move, probe.Reassignment, probe.FileCollected, probe.LogCollected,
	probe.MasterChosen, probe.LockLeader, probe.LockSnapshot,
}

// meters count what happens in a process, as it happens. No label's value comes from a user.
type meters struct {
	registry      *prometheus.Registry
	requests      *prometheus.CounterVec
	durations     *prometheus.HistogramVec
	store         *storeMeters
	stopListening func()
}

func newMeters() *meters {
	m := &meters{registry: prometheus.NewRegistry()}
	m.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	with := promauto.With(m.registry)
	m.requests = with.NewCounterVec(prometheus.CounterOpts{
		Name: "kiln_requests_total", Help: "Requests that have been answered.",
	}, []string{"method", "code"})
	m.durations = with.NewHistogramVec(prometheus.HistogramOpts{
		Name: "kiln_request_duration_seconds", Help: "Time to answer a request, or to end a stream.", Buckets: latencies,
	}, []string{"method"})
	m.store = newStoreMeters(with)

	happened := with.NewCounterVec(prometheus.CounterOpts{
		Name: "kiln_events_total", Help: "Flushes, compactions, splits, elections and the like.",
	}, []string{"event"})
	counters := map[probe.Event]prometheus.Counter{}
	for _, e := range events {
		counters[e] = happened.WithLabelValues(string(e))
	}
	m.stopListening = probe.Listen(func(e probe.Event) {
		if c := counters[e]; c != nil {
			c.Inc()
		}
	})
	return m
}

// Meter returns the same actor, with its requests and its use of the store counted.
func (m *meters) Meter(actor nodes.Actor) nodes.Actor {
	return func(ctx context.Context, env nodes.Env) error {
		if env.Store != nil {
			env.Store = meteredStore{env.Store, m.store}
		}
		return actor(stopwatch.With(ctx, m.observe), env)
	}
}

func (m *meters) observe(method, code string, took time.Duration) {
	m.requests.WithLabelValues(method, strings.ReplaceAll(code, " ", "_")).Inc()
	m.durations.WithLabelValues(method).Observe(took.Seconds())
}

// ShowExpiry adds the time at which the process's certificate runs out.
func (m *meters) ShowExpiry(expiry func() time.Time) {
	promauto.With(m.registry).NewGaugeFunc(prometheus.GaugeOpts{
		Name: "kiln_certificate_expiry_timestamp_seconds", Help: "When the node's certificate runs out.",
	}, func() float64 { return float64(expiry().Unix()) })
}
