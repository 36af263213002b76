package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/host"
	"github.com/kilnsim/kiln/nodes/mail"
)

// DevFile is the config that a [Dev] keeps in its directory, for commands to find it by.
const DevFile = "cluster.yaml"

const (
	anyPort  = "127.0.0.1:0"
	storeDir = "store"
)

// A Dev is a whole cluster in one process, on one directory.
type Dev struct {
	Options
	Dir      string
	Listen   string // the address of the Bigtable API
	Lock     string // that of the lock service, for native clients; a free port if empty
	HTTP     string // that of the status page; none if empty
	Settings cluster.Config
}

// Run calls ready once the cluster serves, and returns when it has failed, or stopped after the end of ctx.
func (d Dev) Run(ctx context.Context, ready func(*config.File)) (err error) {
	d.Lock = cmp.Or(d.Lock, anyPort)
	err = cmp.Or(d.checkPlain("--listen", d.Listen), d.checkPlain("--lock", d.Lock), d.checkPlain("--http", cmp.Or(d.HTTP, anyPort)))
	if err != nil {
		return err
	}
	release, err := d.claimDir()
	if err != nil {
		return err
	}
	defer release()
	defer logEvents(d.Log)()

	r := &devRun{Dev: d, network: newEnclosure()}
	defer r.network.Close()
	ctx, r.fail = context.WithCancelCause(ctx)
	defer r.fail(nil)
	if err := r.openHTTP(); err != nil {
		return err
	}
	defer r.lookout.close()
	if err = r.begin(ctx); err == nil {
		ready(r.file)
		<-ctx.Done()
	} else if ctx.Err() != nil {
		err = nil // it was told to stop, or one of the nodes has the cause
	}
	r.lookout.stopping()
	return errors.Join(err, r.end())
}

func (d *Dev) claimDir() (release func(), err error) {
	if d.Dir, err = filepath.Abs(d.Dir); err != nil {
		return nil, err
	}
	if _, err := host.Dir(d.Dir); err != nil {
		return nil, err
	}
	// It is not to scatter files among somebody's own, nor overwrite a cluster.yaml of theirs.
	entries, err := os.ReadDir(d.Dir)
	if err != nil {
		return nil, err
	}
	ours := slices.ContainsFunc(entries, func(e fs.DirEntry) bool {
		return e.Name() == claimFile || e.Name() == string(cluster.Lock) && e.IsDir()
	})
	for _, e := range entries {
		if name := e.Name(); !ours && (name == DevFile || name == storeDir || name == string(cluster.Lock)) {
			return nil, fmt.Errorf("%s was not made by kilnd dev; choose another directory", filepath.Join(d.Dir, name))
		}
	}
	if release, err = claim(d.Dir); err == nil {
		_ = os.Remove(filepath.Join(d.Dir, DevFile)) // it has the ports of the last run, and is replaced in any case
	}
	return release, err
}

// A devRun is a Dev that has its directory.
type devRun struct {
	Dev
	file    *config.File
	network *enclosure
	fail    context.CancelCauseFunc
	lookout lookout

	running  []*process
	releases []func()
	served   bool
}

// openHTTP comes first, so that health checks are answered during a long recovery.
func (r *devRun) openHTTP() (err error) {
	name := r.HTTP
	if name == "" {
		return nil
	} else if r.HTTP, err = r.network.open(name); err == nil {
		r.lookout, err = openLookout(r.network, r.HTTP, name, r.Log)
	}
	return err
}

