// Package survey finds out how a real cluster is: what each node says of itself, and which
// tablets are served. It changes nothing, and reports what it could learn in the time given.
package survey

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/spell"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
)

// A Cluster is the result of a survey. Its JSON is that of "kilnd status --json".
type Cluster struct {
	Healthy  bool     `json:"healthy"` // there are no problems
	Problems []string `json:"problems"`
	Nodes    []Node   `json:"nodes"`
	Tables   []Table  `json:"tables"` // the system's first, and then by name

	Taken time.Time `json:"-"`
}

// A tablet that is moving or splitting is away for a moment, which is no problem. So a survey
// that finds nothing else wrong is taken again.
const (
	attempts = 4
	pause    = 250 * time.Millisecond
)

// Take surveys a cluster. Give ctx a deadline: what has not answered by then is reported as a
// problem. The only error is [mail.ErrDenied], for a network without a node's certificate.
func Take(ctx context.Context, f *config.File, network nodes.Network) (*Cluster, error) {
	m := mail.NewClient(network)
	defer m.Close()
	s := &surveyor{file: f, network: network, mail: m, locks: lock.NewClient(m, f.Cluster().LockAddresses())}
	c, passing := s.take(ctx)
	for i := 1; i < attempts && passing; i++ {
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return c, nil
		}
		if next, nextPassing := s.take(ctx); ctx.Err() == nil {
			c, passing = next, nextPassing
		}
	}
	if i := slices.IndexFunc(c.Nodes, func(n Node) bool { return errors.Is(n.err, mail.ErrDenied) }); i >= 0 {
		return nil, fmt.Errorf("%w: the status of a cluster takes a certificate with a node's rights", mail.ErrDenied)
	}
	return c, nil
}

type surveyor struct {
	file    *config.File
	network nodes.Network
	mail    *mail.Client
	locks   *lock.Client
}

// take also reports whether there are problems, and all of them are with tablets.
func (s *surveyor) take(ctx context.Context) (_ *Cluster, passing bool) {
	c := &Cluster{Problems: []string{}, Nodes: make([]Node, len(s.file.Nodes)), Tables: []Table{}, Taken: time.Now()}
	var asking sync.WaitGroup
	for i, n := range s.file.Nodes {
		asking.Go(func() { c.Nodes[i] = Examine(ctx, s.network, s.mail, n) })
	}
	d, err := s.readDirectory(ctx)
	var strangers []Node
	var tablesErr error
	if err == nil {
		asking.Go(func() { strangers = s.examineStrangers(ctx, d) })
		c.Tables, tablesErr = s.readTables(ctx, d)
	}
	asking.Wait()
	c.Nodes = append(c.Nodes, strangers...)

	if err != nil {
		c.problem("the lock service does not answer: %v", err)
	} else if d.master == "" {
		c.problem("no master is acting")
	}
	for i := range c.Nodes {
		n := &c.Nodes[i]
		if n.Role == cluster.Lock && s.isReplaced(n.Name) && err == nil && !slices.Contains(d.voters, n.Address) {
			n.State, n.Detail = Replaced, ""
		} else if n.State == Down || n.State == Unready {
			c.problem("%s is %s: %s", n.Label(), n.State, n.Detail)
		}
		if n.Report.Master != nil && len(n.Report.Master.Orphans) > 0 {
			c.problem("the lock service has lost its record of %s, whose data is kept; restore the lock replicas' directories, or run kilnd repair",
				strings.Join(n.Report.Master.Orphans, ", "))
		}
		if n.Report.Server != nil && n.Report.Server.Damaged > 0 {
			c.problem("%s cannot open %s, for damage to the store; put the files back, or run kilnd repair", n.Label(), spell.Count(n.Report.Server.Damaged, "tablet"))
		}
		if n.Report.Server != nil && n.Report.Server.Damage != "" {
			c.problem("%s has lately met %s", n.Label(), n.Report.Server.Damage)
		}
	}
	if tablesErr != nil {
		c.problem("METADATA cannot be read: %v", tablesErr)
	}
	lasting := len(c.Problems)
	c.judgeTables()
	c.Healthy = len(c.Problems) == 0
	return c, !c.Healthy && lasting == 0
}

func (c *Cluster) problem(format string, args ...any) {
	c.Problems = append(c.Problems, spell.Text(fmt.Sprintf(format, args...)))
}

func (s *surveyor) isReplaced(name string) bool {
	return slices.ContainsFunc(s.file.Nodes, func(n config.Node) bool { return n.Replaces == name })
}

// maxTableProblems is how many tables are named. A dead server may leave thousands wanting.
const maxTableProblems = 10

func (c *Cluster) judgeTables() {
	wanting := 0
	for _, t := range c.Tables {
		if t.flaw == nil && t.Served == t.Count {
			continue
		}
		if wanting++; wanting > maxTableProblems {
			continue
		} else if t.flaw != nil {
			c.problem("%v", t.flaw)
		} else {
			c.problem("table %s has %d of its %s out of service", t.Name, t.Count-t.Served, spell.Count(t.Count, "tablet"))
		}
	}
	if wanting > maxTableProblems {
		c.problem("the same goes for %s", spell.Count(wanting-maxTableProblems, "other table"))
	}
}

// NameOf returns what to call the node at an address.
func (c *Cluster) NameOf(address string) string {
	if i := slices.IndexFunc(c.Nodes, func(n Node) bool { return n.Address == address }); i >= 0 {
		return c.Nodes[i].Label()
	}
	return address
}
