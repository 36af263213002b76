package daemon

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"net/url"

	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/host"
)

// A UsageError says that a process was asked for something that it must not do.
type UsageError string

func (e UsageError) Error() string { return string(e) }

func misuse(format string, args ...any) error { return UsageError(fmt.Sprintf(format, args...)) }

// isLoopback takes no name but localhost on trust, since any other may come to mean another machine.
func isLoopback(hostname string) bool {
	ip, err := netip.ParseAddr(hostname)
	return hostname == "localhost" || err == nil && ip.IsLoopback()
}

// checkExposure refuses a config that would carry data beyond this machine in the clear.
func (o Options) checkExposure(f *config.File) error {
	if u, err := url.Parse(f.Store.Endpoint); err == nil && u.Scheme == "http" && !isLoopback(u.Hostname()) && !o.Insecure {
		return misuse("the store %s is not on loopback, and has no TLS; use https, or give --insecure", f.Store.Endpoint)
	}
	if f.Certs != "" || o.Insecure {
		return nil
	}
	for _, n := range f.Nodes {
		for _, hostname := range append(n.Hosts(), n.Bind) {
			if hostname != "" && !isLoopback(hostname) {
				return misuse("%s is at %s, which is not loopback, and anyone who reaches it could read and destroy the data; "+
					"set \"certs\" in the config (see kilnd certs), or give --insecure", n.Name, hostname)
			}
		}
	}
	return nil
}

// checkPlain is checkExposure for an address that a flag gives, where there is never TLS.
func (o Options) checkPlain(flag, address string) error {
	hostname, _, err := net.SplitHostPort(address)
	if err != nil {
		return misuse("%s must be HOST:PORT, not %.80q", flag, address)
	} else if !isLoopback(hostname) && !o.Insecure {
		return misuse("%s %s is not loopback, and anyone who reaches it could read and destroy the data; give --insecure to allow that", flag, address)
	}
	return nil
}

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
