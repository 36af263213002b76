package main

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/internal/testkit"
)

const smallCluster = "cluster: {lock_replicas: 1, masters: 1, tablet_servers: 2, lease: 1s, collect_interval: 200ms, log_file_size: 2KiB, max_log_files: 1000}\n"

// A realRun is a scenario in a directory of its own.
type realRun struct {
	*testing.T
	dir, out string
}

func newRealRun(t *testing.T, scenario string) realRun {
	t.Parallel()
	dir := t.TempDir()
	testkit.Must(t, os.WriteFile(filepath.Join(dir, "s.yaml"), []byte(smallCluster+scenario), 0o600))
	return realRun{t, dir, filepath.Join(dir, "out")}
}

func (r realRun) args(more ...string) []string {
	return append([]string{"run", filepath.Join(r.dir, "s.yaml"), "--real", "--out", r.out}, more...)
}

// withoutKilnd hides any that is installed, so that this source is what is tested.
func withoutKilnd() []string {
	dirs := slices.DeleteFunc(filepath.SplitList(os.Getenv("PATH")), func(dir string) bool {
		_, err := exec.LookPath(filepath.Join(dir, "kilnd"))
		return err == nil
	})
	return []string{"PATH=" + strings.Join(dirs, ":")}
}

// kilnd builds the one in this tree. Left to itself, simrun would compile all of its own copy of the source.
func (r realRun) kilnd() string {
	r.Helper()
	path := filepath.Join(r.dir, "kilnd")
	// Unlike "go build", "go run" keeps what it has linked.
	if out, err := exec.CommandContext(r.Context(), "go", "run", "-exec", "cp", "../kilnd", path).CombinedOutput(); err != nil {
		r.Fatalf("%v\n%s", err, out)
	}
	return path
}

func (r realRun) result(wantStatus int, more ...string) scenarios.Result {
	r.Helper()
	all := results(r.T, withoutKilnd(), wantStatus, r.args(more...)...)
	if left := r.processes(); len(all) != 1 || len(left) > 0 {
		r.Fatalf("the results are %+v, and these still run: %v", all, left)
	}
	return all[0]
}

// processes returns the state of each that was given a file of the run's, by its command line.
func (r realRun) processes() map[string]string {
	states := map[string]string{}
	dirs, _ := filepath.Glob("/proc/[0-9]*")
	for _, dir := range dirs {
		if command, _ := os.ReadFile(dir + "/cmdline"); bytes.Contains(command, []byte(r.out+"/")) {
			stat, _ := os.ReadFile(dir + "/stat")
			_, state, _ := strings.Cut(string(stat), ") ")
			states[string(command)] = state[:min(len(state), 1)]
		}
	}
	return states
}

func (r realRun) kept() []string {
	dirs, _ := filepath.Glob(r.out + "/*")
	return dirs
}

func (r realRun) await(what string, done func() bool) {
	r.Helper()
	for limit := time.Now().Add(5 * time.Minute); !done(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(limit) {
			r.Fatalf("gave up waiting for %s; these run: %v", what, r.processes())
		}
	}
}

func TestRealRunPassesAndSaysWhatItLeftOut(t *testing.T) {
	r := newRealRun(t, `
duration: 4s
warm_up: 20
workloads: [{kind: rows, clients: 2, tablets: 2}, {kind: ledger, clients: 1}, {kind: locks, clients: 1}]
faults:
  scripted:
    - {at: 0s, kind: power-loss, target: tablet-1, for: 1s}
    - {at: 0s, kind: pause, target: master, for: 500ms}
    - {at: 0s, kind: partition, target: tablet-2, from: lock, for: 2s}
    - {at: 0s, kind: disk-error, target: tablet, for: 1s}
checks: {coverage: {faults: 3, events: {master-chosen: 1, log-roll: 1, flush-error: 1}}}
`)
	got := r.result(exitPass, "--tls", "--kilnd", r.kilnd())
	if !got.Real || got.OpsOK < 60 || got.Fingerprint+got.Replay+got.Kept != "" || len(r.kept()) > 0 ||
		fmt.Sprint(got.Faults) != fmt.Sprint(map[faults.Kind]int{faults.Kill: 1, faults.Pause: 1, faults.Partition: 1}) ||
		len(got.NotInjected) != 2 || got.NotInjected["power-loss"] == "" || got.NotInjected["disk-error"] == "" ||
		got.Unchecked["exclusive"] == "" || got.Unchecked["coverage of flush-error"] == "" {
		t.Errorf("%+v, keeping %q", got, r.kept())
	}
	if text := describe(io.Discard, got); !strings.Contains(text, "not injected: disk-error") || !strings.Contains(text, "not checked: exclusive") {
		t.Error(text)
	}
}

