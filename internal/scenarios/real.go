package scenarios

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/certs"
	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/scenarios/loopback"
	"github.com/kilnsim/kiln/internal/scenarios/workload"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/host"
	"github.com/kilnsim/kiln/sim"
)

// Real says how to run a trial against real processes.
type Real struct {
	Kilnd string // the path of the program
	Dir   string // an empty directory for the config, the logs and the data, which are left there
	TLS   bool   // between all the nodes, with certificates made for the run

	Bucket *Bucket   // nil for a store in Dir
	Report io.Writer // receives an HTML page about the run, if not nil
}

// A Bucket is an empty store in S3. The fields are those of kilnd's config.
type Bucket struct {
	Endpoint, Name, Prefix, Region string

	Store nodes.Store // the same one, opened for the checks
}

const (
	// harnessNodes is how many the script starts besides the clients: a watcher, an operator and four observers.
	harnessNodes = 6

	// Under TLS, the clients of tables are an ordinary user. The rest of the harness needs the rights of a node.
	plainUser, trustedUser = "simrun-user", "simrun"
)

var errNodeDied = errors.New("the run was cut short, as a node died")

// ValidateReal reports why t cannot be run against real processes here, if it cannot.
func (t Trial) ValidateReal() error {
	s, err := t.scenario()
	if err != nil {
		return err
	} else if n, most := len(s.groups()["all"]), loopback.MaxNodes-harnessNodes; n > most {
		return fmt.Errorf("%s has %d servers and clients, and a real run can have %d", t.Scenario, n, most)
	}
	return loopback.Supported()
}

// RunReal runs the trial in real time, with a kilnd process on loopback for each member of the
// cluster. The result says which faults and checks that left out. If ctx ends there is no verdict.
// No process outlives the call, or the caller.
func (t Trial) RunReal(ctx context.Context, how Real) Result {
	running.Lock()
	defer running.Unlock()
	started := time.Now()
	r := newRun(t)
	if r.real, r.broken = &how, t.ValidateReal(); r.broken == nil {
		r.broken = r.runReal(ctx)
	}
	return r.conclude(started, Output{Report: how.Report})
}

// runReal returns an error of the harness.
func (r *run) runReal(outer context.Context) (broken error) {
	ctx, cutShort := context.WithCancelCause(outer)
	defer cutShort(nil)
	if r.real.Report != nil {
		r.story = newStory(r, nil)
	}
	locked := func(f func()) {
		r.mu.Lock()
		defer r.mu.Unlock()
		f()
	}
	var troubles []error
	c := loopback.Config{
		Seed: r.trial.Seed, Servers: r.groups()["cluster"],
		Reached:  func(node, point string) { r.countAt(node, probe.Event(point)) },
		Logged:   r.story.addLog,
		Breached: func(b sim.Breach) { locked(func() { r.sim.Breaches = append(r.sim.Breaches, b) }) },
		Ended:    func(l sim.Life) { locked(func() { r.sim.Lives = append(r.sim.Lives, l) }) },
		Crashed: func(c sim.Crash) { // no fault that a real run has can excuse it
			locked(func() { r.sim.Crashes = append(r.sim.Crashes, c) })
			cutShort(errNodeDied)
		},
		Broken: func(err error) {
			locked(func() { troubles = append(troubles, err) })
			cutShort(err)
		},
	}
	w, err := loopback.Open(c)
	if err != nil {
		return err
	}
	p := &processes{World: w, r: r}
	if broken = p.setUp(); broken == nil {
		defer probe.Listen(r.count)()
		r.script(ctx, p)
	}
	w.Close()
	r.sim.Elapsed = w.Now()
	locked(func() {
		if outer.Err() != nil {
			broken = errors.New("interrupted")
		} else if len(troubles) > 0 {
			broken = troubles[0]
		}
	})
	return broken
}

// processes is the world of a real run. The clients and the rest of the harness are goroutines of this process.
type processes struct {
	*loopback.World
	r           *run
	store       nodes.Store
	credentials map[string]*host.Credentials // empty without TLS
}

func (p *processes) path(names ...string) string {
	return filepath.Join(append([]string{p.r.real.Dir}, names...)...)
}

// setUp gives the members their addresses, and writes what they need in order to start.
func (p *processes) setUp() error {
	f := config.File{Store: config.Store{Dir: "store"}, Data: "data", Settings: p.r.cluster}
	holders := []certs.Holder{{Name: plainUser}, {Name: trustedUser, Node: true}}
	for _, m := range p.r.cluster.Members {
		n := p.Node(m.Name)
		if m.Address = n.Address(0); m.Role == cluster.Lock {
			m.RaftAddress = n.Address(1)
		}
		node := config.Node{Member: m, Bind: n.Bind().String()}
		f.Nodes, holders = append(f.Nodes, node), append(holders, certs.Holder{Name: m.Name, Node: true, Hosts: node.Hosts()})
	}
	p.r.cluster = f.Cluster()

	if b := p.r.real.Bucket; b != nil {
		f.Store, p.store = config.Store{Endpoint: b.Endpoint, Bucket: b.Name, Prefix: b.Prefix, Region: b.Region}, b.Store
	} else {
		shared, err := host.Dir(p.path(f.Store.Dir))
		if err != nil {
			return err
		}
		p.store = nodes.DirStore(shared)
	}
	if p.r.real.TLS {
		f.Certs = "certs"
		if err := p.certify(p.path(f.Certs), holders); err != nil {
			return err
		}
	}
	return errors.Join(os.Mkdir(p.path("logs"), 0o700), os.WriteFile(p.path("cluster.yaml"), []byte(f.Text()), 0o600),
		os.WriteFile(p.path("scenario.yaml"), []byte(p.r.trial.YAML), 0o600))
}

func (p *processes) certify(dir string, holders []certs.Holder) error {
	_, err := certs.Make(dir, holders...)
	p.credentials = map[string]*host.Credentials{}
	for _, user := range []string{plainUser, trustedUser} {
		if err == nil {
			p.credentials[user], err = host.LoadCredentials(dir, user)
		}
	}
	return err
}

func (p *processes) startMember(m cluster.Member, due func(context.Context)) {
	// Events are logged at the level of debug.
	command := []string{p.r.real.Kilnd, string(m.Role), "--config", p.path("cluster.yaml"), "--name", m.Name, "--log-format", "json", "--log-level", "debug"}
	p.Node(m.Name).Exec(command, p.path("logs", m.Name+".log"), due)
}

func (p *processes) start(name string, actor nodes.Actor) {
	user := trustedUser
	if slices.ContainsFunc(p.r.workloads, func(w workload.Spec) bool { return w.Kind != workload.Locks && slices.Contains(w.ClientNames(), name) }) {
		user = plainUser
	}
	p.Go(name, func(ctx context.Context, network nodes.Network) error {
		if c := p.credentials[user]; c != nil {
			network = host.Secure(network, c)
		}
		return actor(ctx, nodes.Env{Name: name, Net: network, Store: p.store, Log: slog.New(slog.DiscardHandler)})
	})
}

func (p *processes) node(name string) machine { return p.Node(name) }
func (*processes) Rotted() []string           { return nil }

// inject renames a power loss, so that the result counts it as what it was.
func (p *processes) inject(ctx context.Context, plan faults.Plan, length time.Duration) (faults.Plan, error) {
	plan = slices.Clone(plan)
	for i := range plan {
		if plan[i].Kind == faults.PowerLoss {
			plan[i].Kind = faults.Kill
		}
	}
	return faults.InjectInto(ctx, p.World, plan, length)
}
