package scenarios

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/scenarios/history"
	"github.com/kilnsim/kiln/internal/scenarios/workload"
	"github.com/kilnsim/kiln/internal/yamlfile"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/table"
)

type value = yamlfile.Value

const (
	maxItems   = 1000   // in a list; also nodes of one role
	maxTablets = 20_000 // of one table, whose splits must fit in a file of the lock service
	maxCount   = 1_000_000_000

	longestPeriod = 1000 * time.Hour
)

func parse(name, file, text string) (*Scenario, error) {
	s := &Scenario{name: name, text: text, availableWithin: time.Minute, durableWithin: time.Minute, tidyWithin: 5 * time.Minute}
	s.cluster.Lease = 10 * time.Second // the default, spelled out for the checks that go by it
	s.world.RestartAfter = time.Second
	s.cluster.Storage.LogAge = 10 * time.Second // or every run would end with hours of waiting
	err := yamlfile.Read(file, text, func(v value) {
		fixed := []string{"warm_up", "latency", "bucket", "clocks", "switch_odds", "cluster", "workloads", "operator", "faults", "checks"}
		m := v.Map(append(fixed, "description", "duration", "swarm")...)
		m.Optional("description", func(v value) { s.description = strings.Join(strings.Fields(v.Text()), " ") })
		m.Required("duration", func(v value) { s.duration = v.Duration(time.Millisecond, MaxDuration) })
		if m.Optional("swarm", s.parseSwarm); s.swarm != nil {
			for _, key := range fixed {
				onlyFor(m, key, false, "a scenario that is not a swarm", func(value) {})
			}
			return
		}
		m.Optional("warm_up", count(&s.warmUp, 0, maxCount))
		m.Optional("latency", s.parseLatency)
		m.Optional("bucket", s.parseBucket)
		m.Optional("clocks", s.parseClocks)
		m.Optional("switch_odds", count(&s.world.SwitchOdds, 0, maxCount))
		m.Required("cluster", s.parseCluster)
		m.Required("workloads", func(v value) { v.Each(16, s.parseWorkload) })
		m.Optional("operator", s.parseOperator)
		m.Optional("faults", s.parseFaults)
		s.coverage.faults = min(len(s.faults), 1) // unless the checks say otherwise
		m.Optional("checks", s.parseChecks)
	})
	if err != nil {
		return nil, err
	}
	return s, nil
}

// These return readers that store a value, which must be within the given bounds.
var (
	count    = yamlfile.IntInto
	size     = yamlfile.SizeInto
	duration = yamlfile.DurationInto
)

func span(into *sim.Range, least, most time.Duration) func(value) {
	return func(v value) { into.Min, into.Max = v.Span(least, most) }
}

func choice[T ~string](into *T, choices []T) func(value) {
	return func(v value) { *into = yamlfile.OneOf(v, choices) }
}

func (s *Scenario) parseLatency(v value) {
	m := v.Map("network", "disk", "sync", "stall_odds")
	m.Optional("stall_odds", count(&s.world.StallOdds, 0, maxCount))
	m.Optional("network", span(&s.world.NetworkLatency, time.Microsecond, 10*time.Second))
	m.Optional("disk", span(&s.world.DiskLatency, time.Microsecond, 10*time.Second))
	m.Optional("sync", span(&s.world.SyncLatency, time.Microsecond, 10*time.Second))
}

func (s *Scenario) parseBucket(v value) {
	m, b := v.Map("latency", "page_size", "part_size", "error_odds"), new(sim.Bucket)
	m.Optional("latency", span(&b.Latency, time.Microsecond, 10*time.Second))
	m.Optional("page_size", count(&b.PageSize, 1, maxItems))
	m.Optional("part_size", size(&b.PartSize, 1, 1<<30))
	m.Optional("error_odds", count(&b.ErrorOdds, 0, maxCount))
	s.world.Bucket = b
}

func (s *Scenario) parseClocks(v value) {
	m := v.Map("offset", "drift_ppm")
	m.Optional("offset", duration(&s.world.ClockOffset, 0, longestPeriod))
	m.Optional("drift_ppm", func(v value) { s.world.ClockDrift = float64(v.Int(0, 500_000)) / 1e6 })
}

func (s *Scenario) parseCluster(v value) {
	m := v.Map(append([]string{"lock_replicas", "masters", "tablet_servers"}, config.SettingKeys()...)...)
	c := &s.cluster
	replicas, masters, servers := 3, 2, 4
	m.Optional("lock_replicas", func(v value) {
		if replicas = v.Int(1, 5); replicas%2 == 0 {
			v.Fail("lock_replicas must be 1, 3 or 5, not %d", replicas)
		}
	})
	m.Optional("masters", count(&masters, 1, 16))
	m.Optional("tablet_servers", count(&servers, 1, maxItems))
	config.ReadSettings(m, c)
	if m.OK() {
		c.Members = slices.Concat(members(cluster.Lock, replicas), members(cluster.Master, masters), members(cluster.Tablet, servers))
	}
}

func members(role cluster.Role, n int) []cluster.Member {
	all := make([]cluster.Member, n)
	for i := range all {
		name := fmt.Sprintf("%s-%d", role, i+1)
		all[i] = cluster.Member{Name: name, Role: role, Address: name + ":7000"}
		if role == cluster.Lock {
			all[i].RaftAddress = name + ":7001"
		}
	}
	return all
}

