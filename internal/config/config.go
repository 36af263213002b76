// Package config reads and writes the file that describes a real cluster to all its nodes.
package config

import (
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/textfile"
)

// Gateway is the role that serves the Bigtable API. Package cluster does not know it, so
// that no simulation links gRPC.
const Gateway cluster.Role = "gateway"

// Roles lists them all.
var Roles = []cluster.Role{cluster.Lock, cluster.Master, cluster.Tablet, Gateway}

// A File is a cluster's configuration.
type File struct {
	Store Store
	Data  string // a lock replica's own disk is the directory of its name in this one
	Certs string // the directory of certificates; empty for no TLS
	Nodes []Node

	// Settings is all of a cluster.Config but its Members, which are not used: see [File.Cluster].
	Settings cluster.Config
}

// A Store is a directory, or else a bucket.
type Store struct {
	Dir string

	Endpoint    string // a URL
	Bucket      string
	Prefix      string
	Region      string
	Credentials string // a file in AWS's format; empty to use the environment
}

// A Node is one process.
type Node struct {
	cluster.Member
	HTTP string // host:port of its metrics, health checks and status page; empty for none

	// Bind is the local IP address that the node listens on and dials from. If it is empty,
	// the node listens at its addresses as they are.
	Bind string
}

// Cluster returns the cluster of the nodes that are not gateways.
func (f *File) Cluster() cluster.Config {
	c := f.Settings
	c.Members = nil
	for _, n := range f.Nodes {
		if n.Role != Gateway {
			c.Members = append(c.Members, n.Member)
		}
	}
	return c
}

// Node returns the node that has a role and a name. The name may be empty if only one has the role.
func (f *File) Node(role cluster.Role, name string) (Node, error) {
	var names []string
	var last Node
	for _, n := range f.Nodes {
		switch {
		case n.Name == name && n.Role == role:
			return n, nil
		case n.Name == name:
			return n, fmt.Errorf("the role of %s is %s, not %s", name, n.Role, role)
		case n.Role == role:
			names, last = append(names, n.Name), n
		}
	}
	switch {
	case len(names) == 0:
		return last, fmt.Errorf("no node has the role %s", role)
	case name != "":
		return last, fmt.Errorf("no node is named %.80q; %s", name, textfile.Suggest(name, names))
	case len(names) > 1:
		return last, fmt.Errorf("several nodes have the role %s; choose one with --name: %s", role, strings.Join(names, ", "))
	}
	return last, nil
}

// Addresses returns all of the node's, as others dial them.
func (n Node) Addresses() []string {
	return slices.DeleteFunc([]string{n.Address, n.RaftAddress, n.HTTP}, func(a string) bool { return a == "" })
}

// Local returns where the node listens for one of its addresses.
func (n Node) Local(address string) string {
	if _, port, err := net.SplitHostPort(address); err == nil && n.Bind != "" {
		return net.JoinHostPort(n.Bind, port)
	}
	return address
}

// Hosts returns the names and IP addresses by which the node is dialled.
func (n Node) Hosts() (hosts []string) {
	for _, address := range n.Addresses() {
		if host, _, _ := net.SplitHostPort(address); !slices.Contains(hosts, host) {
			hosts = append(hosts, host)
		}
	}
	return hosts
}
