package daemon_test

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/kilnsim/kiln"
	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/internal/daemon"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
)

// patience is long because it bounds only failures.
const patience = 2 * time.Minute

// kilnd is the path of the program, which these tests run as its users do.
var kilnd string

func TestMain(m *testing.M) {
	// With the source in this binary, the go command cannot reuse the results of an earlier kilnd.
	runtime.KeepAlive(kiln.Source())
	dir, err := os.MkdirTemp("", "kilnd")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	kilnd = filepath.Join(dir, "kilnd")
	if out, err := exec.CommandContext(context.Background(), "go", "build", "-o", kilnd, "../../cmd/kilnd").CombinedOutput(); err != nil {
		panic(fmt.Sprintf("%v: %s", err, out))
	}
	m.Run()
}

func patiently(t *testing.T) context.Context {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

// A process is a run of kilnd, which ends with the test at the latest.
type process struct {
	cmd  *exec.Cmd
	done chan struct{}

	mu     sync.Mutex
	output bytes.Buffer
}

func (p *process) Write(b []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(b)
}

func (p *process) String() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

func launch(t *testing.T, args ...string) *process {
	t.Helper()
	p := &process{cmd: exec.CommandContext(context.Background(), kilnd, args...), done: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Stderr, p.cmd.SysProcAttr = p, p, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	testkit.Must(t, p.cmd.Start())
	go func() {
		defer close(p.done)
		_ = p.cmd.Wait() // see exit
	}()
	t.Cleanup(func() {
		p.kill()
		if text := p.String(); t.Failed() {
			t.Logf("kilnd %s:\n%s", strings.Join(args, " "), text[max(len(text)-4000, 0):])
		}
	})
	return p
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill() // it may have ended
	<-p.done
}

func (p *process) running() bool {
	select {
	case <-p.done:
		return false
	default:
		return true
	}
}

func (p *process) exit(t *testing.T) int {
	t.Helper()
	eventually(t, "the end of kilnd", func() bool { return !p.running() })
	return p.cmd.ProcessState.ExitCode()
}

func (p *process) terminate(t *testing.T) {
	t.Helper()
	testkit.Must(t, p.cmd.Process.Signal(syscall.SIGTERM))
	if status := p.exit(t); status != 0 {
		t.Fatalf("after SIGTERM the exit status is %d", status)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain for %s", what)
		}
	}
}

// refuses runs kilnd, which must end by itself with a status and a message.
func refuses(t *testing.T, status int, message string, args ...string) {
	t.Helper()
	p := launch(t, args...)
	if got := p.exit(t); got != status || !strings.Contains(p.String(), message) {
		t.Errorf("%q ended with status %d and %q; want %d and %q", args, got, p, status, message)
	}
}

var readyLine = regexp.MustCompile(`BIGTABLE_EMULATOR_HOST=(\S+)\n`)

// startDev returns a kilnd dev that is ready, and the address of its API.
func startDev(t *testing.T, dir string, flags ...string) (*process, string) {
	t.Helper()
	p := launch(t, append([]string{"dev", "--dir", dir, "--listen", "127.0.0.1:0"}, flags...)...)
	eventually(t, "kilnd dev to be ready", func() bool { return readyLine.MatchString(p.String()) || !p.running() })
	ready := readyLine.FindStringSubmatch(p.String())
	if ready == nil {
		t.Fatal("kilnd dev ended")
	}
	return p, ready[1]
}

// A site is a config, on a loopback address that no other test has.
type site struct {
	*config.File
	path string
}

func newSite(t *testing.T, secure bool, roles ...cluster.Role) site {
	t.Helper()
	dir, port := t.TempDir(), 17000
	ip := testkit.OwnLoopback()
	next := func() string { port++; return fmt.Sprint(ip, ":", port) }
	s := site{&config.File{Store: config.Store{Dir: filepath.Join(dir, "store")}, Data: dir}, filepath.Join(dir, "cluster.yaml")}
	if secure {
		s.Certs = filepath.Join(dir, "certs")
	}
	for i, role := range roles {
		n := config.Node{Member: cluster.Member{Name: fmt.Sprint(role, "-", i), Role: role, Address: next()}, HTTP: next()}
		if role == cluster.Lock {
			n.RaftAddress = next()
		}
		s.Nodes = append(s.Nodes, n)
	}
	s.save(t)
	return s
}

func (s site) save(t *testing.T) {
	t.Helper()
	testkit.Must(t, os.WriteFile(s.path, []byte(s.Text()), 0o600))
}

func (s site) makeCerts(t *testing.T, users ...string) {
	t.Helper()
	args := []string{"certs", "--config", s.path}
	for _, user := range users {
		args = append(args, "--user", user)
	}
	if launch(t, args...).exit(t) != 0 {
		t.Fatal("kilnd certs failed")
	}
}

func (s site) args(n config.Node) []string {
	return []string{string(n.Role), "--config", s.path, "--name", n.Name}
}

// start returns a process for each node, in their order.
func (s site) start(t *testing.T) (running []*process) {
	t.Helper()
	for _, n := range s.Nodes {
		running = append(running, launch(t, s.args(n)...))
	}
	return running
}

func (s site) network(t *testing.T, certificate string) nodes.Network {
	t.Helper()
	network, err := daemon.Network(s.File, certificate)
	testkit.Must(t, err)
	return network
}

// client presents one certificate, and claims to be a user.
func (s site) client(t *testing.T, certificate, user string) *client.Client {
	t.Helper()
	c := client.New(client.Config{Network: s.network(t, certificate), Lock: s.Cluster().LockAddresses(), User: user})
	t.Cleanup(c.Close)
	return c
}
