package scenarios

import (
	"net"
	"strconv"

	"github.com/kilnsim/kiln/nodes"
)

// boundToAll is the network of a member that has "bind: 0.0.0.0" in its config. Its listeners
// report the wildcard address, which is the same on every machine and which nobody can dial.
type boundToAll struct{ nodes.Network }

func (n boundToAll) Listen(addr string) (net.Listener, error) {
	l, err := n.Network.Listen(addr)
	if err != nil {
		return nil, err
	}
	return wildcardListener{l}, nil
}

type wildcardListener struct{ net.Listener }

func (l wildcardListener) Addr() net.Addr {
	_, text, _ := net.SplitHostPort(l.Listener.Addr().String())
	port, _ := strconv.Atoi(text)
	return &net.TCPAddr{IP: net.IPv6unspecified, Port: port}
}
