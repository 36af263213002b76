package certs_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kilnsim/kiln/internal/certs"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/host"
)

var node = certs.Holder{Name: "node", Node: true, Hosts: []string{"127.0.0.1", "node.test"}}

func TestOnlyWhatIsMissingIsMade(t *testing.T) {
	dir := t.TempDir()
	first, err := certs.Make(dir, node)
	testkit.Must(t, err)
	second, err := certs.Make(dir, node, certs.Holder{Name: "ann@example.com"})
	if got := fmt.Sprint(first, second, err); got != "[ca node] [ann@example.com] <nil>" {
		t.Errorf("made %s", got)
	}
	for _, want := range []nodes.Peer{{Name: "node", Node: true}, {Name: "ann@example.com"}} {
		c, err := host.LoadCredentials(dir, want.Name)
		testkit.Must(t, err)
		key, err := os.Stat(filepath.Join(dir, want.Name+".key"))
		testkit.Must(t, err)
		if c.Peer() != want || key.Mode().Perm() != 0o600 {
			t.Errorf("%+v is %+v, with a key of mode %v", want, c.Peer(), key.Mode())
		}
	}
}

func TestHolderThatDoesNotFitIsRefused(t *testing.T) {
	dir := t.TempDir()
	_, err := certs.Make(dir, node)
	testkit.Must(t, err)
	for want, h := range map[string]certs.Holder{
		"the authority's":     {Name: "CA"},
		"letters, digits":     {Name: "../escape"},
		"cannot share a name": {Name: "node"},
		"not 127.0.0.2":       {Name: "node", Node: true, Hosts: []string{"127.0.0.2"}},
	} {
		if made, err := certs.Make(dir, h); err == nil || !strings.Contains(err.Error(), want) || len(made) > 0 {
			t.Errorf("%+v made %v, with the error %v; want %q", h, made, err, want)
		}
	}
}
