package daemon

import (
	"context"
	"log/slog"
	"strings"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/kilnsim/kiln/gateway"
	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/internal/monitor"
	"github.com/kilnsim/kiln/internal/stopwatch"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/host"
)

// A lookout is a process's monitor, if it has an HTTP address. The zero value does nothing,
// and its actors pay for no metrics.
type lookout struct {
	monitor     *monitor.Monitor
	stopServing func()
}

// openLookout serves at an address of the network, unless that is empty. Users know it by name.
func openLookout(network nodes.Network, address, name string, log *slog.Logger) (lookout, error) {
	if address == "" {
		return lookout{}, nil
	}
	l, err := network.Listen(address)
	if err != nil {
		return lookout{}, err
	}
	m := monitor.New()
	return lookout{m, m.Serve(l, name, log)}, nil
}

// watch is told which nodes the process has started.
func (l lookout) watch(f *config.File, network nodes.Network, own ...config.Node) {
	if l.monitor == nil {
		return
	}
	l.monitor.Watch(f, network, own...)
	if f.Certs == "" {
		return
	}
	if credentials, err := host.LoadCredentials(f.Certs, own[0].Name); err == nil { // the node has just loaded them
		l.monitor.ShowExpiry(func() time.Time { return credentials.Certificate().NotAfter })
	}
}

func (l lookout) meter(actor nodes.Actor) nodes.Actor {
	if l.monitor == nil {
		return actor
	}
	return l.monitor.Meter(actor)
}

func (l lookout) stopping() {
	if l.monitor != nil {
		l.monitor.Stopping()
	}
}

func (l lookout) close() {
	if l.monitor != nil {
		l.stopServing()
		l.monitor.Close()
	}
}

// observedGateway reports its calls as a mailbox does, if its context asks for that.
func observedGateway(c gateway.Config) nodes.Actor {
	return func(ctx context.Context, env nodes.Env) error {
		if observe := stopwatch.From(ctx); observe != nil {
			c.Observe = func(method string, code codes.Code, took time.Duration) {
				observe(method[strings.LastIndexByte(method, '.')+1:], code.String(), took)
			}
		}
		return gateway.Gateway(c)(ctx, env)
	}
}