func (r *devRun) begin(ctx context.Context) (err error) {
	r.file = &config.File{Store: config.Store{Dir: filepath.Join(r.Dir, storeDir)}, Data: r.Dir, Settings: r.Settings}
	for _, role := range []cluster.Role{cluster.Lock, cluster.Master, cluster.Tablet} {
		m := cluster.Member{Name: string(role), Role: role}
		address := anyPort
		if role == cluster.Lock {
			address = r.Lock
			m.RaftAddress, err = r.network.open(anyPort)
		}
		if err == nil {
			m.Address, err = r.network.open(address)
		}
		if err != nil {
			return err
		}
		r.file.Nodes = append(r.file.Nodes, config.Node{Member: m})
	}
	replica, master, server := r.file.Nodes[0], r.file.Nodes[1], r.file.Nodes[2]
	m := mail.NewClient(r.network)
	defer m.Close()
	locks := lock.NewClient(m, []string{replica.Address})
	for _, step := range []startStep{
		{"the lock service's disk", func() error { return r.checkOldDisk(ctx, replica) }},
		{"the lock service's disk", func() error { return r.start(ctx, replica) }},
		{"the lock service", func() error { return breakLocks(ctx, locks) }},
		{"the store", func() error { return r.start(ctx, server) }},
		// Without a server the master would complain that there is none.
		{"the tablet server to start its log", func() error { return awaitServer(ctx, m, locks) }},
		{"the store", func() error { return r.start(ctx, master) }},
		{"the tablets to be recovered", func() error { return r.awaitService(ctx, server.Address) }},
		{"the API", func() error { return r.openAPI(ctx) }},
	} {
		if err := step.take(r.Log); err != nil {
			return err
		}
	}
	return nil
}

func (r *devRun) start(ctx context.Context, n config.Node) error {
	env, release, err := equip(ctx, r.file, n, r.network, r.Log)
	if err != nil {
		return err
	}
	if n.Role == cluster.Tablet {
		if err := checkWritable(r.file.Store.Dir); err != nil {
			release()
			return err
		}
	}
	p := start(r.file, n, env, r.lookout)
	r.running, r.releases = append(r.running, p), append(r.releases, release)
	go func() {
		<-p.done
		r.fail(p.err)
	}()
	return nil
}

func (r *devRun) openAPI(ctx context.Context) error {
	address, err := r.network.open(r.Listen)
	if err != nil {
		return err
	}
	gateway := config.Node{Member: cluster.Member{Name: string(config.Gateway), Role: config.Gateway, Address: address}, HTTP: r.HTTP}
	if err := r.start(ctx, gateway); err != nil {
		return err
	}
	r.served, r.file.Nodes = true, append(r.file.Nodes, gateway)
	r.lookout.watch(r.file, r.network, r.file.Nodes...)
	return r.publish()
}

// publish writes the config by which commands find the cluster. Its paths are relative, so
// that a copy of the directory does not point at the original.
func (r *devRun) publish() error {
	public := *r.file
	public.Store.Dir, public.Data, public.Nodes = storeDir, ".", slices.Clone(r.file.Nodes)
	for i := range public.Nodes {
		n := &public.Nodes[i]
		n.Address, n.HTTP = dialable(n.Address), dialable(n.HTTP)
	}
	dir, err := host.Dir(r.Dir)
	if err != nil {
		return err
	}
	return nodes.ReplaceFile(dir, DevFile, []byte("# Written by kilnd dev each time it starts.\n"+public.Text()))
}

// dialable puts loopback in the place of "every address".
func dialable(address string) string {
	if at, err := netip.ParseAddrPort(address); err == nil && at.Addr().IsUnspecified() {
		return fmt.Sprint("127.0.0.1:", at.Port())
	}
	return address
}

// end stops the nodes in the reverse of the order in which they started.
func (r *devRun) end() (err error) {
	for i, p := range slices.Backward(r.running) {
		err = cmp.Or(err, p.stop())
		if r.served && i == len(r.running)-1 {
			r.flush()
		}
		r.releases[i]()
	}
	return err
}

// flush leaves the next start little of the log to replay. Nothing depends on it.
func (r *devRun) flush() {
	ctx, cancel := context.WithTimeout(context.Background(), r.StopTimeout)
	defer cancel()
	c := r.file.Cluster().Client(r.network)
	defer c.Close()
	listing, stop := context.WithTimeout(ctx, time.Second)
	defer stop()
	names, _ := c.Tables(listing)
	for _, name := range names {
		_ = c.Table(name).Flush(ctx)
	}
}
