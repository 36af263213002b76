package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"

	"github.com/kilnsim/kiln/internal/probe"
)

// These come to 256 MB.
const settings = "memory: 128000000B\nblock_cache: 112000000B\nscan_cache: 16000000B\n"

// A server is a kilnd dev.
type server struct {
	process    *exec.Cmd
	lock, page string // addresses
	logEnded   chan struct{}

	// Of compactions, by its log.
	begun, ended atomic.Int64
}

func startServer(ctx context.Context, dir string) (*server, error) {
	binary, file := filepath.Join(dir, "kilnd"), filepath.Join(dir, "settings.yaml")
	if out, err := exec.CommandContext(ctx, "go", "build", "-o", binary, "github.com/kilnsim/kiln/cmd/kilnd").CombinedOutput(); err != nil {
		return nil, fmt.Errorf("building kilnd: %w\n%s", err, out)
	}
	s := &server{logEnded: make(chan struct{}), process: exec.CommandContext(ctx, binary, "dev", "--dir", filepath.Join(dir, "data"), "--settings", file,
		"--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", "--log-level", "debug", "--log-format", "json")}
	out, outErr := s.process.StdoutPipe()
	log, logErr := s.process.StderrPipe()
	if err := errors.Join(outErr, logErr, os.WriteFile(file, []byte(settings), 0o600)); err != nil {
		return nil, err
	} else if err := s.process.Start(); err != nil {
		return nil, err
	}
	go s.follow(log)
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

// follow counts compactions, and passes on all that is not routine.
func (s *server) follow(log io.Reader) {
	defer close(s.logEnded)
	for lines := bufio.NewScanner(log); lines.Scan(); {
		var line struct {
			Level string      `json:"level"`
			Event probe.Event `json:"event"`
		}
		switch err := json.Unmarshal(lines.Bytes(), &line); {
		case err != nil || line.Level != "DEBUG" && line.Level != "INFO":
			fmt.Fprintln(os.Stderr, lines.Text())
		case line.Event == probe.CompactionStart:
			s.begun.Add(1)
		case line.Event == probe.MidCompact || line.Event == probe.CompactionError:
			s.ended.Add(1)
		}
	}
}

// stop returns the most bytes that the process ever had resident.
func (s *server) stop() (peak int64) {
	_ = s.process.Process.Kill() // its data is not wanted
	<-s.logEnded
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
