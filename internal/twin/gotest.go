package twin

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
)

// A testCommand is how the running test binary was built, as far as that is not
// in its build information.
type testCommand struct {
	pkg        string // what to build
	packageDir string
	dir        string // where the go command ran, which relative flags refer to
	flags      []string
	overlay    string
}

// findTestCommand reads GOFLAGS, and the command line of the go command that
// started this process where the system shows it, as Linux does.
func findTestCommand() (c testCommand, err error) {
	if c.packageDir, err = os.Getwd(); err != nil {
		return c, err
	}
	c.pkg, c.dir = c.packageDir, c.packageDir
	if info, ok := debug.ReadBuildInfo(); ok && info.Path != "" && !strings.HasPrefix(info.Path, "command-line-arguments") {
		c.pkg = strings.TrimSuffix(info.Path, ".test")
	}
	args := strings.Fields(os.Getenv("GOFLAGS"))
	parent := fmt.Sprintf("/proc/%d/", os.Getppid())
	line, _ := os.ReadFile(parent + "cmdline") // empty elsewhere
	if words := strings.Split(string(line), "\x00"); filepath.Base(words[0]) == "go" {
		if c.dir, err = os.Readlink(parent + "cwd"); err != nil {
			return c, err
		}
		args = append(args, words...)
	}
	c.readFlags(args)
	return c, nil
}

func (c *testCommand) readFlags(args []string) {
	for i, arg := range args {
		name, value, joined := strings.Cut(strings.TrimLeft(arg, "-"), "=")
		if !joined && i+1 < len(args) {
			value = args[i+1]
		}
		switch {
		case !strings.HasPrefix(arg, "-"):
		case name == "args":
			return
		case name == "coverpkg" || name == "mod" || name == "modfile":
			c.flags = append(c.flags, "-"+name+"="+value)
		case name == "overlay" && !filepath.IsAbs(value):
			c.overlay = filepath.Join(c.dir, value)
		case name == "overlay":
			c.overlay = value
		}
	}
}
