package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"
)

// These come to 256 MB.
const settings = "memory: 128000000B\nblock_cache: 112000000B\nscan_cache: 16000000B\n"

// A server is a kilnd dev.
type server struct {
	process    *exec.Cmd
	lock, page string // addresses
}

func startServer(ctx context.Context, dir string) (*server, error) {
	binary, file := filepath.Join(dir, "kilnd"), filepath.Join(dir, "settings.yaml")
	if out, err := exec.CommandContext(ctx, "go", "build", "-C", "..", "-o", binary, "./cmd/kilnd").CombinedOutput(); err != nil {
		return nil, fmt.Errorf("building kilnd: %w\n%s", err, out)
	}
	s := &server{process: exec.CommandContext(ctx, binary, "dev", "--dir", filepath.Join(dir, "data"), "--settings", file,
		"--listen", "127.0.0.1:0", "--http", "127.0.0.1:0")}
	s.process.Stderr = os.Stderr
	out, err := s.process.StdoutPipe()
	if err := errors.Join(err, os.WriteFile(file, []byte(settings), 0o600)); err != nil {
		return nil, err
	} else if err := s.process.Start(); err != nil {
		return nil, err
	}
	for lines := bufio.NewScanner(out); lines.Scan(); {
		if address, ok := strings.CutPrefix(lines.Text(), "lock service: "); ok {
			s.lock = address
		} else if s.page, ok = strings.CutPrefix(lines.Text(), "status page: "); ok {
			return s, nil
		}
	}
	s.stop()
	return nil, errors.New("kilnd gave no addresses")
}

// stop returns the most bytes that the process ever had resident.
func (s *server) stop() (peak int64) {
	_ = s.process.Process.Kill() // its data is not wanted
	_ = s.process.Wait()
	usage, _ := s.process.ProcessState.SysUsage().(*syscall.Rusage)
	if runtime.GOOS == "darwin" {
		return usage.Maxrss
	}
	return usage.Maxrss << 10
}

// metrics returns each series, by its name and labels.
func (s *server) metrics(ctx context.Context) (map[string]float64, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, s.page+"metrics", http.NoBody)
	if err != nil {
		return nil, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	all, lines := map[string]float64{}, bufio.NewScanner(response.Body)
	for lines.Scan() {
		name, text, _ := strings.Cut(lines.Text(), " ")
		if value, err := strconv.ParseFloat(text, 64); err == nil {
			all[name] = value
		}
	}
	return all, lines.Err()
}
