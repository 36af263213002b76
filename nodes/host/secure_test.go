package host_test

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kilnsim/kiln/internal/certs"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/host"
)

func authority(t *testing.T) (dir string) {
	t.Helper()
	dir = t.TempDir()
	_, err := certs.Make(dir,
		certs.Holder{Name: "node", Node: true, Hosts: []string{"127.0.0.1"}},
		certs.Holder{Name: "elsewhere", Node: true, Hosts: []string{"127.0.0.2"}},
		certs.Holder{Name: "user", Hosts: []string{"127.0.0.1"}})
	testkit.Must(t, err)
	return dir
}

func load(t *testing.T, dir, name string) *host.Credentials {
	t.Helper()
	c, err := host.LoadCredentials(dir, name)
	testkit.Must(t, err)
	return c
}

func listen(t *testing.T, c *host.Credentials) net.Listener {
	t.Helper()
	l, err := host.Secure(host.Network(), c).Listen("127.0.0.1:0")
	testkit.Must(t, err)
	t.Cleanup(func() { l.Close() })
	return l
}

func TestBothEndsKnowTheOther(t *testing.T) {
	dir := authority(t)
	l := listen(t, load(t, dir, "node"))
	silent, err := host.Network().Dial(t.Context(), l.Addr().String()) // it must hold nobody up
	testkit.Must(t, err)
	defer silent.Close()
	near, err := host.Secure(host.Network(), load(t, dir, "user")).Dial(t.Context(), l.Addr().String())
	testkit.Must(t, err)
	defer near.Close()
	far, err := l.Accept()
	testkit.Must(t, err)
	defer far.Close()
	for conn, want := range map[net.Conn]nodes.Peer{near: {Name: "node", Node: true}, far: {Name: "user"}} {
		if got, proven := nodes.PeerOf(conn); got != want || !proven {
			t.Errorf("got %+v, %v; want %+v", got, proven, want)
		}
	}
}

func TestClientRefusesAServerThatIsNotTheNodeItDialled(t *testing.T) {
	dir := authority(t)
	network := host.Secure(host.Network(), load(t, dir, "user"))
	for want, server := range map[string]*host.Credentials{
		"unknown authority": load(t, authority(t), "node"),
		"not 127.0.0.1":     load(t, dir, "elsewhere"),
		"key usage":         load(t, dir, "user"),
	} {
		if _, err := network.Dial(t.Context(), listen(t, server).Addr().String()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestCredentialsFollowTheirFilesOnceTheyAreWhole(t *testing.T) {
	dir, renewed := authority(t), authority(t)
	c := load(t, dir, "node")
	old := c.Certificate()
	for _, name := range []string{"node.crt", "node.key", "ca.crt"} {
		if !c.Certificate().Equal(old) {
			t.Fatalf("the certificate changed before %s did", name)
		}
		testkit.Must(t, os.Rename(filepath.Join(renewed, name), filepath.Join(dir, name)))
		c.Age()
	}
	if c.Certificate().Equal(old) {
		t.Error("the old certificate is still in use")
	}
}

func TestBadCredentialsAreNamed(t *testing.T) {
	dir := authority(t)
	testkit.Must(t, errors.Join(
		os.WriteFile(filepath.Join(dir, "user.crt"), []byte("junk"), 0o600),
		os.Rename(filepath.Join(dir, "elsewhere.key"), filepath.Join(dir, "node.key"))))
	for name, want := range map[string]string{"user": "user.crt is not in PEM", "node": "does not match", "elsewhere": "elsewhere.key", "../x": "not the name of a file"} {
		if _, err := host.LoadCredentials(dir, name); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v, want %q", name, err, want)
		}
	}
}
