package loopback

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync/atomic"
	"time"

	"github.com/kilnsim/kiln/sim"
)

// maxStack bounds what is kept, for a crash, of the lines that are not JSON. The log has them all.
const maxStack = 8 << 10

// Exec runs a command as the server, once due has returned if that is not nil. Until then faults
// find the node down, and cannot restart it.
//
// The command's output is added to the file at log, with a line for each signal that it is sent.
// It should be JSON records, among which {"msg":"event","event":NAME} reaches a point.
// No process outlives this one, however that ends.
func (n *Node) Exec(command []string, log string, due func(context.Context)) {
	launch := func() (*life, error) { return n.spawn(command, log) }
	if due == nil {
		n.start(launch)
		return
	}
	n.w.busy.Go(func() {
		due(n.w.ctx)
		n.start(launch)
	})
}

// A process is one life of a server.
type process struct {
	*Node
	cmd    *exec.Cmd
	log    *os.File
	notes  *slog.Logger // of the World's doings, in log
	killed atomic.Bool

	panicked, lastWords string
	stack               strings.Builder
}

func (n *Node) spawn(command []string, log string) (*life, error) {
	file, err := os.OpenFile(log, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	p := &process{Node: n, cmd: exec.CommandContext(context.Background(), command[0], command[1:]...), log: file, notes: slog.New(slog.NewJSONHandler(file, nil))}
	p.cmd.SysProcAttr = tiedToParent()
	p.cmd.Env = append(os.Environ(), "GORACE=halt_on_error=1 "+os.Getenv("GORACE"))
	l, started := &life{kill: p.kill, pause: p.pause, over: make(chan struct{})}, make(chan error)
	go func() {
		// The kernel kills the child when the thread that started it ends, so that must be this one's alone.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		defer close(l.over)
		defer file.Close()
		output, err := p.cmd.StdoutPipe()
		if p.cmd.Stderr = p.cmd.Stdout; err == nil {
			p.note("start")
			err = p.cmd.Start()
		}
		if started <- err; err == nil {
			began := n.w.Now()
			p.follow(output)
			p.judgeExit(p.cmd.Wait())
			n.w.config.Ended(sim.Life{Node: n.name, From: began, To: n.w.Now()})
		}
	}()
	return l, <-started
}

func (p *process) note(what string) {
	p.notes.Info("simrun: "+what, "at", fmt.Sprintf("%.3fs", p.w.Now().Seconds()))
}

func (p *process) kill() {
	p.killed.Store(true)
	p.note("SIGKILL")
	_ = p.cmd.Process.Kill() // if it has ended already, judgeExit says how
}

func (p *process) pause(paused bool) error {
	p.note(map[bool]string{true: "SIGSTOP", false: "SIGCONT"}[paused])
	return p.cmd.Process.Signal(pauseSignal(paused))
}

// follow reads the process's output to its end.
func (p *process) follow(output io.Reader) {
	var unlogged error
	for lines := bufio.NewReader(output); ; {
		line, err := lines.ReadString('\n')
		if line != "" {
			line = strings.TrimSuffix(line, "\n")
			_, failed := p.log.WriteString(line + "\n")
			if failed != nil && unlogged == nil {
				unlogged = failed
				p.w.config.Broken(failed)
			}
			p.hear(line)
		}
		if err != nil {
			return
		}
	}
}

func (p *process) hear(line string) {
	record := struct {
		Level                 slog.Level
		Msg, Event, Assertion string
	}{Level: slog.LevelError}
	switch err := json.Unmarshal([]byte(line), &record); {
	case err != nil && !strings.HasPrefix(line, "{"):
		for _, sign := range []string{"panic: ", "fatal error: ", "WARNING: DATA RACE"} {
			if p.panicked == "" && strings.HasPrefix(line, sign) {
				p.panicked = line
			}
		}
		if p.lastWords = cmp.Or(line, p.lastWords); p.stack.Len() < maxStack {
			p.stack.WriteString(line + "\n")
		}
	case record.Assertion != "":
		p.w.config.Breached(sim.Breach{Name: record.Assertion, Node: p.name, At: p.w.Now().Round(time.Millisecond)})
	case record.Msg == "event":
		p.w.reach(p.Node, record.Event)
		return
	case record.Level >= slog.LevelError:
		p.lastWords = line
	}
	text := line
	if _, rest, ok := strings.Cut(line, `"msg":`); ok && record.Msg != "" {
		text = strings.TrimSuffix(rest, "}") // the time and the level come before it
	}
	p.w.config.Logged(sim.Record{At: p.w.Now(), Node: p.name, Level: record.Level, Text: text})
}

// judgeExit takes any end but the kill that was asked for as a crash, and so a panic that the kill cut short.
func (p *process) judgeExit(err error) {
	exit, exited := errors.AsType[*exec.ExitError](err)
	switch {
	case err != nil && !exited:
		p.w.config.Broken(fmt.Errorf("waiting for %s: %w", p.name, err))
	case p.panicked != "":
		p.crash(p.panicked, p.stack.String())
	case !exited || !p.killed.Load() || !diedOfKill(exit.ProcessState):
		p.crash(strings.TrimSuffix(fmt.Sprintf("%v: %s", p.cmd.ProcessState, p.lastWords), ": "), "")
	}
}