func (s *Scenario) parseOperator(v value) {
	m := v.Map("drain_every", "replace_lock_at")
	m.Optional("drain_every", span(&s.operator.drainEvery, 100*time.Millisecond, MaxDuration))
	m.Optional("replace_lock_at", func(v value) {
		span(&s.operator.replaceAt, 0, s.duration)(v)
		spare := cluster.Member{Name: "lock-new", Role: cluster.Lock, Address: "lock-new:7000", RaftAddress: "lock-new:7001", Replaces: "lock-1"}
		s.cluster.Members = append(s.cluster.Members, spare)
	})
}

func (s *Scenario) parseWorkload(v value) {
	m := v.Map("kind", "table", "clients", "tablets", "encoding", "long_match", "compression", "bloom",
		"upkeep", "think", "busy", "idle", "timeout", "rows", "value_size")
	w := workload.Spec{
		Clients: 4, Tablets: 1, Think: sim.Range{Max: 40 * time.Millisecond}, Timeout: time.Second, Rows: 24, ValueSize: 100,
		Limits: history.Limits{Steps: 5_000_000, Memory: 128 << 20},
	}
	m.Required("kind", choice(&w.Kind, workload.Kinds))
	w.Table = string(w.Kind)
	m.Optional("table", func(v value) {
		w.Table = v.Text()
		if err := table.ValidateName(w.Table); err != nil {
			v.Fail("table: %v", err)
		}
	})
	m.Optional("clients", count(&w.Clients, 1, maxItems))
	usesItsTable := w.Kind != workload.Tables && w.Kind != workload.Locks
	ofTable := func(key string, read func(value)) {
		onlyFor(m, key, usesItsTable, "a rows, ledger, versions or backups workload", read)
	}
	ofTable("tablets", count(&w.Tablets, 1, maxTablets))
	ofTable("encoding", choice(&w.Group.Encoding, table.Encodings()))
	ofTable("long_match", choice(&w.Group.LongMatch, table.LongMatches()))
	ofTable("compression", choice(&w.Group.Compression, table.Compressions()))
	ofTable("bloom", choice(&w.Group.Bloom, table.Blooms()))
	ofTable("upkeep", span(&w.Upkeep, time.Millisecond, MaxDuration))
	m.Optional("think", span(&w.Think, 0, time.Hour))
	m.Optional("idle", func(v value) {
		span(&w.Idle, time.Millisecond, MaxDuration)(v)
		w.Busy = sim.Range{Min: time.Second, Max: 10 * time.Second}
	})
	onlyFor(m, "busy", w.Idle.Max > 0, "a workload with idle", span(&w.Busy, time.Millisecond, MaxDuration))
	m.Optional("timeout", duration(&w.Timeout, time.Millisecond, time.Hour))
	namesNewRows := w.Kind == workload.Ledger || w.Kind == workload.Backups
	onlyFor(m, "rows", usesItsTable && !namesNewRows, "a rows or versions workload", count(&w.Rows, 1, 100_000))
	onlyFor(m, "value_size", w.Kind != workload.Rows && w.Kind != workload.Locks, "a ledger, versions, tables or backups workload", size(&w.ValueSize, 1, 1<<20))
	if !namesNewRows && w.Tablets > w.Rows {
		m.Fail("%d rows cannot fill %d tablets", w.Rows, w.Tablets)
	}
	if slices.ContainsFunc(s.workloads, func(other workload.Spec) bool { return other.Table == w.Table }) {
		m.Fail("two workloads use the table %q; give this one another with the key \"table\"", w.Table)
	}
	s.workloads = append(s.workloads, w)
}

// onlyFor reads an optional key, which is a mistake where it would be ignored.
func onlyFor(m yamlfile.Map, key string, applies bool, what string, read func(value)) {
	m.Optional(key, func(v value) {
		if !applies {
			v.Fail("%s is only for %s", key, what)
		}
		read(v)
	})
}

// parseChecks only tunes them. No file can turn a check off.
func (s *Scenario) parseChecks(v value) {
	m := v.Map(workload.Linearizable, workload.Available, workload.Durable, workload.Tidy, workload.Coverage)
	m.Optional(workload.Linearizable, func(v value) {
		m := v.Map("max_steps", "max_memory")
		for i := range s.workloads {
			m.Optional("max_steps", count(&s.workloads[i].Limits.Steps, 1, maxCount))
			m.Optional("max_memory", size(&s.workloads[i].Limits.Memory, 1<<10, 1<<30))
		}
	})
	within := func(into *time.Duration) func(value) {
		return func(v value) { v.Map("within").Optional("within", duration(into, time.Millisecond, time.Hour)) }
	}
	m.Optional(workload.Available, within(&s.availableWithin))
	m.Optional(workload.Durable, within(&s.durableWithin))
	m.Optional(workload.Tidy, within(&s.tidyWithin))
	m.Optional(workload.Coverage, s.parseCoverage)
}

func (s *Scenario) parseCoverage(v value) {
	m := v.Map("ops_ok", "faults", "events")
	m.Optional("ops_ok", count(&s.coverage.ops, 1, maxCount))
	m.Optional("faults", count(&s.coverage.faults, 0, maxCount))
	m.Optional("events", func(v value) {
		s.coverage.events = map[probe.Event]int{}
		events := v.Map(eventNames()...)
		for _, e := range probe.Events {
			events.Optional(string(e), func(v value) { s.coverage.events[e] = v.Int(0, maxCount) })
		}
	})
}
