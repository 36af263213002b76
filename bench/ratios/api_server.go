package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"

	"cloud.google.com/go/bigtable"
	"google.golang.org/api/option"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
)

// An apiServer is a process that serves the Bigtable API, and one connection to it, which
// is what Google's client makes for BIGTABLE_EMULATOR_HOST.
type apiServer struct {
	process *exec.Cmd
	conn    *grpc.ClientConn
}

var apiAnnouncement = regexp.MustCompile(`(?:BIGTABLE_EMULATOR_HOST=|emulator running on )(127\.0\.0\.1:\d+)$`)

// startAPIServer builds a program into dir, runs it, and waits for it to give its address.
// Only the main module has all that the two need.
func startAPIServer(ctx context.Context, dir, program string, args ...string) (*apiServer, error) {
	binary := filepath.Join(dir, path.Base(program))
	if out, err := exec.CommandContext(ctx, "go", "build", "-C", "..", "-o", binary, program).CombinedOutput(); err != nil {
		return nil, fmt.Errorf("building %s: %w\n%s", program, err, out)
	}
	s := &apiServer{process: exec.CommandContext(ctx, binary, args...)}
	s.process.Stderr = os.Stderr
	out, err := s.process.StdoutPipe()
	if err == nil {
		err = s.process.Start()
	}
	if err != nil {
		return nil, err
	}
	for lines := bufio.NewScanner(out); lines.Scan(); {
		if found := apiAnnouncement.FindStringSubmatch(lines.Text()); found != nil {
			s.conn, err = grpc.NewClient("passthrough:///"+found[1], grpc.WithTransportCredentials(insecure.NewCredentials()))
			if err == nil {
				return s, nil
			}
			break
		}
	}
	s.stop()
	return nil, errors.Join(fmt.Errorf("%s gave no address to connect to", program), err)
}

func (s *apiServer) stop() {
	if s.conn != nil {
		_ = s.conn.Close()
	}
	_ = s.process.Process.Kill() // its data is not wanted
	_ = s.process.Wait()
}

// createTable uses Google's clients. Given a connection and no metrics, they look for neither
// credentials nor a metadata server.
func (s *apiServer) createTable(ctx context.Context, name string) (*bigtable.Table, error) {
	admin, err := bigtable.NewAdminClient(ctx, "p", "i", option.WithGRPCConn(s.conn))
	if err == nil {
		err = admin.CreateTableFromConf(ctx, &bigtable.TableConf{TableID: name, ColumnFamilies: map[string]bigtable.Family{apiFamily: {}}})
	}
	if err != nil {
		return nil, err
	}
	config := bigtable.ClientConfig{MetricsProvider: bigtable.NoopMetricsProvider{}, DisableDirectAccess: true, DisableSession: true}
	c, err := bigtable.NewClientWithConfig(ctx, "p", "i", config, option.WithGRPCConn(s.conn))
	if err != nil {
		return nil, err
	}
	return c.Open(name), nil
}
