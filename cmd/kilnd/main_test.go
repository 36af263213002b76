package main

import (
	"context"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln/internal/testkit"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"kilnd": main}) }

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{Dir: "testdata", Cmds: map[string]func(*testscript.TestScript, bool, []string){
		"fails": fails, "await": await, "ports": ports, "first": first, "flip": flip, "written": written,
	}})
}

// fails is "fails STATUS ARGUMENT...": kilnd must end with that status.
func fails(ts *testscript.TestScript, _ bool, args []string) {
	err := ts.Exec("kilnd", args[1:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || strconv.Itoa(exit.ExitCode()) != args[0] {
		ts.Fatalf("got %v, want exit status %s", err, args[0])
	}
}

// await is "await FILE": it returns once there is one.
func await(ts *testscript.TestScript, _ bool, args []string) {
	for giveUp := time.Now().Add(2 * time.Minute); time.Now().Before(giveUp); time.Sleep(10 * time.Millisecond) {
		if _, err := os.Stat(ts.MkAbs(args[0])); err == nil {
			return
		}
	}
	ts.Fatalf("%s never came", args[0])
}

// written is "written PREFIX ROW": it returns once a table whose name begins so has that row.
func written(ts *testscript.TestScript, _ bool, args []string) {
	for giveUp := time.Now().Add(2 * time.Minute); time.Now().Before(giveUp); time.Sleep(10 * time.Millisecond) {
		ts.Check(ts.Exec("kilnd", "table", "list"))
		for name := range strings.FieldsSeq(ts.ReadFile("stdout")) {
			if strings.HasPrefix(name, args[0]) && ts.Exec("kilnd", "table", "read", name, args[1]) == nil {
				return
			}
		}
	}
	ts.Fatalf("row %s never came", args[1])
}

// ports is "ports FILE": it puts a free loopback address for each ADDRESS there.
func ports(ts *testscript.TestScript, _ bool, args []string) {
	text, ip := ts.ReadFile(args[0]), testkit.OwnLoopback()
	for strings.Contains(text, "ADDRESS") {
		l, err := new(net.ListenConfig).Listen(context.Background(), "tcp", ip+":0")
		ts.Check(err)
		defer l.Close() // so that no two are the same
		text = strings.Replace(text, "ADDRESS", strconv.Quote(l.Addr().String()), 1)
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(text), 0o600))
}

// first is "first VARIABLE PATTERN TEXT": it names the first file that matches and has that text.
func first(ts *testscript.TestScript, _ bool, args []string) {
	paths, err := filepath.Glob(ts.MkAbs(args[1]))
	ts.Check(err)
	for _, path := range paths {
		if strings.Contains(ts.ReadFile(path), args[2]) {
			ts.Setenv(args[0], strings.TrimPrefix(path, ts.MkAbs(".")+string(filepath.Separator)))
			return
		}
	}
	ts.Fatalf("none of %q has %q", paths, args[2])
}

// flip is "flip FILE OFFSET": it changes one bit.
func flip(ts *testscript.TestScript, _ bool, args []string) {
	offset, err := strconv.Atoi(args[1])
	ts.Check(err)
	data := []byte(ts.ReadFile(args[0]))
	data[offset] ^= 4
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), data, 0o600))
}

func TestTheManualHasEveryCommandAndFlag(t *testing.T) {
	manual, err := os.ReadFile("../../docs/kilnd.md")
	if err != nil {
		t.Fatal(err)
	}
	var check func(*cobra.Command)
	check = func(cmd *cobra.Command) {
		for _, word := range append(regexp.MustCompile(`(?m)^ +--[a-z-]+`).FindAllString(cmd.LocalFlags().FlagUsages(), -1), cmd.CommandPath()) {
			if word = strings.TrimSpace(word); !regexp.MustCompile(word + `[^a-z-]`).Match(manual) {
				t.Errorf("%s: the manual lacks %q", cmd.CommandPath(), word)
			}
		}
		if cmd.Example == "" {
			t.Errorf("the help of %s has no example", cmd.CommandPath())
		}
		for _, sub := range cmd.Commands() {
			check(sub)
		}
	}
	check(rootCommand())
}
