package survey

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/internal/spell"
	"github.com/kilnsim/kiln/internal/vitals"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
)

// A State is a node's condition in a word.
type State string

// The states. Only the last two are problems.
const (
	Leader   State = "leader"
	Follower State = "follower"
	Replaced State = "replaced" // a lock replica whose place another has taken
	Active   State = "active"
	Standby  State = "standby"
	Serving  State = "serving"
	Draining State = "draining"
	Unready  State = "unready"
	Down     State = "down"
)

// A Node is one process of the cluster.
type Node struct {
	Name    string       `json:"name"` // empty for one that is not in the config
	Role    cluster.Role `json:"role"`
	Address string       `json:"address"`
	State   State        `json:"state"`
	Detail  string       `json:"detail,omitempty"` // why it is down or unready
	Tablets int          `json:"tablets"`
	Bytes   int64        `json:"bytes"`

	Report vitals.Report `json:"-"`
	err    error
}

// Label is the node's name, or failing that its address.
func (n Node) Label() string { return cmp.Or(n.Name, n.Address) }

// Note is a few words on the node for people.
func (n Node) Note() string {
	switch r := n.Report; {
	case n.Detail != "":
		return n.Detail
	case r.Replica != nil:
		return fmt.Sprintf("term %d, entry %d", r.Replica.Term, r.Replica.Applied)
	case r.Server != nil:
		return spell.Count(n.Tablets, "tablet") + ", " + spell.Size(n.Bytes)
	case r.Master != nil && r.Master.Acting:
		return fmt.Sprintf("last full round %v ago", r.Master.Unsettled.Round(time.Second))
	}
	return ""
}

// Examine asks one node how it is. The mail client must be of the same network.
func Examine(ctx context.Context, network nodes.Network, m *mail.Client, node config.Node) Node {
	n := Node{Name: node.Name, Role: node.Role, Address: node.Address}
	if n.Role == config.Gateway {
		n.Report.Unready, n.err = askGateway(ctx, network, n.Address)
	} else if report, err := vitals.Ask(ctx, m, n.Address); err != nil {
		n.err = err
	} else {
		n.Report = *report
	}
	r := n.Report
	if r.Server != nil {
		n.Tablets, n.Bytes = r.Server.Tablets, r.Server.SSTableBytes+r.Server.MemtableBytes
	}
	switch {
	case n.err != nil:
		n.State, n.Detail = Down, spell.Text(causeOf(ctx, n.err))
	case (n.Role == cluster.Lock) != (r.Replica != nil) || (n.Role == cluster.Master) != (r.Master != nil):
		n.State, n.Detail, n.Report = Down, "a node of another role is at its address", vitals.Report{}
	case r.Server != nil && r.Server.Draining:
		n.State = Draining
	case r.Unready != "":
		n.State, n.Detail = Unready, spell.Text(r.Unready)
	case r.Replica != nil && r.Replica.Leading:
		n.State = Leader
	case r.Replica != nil:
		n.State = Follower
	case r.Master != nil && r.Master.Acting:
		n.State = Active
	case r.Master != nil:
		n.State = Standby
	default:
		n.State = Serving
	}
	return n
}

// causeOf leaves out the message and the address, which every such error repeats.
func causeOf(ctx context.Context, err error) string {
	if failed, ok := errors.AsType[*net.OpError](err); ok && failed.Op == "dial" && !failed.Timeout() {
		return failed.Err.Error()
	} else if ctx.Err() != nil || errors.Is(err, context.DeadlineExceeded) {
		return "no answer in time"
	}
	return err.Error()
}

func askGateway(ctx context.Context, network nodes.Network, address string) (unready string, _ error) {
	conn, err := network.Dial(ctx, address)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	// The network has done any TLS. Dialling first keeps its error, which gRPC would flatten.
	channel, err := grpc.NewClient("passthrough:///"+address, grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) { return conn, nil }))
	if err != nil {
		return "", err
	}
	defer func() { _ = channel.Close() }()
	reply, err := grpc_health_v1.NewHealthClient(channel).Check(ctx, &grpc_health_v1.HealthCheckRequest{})
	if err != nil {
		return "", errors.New(status.Convert(err).Message())
	} else if reply.Status != grpc_health_v1.HealthCheckResponse_SERVING {
		return "it is stopping", nil
	}
	return "", nil
}

// examineStrangers asks the nodes that the lock service knows of and the config does not.
func (s *surveyor) examineStrangers(ctx context.Context, d *directory) []Node {
	var strangers []config.Node
	add := func(role cluster.Role, address string) {
		isIt := func(n config.Node) bool { return n.Address == address }
		if address != "" && !slices.ContainsFunc(s.file.Nodes, isIt) && !slices.ContainsFunc(strangers, isIt) {
			strangers = append(strangers, config.Node{Member: cluster.Member{Role: role, Address: address}})
		}
	}
	for _, address := range d.voters {
		add(cluster.Lock, address)
	}
	add(cluster.Master, d.master)
	for _, server := range d.servers {
		add(cluster.Tablet, server.Address)
	}
	found := make([]Node, len(strangers))
	var asking sync.WaitGroup
	for i, n := range strangers {
		asking.Go(func() { found[i] = Examine(ctx, s.network, s.mail, n) })
	}
	asking.Wait()
	return found
}
