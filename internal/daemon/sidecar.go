package daemon

import (
	"context"
	"net"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/host"
)

// Sidecar runs a gateway that is no node, but a client of the cluster with one user's certificate.
// It takes plain connections, for programs that cannot present a certificate themselves.
func Sidecar(ctx context.Context, f *config.File, user, listen string, o Options) error {
	if err := o.checkPlain("--listen", listen); err != nil {
		return err
	}
	if f.Certs == "" {
		return misuse("--user is for a cluster with TLS, and the config has no \"certs\"")
	}
	network, err := Network(f, user)
	if err != nil {
		return err
	}
	n := config.Node{Member: cluster.Member{Name: user, Role: config.Gateway, Address: listen}}
	o.Log.Info("starting", "role", n.Role, "address", listen, "user", user)
	running := start(f, n, nodes.Env{Name: user, Net: listenPlainly{network}, Log: o.Log}, lookout{})
	select {
	case <-running.done:
	case <-ctx.Done():
	}
	return running.stop()
}

type listenPlainly struct{ nodes.Network }

func (listenPlainly) Listen(addr string) (net.Listener, error) { return host.Network().Listen(addr) }
