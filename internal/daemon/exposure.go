package daemon

import (
	"fmt"
	"net"
	"net/netip"
	"net/url"

	"github.com/kilnsim/kiln/internal/config"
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
