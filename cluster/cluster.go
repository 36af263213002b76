// Package cluster describes a Kiln cluster, and turns its members into actors.
// Simulated and real clusters both start here.
package cluster

import (
	"cmp"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/master"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/tablet"
)

// A Role is what a member does.
type Role string

// The roles.
const (
	Lock   Role = "lock"
	Master Role = "master"
	Tablet Role = "tablet"
)

// A Member is one node of a cluster.
type Member struct {
	Name        string
	Role        Role
	Address     string // host:port, to listen on and for others to dial
	RaftAddress string // a second one, for a lock replica only

	// Replaces makes a lock replica, with a new name and an empty disk, take the place of
	// the one named. Both stay among the members, though the old one need not be run.
	Replaces string
}

// Config describes a cluster. Every member must be given the same lock replicas.
type Config struct {
	Members []Member

	// Lease is how long a master or a tablet server may be silent before it is
	// replaced. It is 10 seconds if zero.
	Lease time.Duration

	Storage tablet.Storage
	Scripts tablet.Scripts

	// Upkeep.MergeSize is a quarter of Storage.SplitSize if zero.
	Upkeep master.Upkeep

	// LockSnapshotEntries is how many entries of a lock replica's log lead to a snapshot,
	// and how many are kept behind one. It is 8192 if zero.
	LockSnapshotEntries int

	// LockTimeout is how long, up to three times over, the lock replicas tolerate a silent leader.
	// They lengthen it by themselves for slow disks and failed elections. It is 500 ms if zero.
	LockTimeout time.Duration
}

func (c Config) lease() time.Duration { return cmp.Or(c.Lease, 10*time.Second) }

// Validate reports the first thing wrong with c, if anything is.
func (c Config) Validate() error {
	count := map[Role]int{}
	names, addresses := map[string]bool{}, map[string]bool{}
	for _, m := range c.Members {
		if m.Name == "" || names[m.Name] {
			return fmt.Errorf("the member name %q is empty or used twice", m.Name)
		}
		if m.Role != Lock && m.Role != Master && m.Role != Tablet {
			return fmt.Errorf("member %s has the role %q, not lock, master or tablet", m.Name, m.Role)
		}
		names[m.Name] = true
		if m.Replaces == "" {
			count[m.Role]++
		} else if m.Role != Lock || !slices.ContainsFunc(c.withRole(Lock), func(old Member) bool { return old.Name == m.Replaces && old != m }) {
			return fmt.Errorf("member %s replaces %q, but only a lock replica can replace another", m.Name, m.Replaces)
		}
		own := []string{m.Address}
		if m.Role == Lock {
			own = append(own, m.RaftAddress)
		}
		for _, a := range own {
			if _, _, err := net.SplitHostPort(a); err != nil || addresses[a] {
				return fmt.Errorf("member %s has the address %q, which is not host:port or is used twice", m.Name, a)
			}
			addresses[a] = true
		}
	}
	switch n := count[Lock]; {
	case n != 1 && n != 3 && n != 5:
		return fmt.Errorf("a cluster has 1, 3 or 5 lock replicas, not %d", n)
	case c.LockSnapshotEntries < 0:
		return fmt.Errorf("LockSnapshotEntries is %d, and cannot be negative", c.LockSnapshotEntries)
	case c.LockTimeout != 0 && (c.LockTimeout < lock.MinTimeout || c.LockTimeout > lock.MaxTimeout):
		return fmt.Errorf("a lock timeout of %v is not between %v and %v", c.LockTimeout, lock.MinTimeout, lock.MaxTimeout)
	case count[Master] == 0 || count[Tablet] == 0:
		return fmt.Errorf("a cluster needs a master and a tablet server; it has %d and %d", count[Master], count[Tablet])
	case 2*c.Upkeep.MergeSize > c.Storage.WithDefaults().SplitSize:
		return fmt.Errorf("a merge size of %d is over half the split size, so tablets would split and merge for ever", c.Upkeep.MergeSize)
	case c.lease() < lock.MinTTL || c.lease() > lock.MaxTTL:
		return fmt.Errorf("a lease of %v is not between %v and %v", c.Lease, lock.MinTTL, lock.MaxTTL)
	}
	return nil
}

// Actor returns the program of m, which must be one of the members of a valid Config.
func (c Config) Actor(m Member) nodes.Actor {
	switch m.Role {
	case Lock:
		config := lock.Config{SnapshotEntries: c.LockSnapshotEntries, Timeout: c.LockTimeout, Replaces: m.Replaces}
		for _, peer := range c.withRole(Lock) {
			if peer.Replaces == "" || m.Replaces != "" {
				config.Peers = append(config.Peers, lock.Peer{Name: peer.Name, Address: peer.Address, RaftAddress: peer.RaftAddress})
			}
		}
		return lock.Replica(config)
	case Master:
		upkeep := c.Upkeep
		upkeep.MergeSize = cmp.Or(upkeep.MergeSize, max(c.Storage.WithDefaults().SplitSize/4, 1))
		return master.Master(master.Config{Address: m.Address, Lock: c.LockAddresses(), Lease: c.lease(), Upkeep: upkeep})
	case Tablet:
		return tablet.Server(tablet.Config{Address: m.Address, Lock: c.LockAddresses(), Lease: c.lease(), Storage: c.Storage, Scripts: c.Scripts})
	default:
		panic(fmt.Sprintf("cluster: member %s has the unknown role %q", m.Name, m.Role))
	}
}

// Client returns a client of the cluster.
func (c Config) Client(network nodes.Network) *client.Client {
	return client.New(client.Config{Network: network, Lock: c.LockAddresses()})
}

func (c Config) withRole(role Role) (members []Member) {
	for _, m := range c.Members {
		if m.Role == role {
			members = append(members, m)
		}
	}
	return members
}

// LockAddresses returns the addresses at which clients reach the lock replicas.
func (c Config) LockAddresses() (addresses []string) {
	for _, m := range c.withRole(Lock) {
		addresses = append(addresses, m.Address)
	}
	return addresses
}
