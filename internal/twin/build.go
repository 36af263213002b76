package twin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"

	"github.com/kilnsim/kiln/internal/twin/overlay"
)

// A goCommand is "go verb args".
type goCommand struct {
	dir, verb string
	args, env []string
	overlay   string            // the path of the user's own -overlay file, if any
	files     map[string]string // text to take the place of files under dir
	stock     bool              // the runtime is not to be patched
}

var errInterrupted = errors.New("interrupted while building; the next run goes on from there")

// Build runs "go build" on the patched runtime, with more variables in its environment and no
// debugging tables. The arguments must give the tag kilnsim.
func Build(ctx context.Context, env, args []string) error {
	cache, err := openCache()
	if err != nil {
		return err
	}
	return build(ctx, cache, goCommand{verb: "build", args: append([]string{noDebugTables}, args...), env: env})
}

// build runs c.
func build(ctx context.Context, cache string, c goCommand) error {
	root, err := findGoRoot(ctx, cache)
	if err != nil {
		return err
	}
	scratch, err := os.MkdirTemp("", "kiln-overlay-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	manifest, err := writeOverlay(scratch, filepath.Join(root, "src"), c)
	if err != nil {
		return err
	}
	cmd := exec.CommandContext(ctx, filepath.Join(root, "bin", "go"), append([]string{c.verb, "-overlay=" + manifest}, c.args...)...)
	cmd.Dir = c.dir
	cmd.Env = append(append(cmd.Environ(), "GOROOT="+root, "GOTOOLCHAIN=local", "GOTMPDIR="+scratch), c.env...)
	if ctx.Done() != nil { // the compilers must end too, and would outlive the go command
		cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
		cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	}
	if out, err := cmd.CombinedOutput(); ctx.Err() != nil {
		return errInterrupted
	} else if err != nil {
		what := "the deterministic twin"
		if c.stock {
			what = c.args[len(c.args)-1]
		}
		return fmt.Errorf("building %s: %w\n%s", what, err, bytes.TrimSpace(out))
	}
	return nil
}

// findGoRoot returns the GOROOT of the Go version that built the running binary.
func findGoRoot(ctx context.Context, cache string) (string, error) {
	var found struct{ GOROOT, GOMODCACHE, GOVERSION string }
	for _, toolchain := range []string{"local", goVersion()} {
		cmd := exec.CommandContext(ctx, "go", "env", "-json", "GOROOT", "GOMODCACHE", "GOVERSION")
		cmd.Dir = cache
		cmd.Env = append(cmd.Environ(), "GOTOOLCHAIN="+toolchain)
		var stderr bytes.Buffer
		cmd.Stderr = &stderr
		out, err := cmd.Output()
		if err == nil {
			err = json.Unmarshal(out, &found)
		}
		if ctx.Err() != nil {
			return "", errInterrupted
		} else if err != nil {
			return "", fmt.Errorf("simulations are built with %s, and need the go command on PATH: %w %s",
				goVersion(), err, bytes.TrimSpace(stderr.Bytes()))
		}
		if found.GOVERSION == goVersion() {
			break
		}
	}
	if !strings.HasPrefix(found.GOROOT, found.GOMODCACHE+string(filepath.Separator)) {
		return found.GOROOT, nil
	}
	// A downloaded toolchain lives in the module cache, where the go command
	// refuses overlays. It accepts the same files under another name.
	link := filepath.Join(cache, "goroot-"+digest(found.GOROOT))
	if err := os.Symlink(found.GOROOT, link); err != nil && !errors.Is(err, fs.ErrExist) {
		return "", err
	}
	return link, nil
}

// goVersion is runtime.Version without the list of experiments.
func goVersion() string {
	v, _, _ := strings.Cut(runtime.Version(), " ")
	v, _, _ = strings.Cut(v, "-X:")
	return v
}

func writeOverlay(dir, src string, c goCommand) (manifest string, err error) {
	var files map[string]string
	if !c.stock {
		if files, err = overlay.Patch(os.DirFS(src), goVersion()); err != nil {
			return "", err
		}
	}
	merged := struct{ Replace map[string]string }{map[string]string{}}
	if c.overlay != "" {
		data, err := os.ReadFile(c.overlay)
		if err == nil {
			err = json.Unmarshal(data, &merged)
		}
		if err != nil {
			return "", fmt.Errorf("reading -overlay: %w", err)
		}
	}
	for root, files := range map[string]map[string]string{src: files, c.dir: c.files} {
		for name, text := range files {
			original := filepath.Join(root, name)
			patched := filepath.Join(dir, digest(original)+"-"+filepath.Base(name))
			if err := os.WriteFile(patched, []byte(text), 0o600); err != nil {
				return "", err
			}
			merged.Replace[original] = patched
		}
	}
	data, err := json.Marshal(merged)
	if err != nil {
		return "", err
	}
	manifest = filepath.Join(dir, "overlay.json")
	return manifest, os.WriteFile(manifest, data, 0o600)
}
