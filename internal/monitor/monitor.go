// Package monitor is the HTTP side of a kilnd: health checks, Prometheus metrics and a status
// page. It only reads. See docs/monitoring.md.
//
// It learns how its process's nodes are by asking them over the network, as any other node
// would. So a node that is ready has shown that its port answers.
package monitor

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/survey"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
)

// askTimeout is how long the process's own nodes get to answer.
const askTimeout = 2 * time.Second

// A Monitor watches the nodes of one process.
type Monitor struct {
	*meters
	subject  atomic.Pointer[subject] // nil while the process is starting
	stopping atomic.Bool
	surveys  surveys
}

type subject struct {
	file    *config.File
	own     []config.Node
	network nodes.Network
	mail    *mail.Client
	locks   *lock.Client
}

// New returns a monitor of a process that is starting. Close it.
func New() *Monitor {
	m := &Monitor{meters: newMeters()}
	m.registry.MustRegister(gauges{m})
	m.surveys.take = func(ctx context.Context) (*survey.Cluster, error) {
		s := m.subject.Load()
		if s == nil {
			return nil, errStarting
		}
		return survey.Take(ctx, s.file, s.network)
	}
	return m
}

// Watch says, once, which nodes of a cluster the process has started.
func (m *Monitor) Watch(f *config.File, network nodes.Network, own ...config.Node) {
	client := mail.NewClient(network)
	m.subject.Store(&subject{f, own, network, client, lock.NewClient(client, f.Cluster().LockAddresses())})
}

// Stopping makes the process unready for good.
func (m *Monitor) Stopping() { m.stopping.Store(true) }

// Close ends the monitor's connections to nodes, and its counting of events.
func (m *Monitor) Close() {
	m.stopListening()
	if s := m.subject.Load(); s != nil {
		s.mail.Close()
	}
}

// examine returns the process's nodes, or none while it is starting.
func (m *Monitor) examine(ctx context.Context) []survey.Node {
	s := m.subject.Load()
	if s == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	found := make([]survey.Node, len(s.own))
	var asking sync.WaitGroup
	for i, n := range s.own {
		asking.Go(func() {
			found[i] = survey.Examine(ctx, s.network, s.mail, n)
			// A gateway has no lease to lose, so the way to the cluster is tried for it.
			if n.Role == config.Gateway && found[i].State == survey.Serving {
				if _, err := s.locks.Replicas(ctx); err != nil {
					found[i].State, found[i].Detail = survey.Unready, "the lock service does not answer"
				}
			}
		})
	}
	asking.Wait()
	return found
}

func (m *Monitor) isReady(n survey.Node) bool {
	return !m.stopping.Load() && n.State != survey.Down && n.State != survey.Unready && n.State != survey.Draining
}

func (m *Monitor) serveReadiness(w http.ResponseWriter, r *http.Request) {
	if m.stopping.Load() {
		http.Error(w, "the process is stopping", http.StatusServiceUnavailable)
		return
	}
	found := m.examine(r.Context())
	if len(found) == 0 {
		http.Error(w, errStarting.Error(), http.StatusServiceUnavailable)
		return
	}
	for _, n := range found {
		if !m.isReady(n) {
			w.WriteHeader(http.StatusServiceUnavailable)
			break
		}
	}
	for _, n := range found {
		if n.Detail == "" {
			fmt.Fprintf(w, "%s: %s\n", n.Name, n.State)
		} else {
			fmt.Fprintf(w, "%s: %s: %s\n", n.Name, n.State, n.Detail)
		}
	}
}
