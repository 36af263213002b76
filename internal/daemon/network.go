package daemon

import (
	"context"
	"fmt"
	"net"
	"net/netip"

	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/host"
)

// Network returns the network on which the holder of a certificate reaches a cluster. If the
// cluster has no TLS, the name does not matter.
func Network(f *config.File, holder string) (nodes.Network, error) {
	if f.Certs == "" {
		return host.Network(), nil
	}
	credentials, err := host.LoadCredentials(f.Certs, holder)
	if err != nil {
		return nil, err
	}
	return host.Secure(host.Network(), credentials), nil
}

func nodeNetwork(f *config.File, n config.Node) (nodes.Network, error) {
	if f.Certs == "" {
		return bound{n}, nil
	}
	credentials, err := host.LoadCredentials(f.Certs, n.Name)
	if err != nil {
		return nil, err
	} else if !credentials.Peer().Node {
		return nil, fmt.Errorf("the certificate of %s is not a node's: it lacks the organizational unit %q", n.Name, host.NodeUnit)
	}
	for _, hostname := range n.Hosts() {
		if err := credentials.Certificate().VerifyHostname(hostname); err != nil {
			return nil, fmt.Errorf("the certificate of %s: %w", n.Name, err)
		}
	}
	return host.Secure(bound{n}, credentials), nil
}

// bound is TCP by way of a node's Bind, if it has one.
type bound struct{ node config.Node }

func (b bound) Listen(addr string) (net.Listener, error) {
	return host.Network().Listen(b.node.Local(addr))
}

func (b bound) Dial(ctx context.Context, addr string) (net.Conn, error) {
	var dialer net.Dialer
	if ip, err := netip.ParseAddr(b.node.Bind); err == nil && !ip.IsUnspecified() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(ip, 0))
	}
	return dialer.DialContext(ctx, "tcp", addr)
}
