// Release builds an archive for each platform, and a list of their checksums. Run it from the root
// of a clone. The simrun in an archive is on the deterministic runtime, so it needs no Go.
package main

import (
	"context"
	"crypto/sha256"
	"debug/buildinfo"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"

	"github.com/kilnsim/kiln/internal/twin"
)

func main() {
	log.SetFlags(0)
	out := flag.String("out", "dist", "the `directory` for the archives and SHA256SUMS")
	platforms := flag.String("platforms", "linux/amd64,linux/arm64,darwin/amd64,darwin/arm64", "a `list` of them")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := release(ctx, *out, strings.Split(*platforms, ","))
	if stop(); err != nil {
		log.Fatal("release: ", err)
	}
}

func release(ctx context.Context, out string, platforms []string) error {
	if _, err := os.Stat("cmd/simrun"); err != nil || flag.NArg() > 0 {
		return errors.New("run it from the root of a clone, with flags only")
	}
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	var sums []byte
	for _, platform := range platforms {
		name, data, err := pack(ctx, platform)
		if err == nil {
			err = os.WriteFile(filepath.Join(out, name), data, 0o644)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", platform, err)
		}
		fmt.Println(filepath.Join(out, name))
		sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(data), name)
	}
	return os.WriteFile(filepath.Join(out, "SHA256SUMS"), sums, 0o644)
}

// pack returns a platform's archive.
func pack(ctx context.Context, platform string) (name string, data []byte, _ error) {
	system, arch, _ := strings.Cut(platform, "/")
	if system != "linux" && system != "darwin" || arch == "" {
		return "", nil, errors.New("a platform is linux/ARCH or darwin/ARCH")
	}
	dir, err := os.MkdirTemp("", "kiln-release-")
	if err != nil {
		return "", nil, err
	}
	defer os.RemoveAll(dir)
	env := []string{"GOOS=" + system, "GOARCH=" + arch, "CGO_ENABLED=0"}
	if err := fill(ctx, dir, env); err != nil {
		return "", nil, err
	}
	info, err := buildinfo.ReadFile(filepath.Join(dir, "kilnd"))
	if err != nil {
		return "", nil, err
	}
	name = fmt.Sprintf("kiln-%s-%s-%s", strings.Trim(info.Main.Version, "()"), system, arch)
	data, err = archive(name, os.DirFS(dir))
	return name + ".tar.gz", data, err
}

// fill puts in dir all that an archive holds.
func fill(ctx context.Context, dir string, env []string) error {
	flags := []string{"-trimpath", "-buildvcs=auto", "-ldflags=-w", "-o", dir}
	if _, err := goCommand(ctx, env, append(append([]string{"build"}, flags...), "./cmd/kilnd")...); err != nil {
		return err
	}
	if err := twin.Build(ctx, env, append(flags, "-tags=kilnsim,kilnrelease", "./cmd/simrun")); err != nil {
		return err
	}
	for _, tree := range []string{"deploy", "docs", "scenarios"} {
		if err := os.CopyFS(filepath.Join(dir, tree), os.DirFS(tree)); err != nil {
			return err
		}
	}
	return errors.Join(copyFile(filepath.Join(dir, "README.md"), "README.md"), copyLicenses(ctx, filepath.Join(dir, "licenses"), env))
}

func goCommand(ctx context.Context, env []string, args ...string) (string, error) {
	cmd := exec.CommandContext(ctx, "go", args...)
	cmd.Env, cmd.Stderr = append(os.Environ(), env...), os.Stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("go %s: %w", args[0], err)
	}
	return string(out), nil
}

func copyFile(to, from string) error {
	data, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	return errors.Join(os.MkdirAll(filepath.Dir(to), 0o755), os.WriteFile(to, data, 0o644))
}
