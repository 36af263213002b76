// Package host gives actors the real world: TCP, mutual TLS, and directories on this machine.
package host

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"

	"github.com/kilnsim/kiln/nodes"
)

// Config places a node on this machine.
type Config struct {
	Name     string
	DiskDir  string       // the node's own directory
	StoreDir string       // the directory that all nodes share
	Log      *slog.Logger // nil discards
}

// New returns the Env of a real node, making its directories if need be.
//
// Fencing needs every node to see a new file in StoreDir at once. A local file
// system gives that. NFS does not, unless it is mounted with lookupcache=none and
// noac.
func New(c Config) (nodes.Env, error) {
	if c.Name == "" || c.DiskDir == "" || c.StoreDir == "" {
		return nodes.Env{}, errors.New("host: Name, DiskDir and StoreDir are all required")
	}
	disk, diskErr := Dir(c.DiskDir)
	shared, storeErr := Dir(c.StoreDir)
	if err := errors.Join(diskErr, storeErr); err != nil {
		return nodes.Env{}, err
	}
	if c.Log == nil {
		c.Log = slog.New(slog.DiscardHandler)
	}
	return nodes.Env{
		Name:  c.Name,
		Net:   Network(),
		Disk:  disk,
		Store: nodes.DirStore(shared),
		Log:   c.Log.With("node", c.Name),
	}, nil
}

// Dir returns the files under a directory, making it if need be.
func Dir(path string) (nodes.FS, error) { return dirFS(path), makeDurableDir(path) }

func makeDurableDir(dir string) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	parent := filepath.Dir(filepath.Clean(dir))
	if err := makeDurableDir(parent); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o750); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return syncPath(parent)
}

// Network returns this machine's TCP network.
func Network() nodes.Network { return tcp{} }

type tcp struct{}

func (tcp) Listen(addr string) (net.Listener, error) {
	return new(net.ListenConfig).Listen(context.Background(), "tcp", addr)
}

func (tcp) Dial(ctx context.Context, addr string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "tcp", addr)
}