// The warm-up fills many log files, which no flush makes needless, however slow the machine is.
func TestRealRunCatchesLostData(t *testing.T) {
	testkit.Long(t)
	r := newRealRun(t, "duration: 1s\nwarm_up: 300\nworkloads: [{kind: ledger, clients: 2, value_size: 200B, think: 0s..5ms}]")
	got := r.result(exitFail, "--bug", "logs-released-out-of-order")
	if !strings.HasPrefix(got.Violation, "durable: ") || !strings.Contains(got.Violation, " lost ") ||
		got.Replay != "" || !strings.Contains(describe(io.Discard, got), "replay: none") {
		t.Errorf("%+v", got)
	}
	for name, want := range map[string]string{
		got.Report: "Acknowledged data was lost", got.Kept + "/logs/tablet-1.log": "SIGKILL", got.Kept + "/cluster.yaml": "tablet-2",
	} {
		if text, err := os.ReadFile(name); !bytes.Contains(text, []byte(want)) {
			t.Errorf("%s lacks %q: %v", name, want, err)
		}
	}
	if logs, _ := filepath.Glob(got.Kept + "/store/*/*/*"); len(logs) == 0 {
		t.Error("the store was not kept")
	}
}

func TestRealRunWithNothingAcknowledgedFails(t *testing.T) {
	testkit.Long(t)
	r := newRealRun(t, "duration: 100ms\nworkloads: [{kind: rows, think: 1h}]")
	if got := r.result(exitFail); !strings.Contains(got.Violation, "0 acknowledged writes") {
		t.Errorf("%+v", got)
	}
}

func TestRealRunInWhichANodeEndsFails(t *testing.T) {
	r := newRealRun(t, "duration: 1h\nworkloads: [{kind: rows}]")
	kilnd := filepath.Join(r.dir, "kilnd")
	// A shell writes it, since a child of this process could inherit it open, and keep it from being run.
	testkit.Must(t, exec.CommandContext(t.Context(), "sh", "-c", `echo "$1" >"$0" && chmod +x "$0"`, kilnd,
		"#!/bin/sh\n[ $1 = master ] || exec sleep 600\necho goodbye").Run())
	if got := r.result(exitFail, "--kilnd", kilnd); !strings.HasPrefix(got.Violation, "crash: master-1 crashed") || !strings.HasSuffix(got.Violation, "exit status 0: goodbye") {
		t.Errorf("%+v", got)
	}
}

func TestRealRunOnABucketThatRefusesHasNoVerdict(t *testing.T) {
	r := newRealRun(t, "duration: 1s\nworkloads: [{kind: rows}]")
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusForbidden) }))
	defer server.Close()
	keys := []string{"AWS_ACCESS_KEY_ID=test", "AWS_SECRET_ACCESS_KEY=test", "AWS_SESSION_TOKEN="}
	got := results(t, keys, exitNoVerdict, r.args("--kilnd", "/bin/true", "--s3", server.URL+"/bucket")...)
	if len(got) != 1 || !strings.Contains(got[0].Violation, "the store cannot be used") || !strings.Contains(got[0].Violation, "403") || len(r.kept()) > 0 {
		t.Errorf("%+v, keeping %q", got, r.kept())
	}
}

func TestRealRunLeavesNothingBehindASignal(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	for name, c := range map[string]struct {
		signal syscall.Signal
		group  bool // so the worker gets it too
		status int
	}{
		"Ctrl-C":            {syscall.SIGINT, true, exitNoVerdict},
		"kill -9":           {syscall.SIGKILL, false, -1},
		"kill -9 the group": {syscall.SIGKILL, true, -1},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRealRun(t, "duration: 1h\nworkloads: [{kind: rows}]\nfaults: {scripted: {at: 0s, kind: pause, target: master, for: 1h}}")
			cmd := exec.CommandContext(t.Context(), "simrun", r.args("--kilnd", r.kilnd())...)
			cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
			testkit.Must(t, cmd.Start())
			r.await("a node to be stopped", func() bool { return slices.Contains(slices.Collect(maps.Values(r.processes())), "T") })
			target := cmd.Process.Pid
			if c.group {
				target = -target
			}
			testkit.Must(t, syscall.Kill(target, c.signal))
			if got := status(cmd.Wait()); got != c.status {
				t.Errorf("exit status %d, want %d", got, c.status)
			}
			workerLives := !c.group || c.signal != syscall.SIGKILL
			r.await("the run to be cleared away", func() bool { return len(r.processes()) == 0 && (!workerLives || len(r.kept()) == 0) })
		})
	}
}
