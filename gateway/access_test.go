package gateway

import (
	"cmp"
	"net"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/kilnsim/kiln/internal/certs"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/host"
	"github.com/kilnsim/kiln/table"
)

// plainDoor is a sidecar's network.
type plainDoor struct{ nodes.Network }

func (plainDoor) Listen(addr string) (net.Listener, error) { return host.Network().Listen(addr) }

// secureRig is a cluster on mutual TLS, and a way to load the credentials of each user.
func secureRig(t *testing.T, users ...string) (_ *rig, load func(string) *host.Credentials) {
	t.Helper()
	dir, holders := t.TempDir(), []certs.Holder{{Name: "node", Node: true, Hosts: []string{"127.0.0.1"}}}
	for _, user := range users {
		holders = append(holders, certs.Holder{Name: user})
	}
	testkit.Must(t, errorOf(certs.Make(dir, holders...)))
	load = func(name string) *host.Credentials {
		c, err := host.LoadCredentials(dir, name)
		testkit.Must(t, err)
		return c
	}
	return newRig(t, 1, func(plain nodes.Network) nodes.Network { return host.Secure(plain, load("node")) }), load
}

func TestEveryCallIsMadeAsTheCertificatesUser(t *testing.T) {
	t.Parallel()
	r, load := secureRig(t, "admin", "reader", "writer", "stranger")
	b := usualBounds
	b.users = 2 // so that users take each other's places
	address, _ := r.gateway(t, Config{}, b, r.network)
	as := func(user string) subject {
		return dial(t, address, credentials.NewTLS(load(user).ClientTLS())).table(t.Context(), "t")
	}
	admin, reader, writer, stranger := as("admin"), as("reader"), as("writer"), as("stranger")
	// The gateway's own name has every right, and must lend none.
	testkit.Must(t, r.native.CreateTable(t.Context(), "t", table.Schema{Families: []table.Family{
		{Name: "f", Access: table.Access{Readers: []string{"reader"}, Writers: []string{"writer"}, Admins: []string{"admin", "node"}}},
		{Name: "secret", Access: table.Access{Admins: []string{"admin", "node"}}},
	}}))
	testkit.Must(t, cmp.Or(writer.mutate("r", set("f", "q", 0, "open")), admin.mutate("r", set("secret", "q", 0, string(noise(5000))))))

	address, _ = r.gateway(t, Config{}, usualBounds, plainDoor{host.Secure(host.Network(), load("reader"))})
	sidecar := reader.through(dial(t, address, insecure.NewCredentials()))
	for _, s := range []subject{reader, sidecar} {
		s.expect(t, "", "r f:q@0=open")
		if samples, err := s.samples(""); err != nil || samples[0].OffsetBytes >= 5000 {
			t.Errorf("the samples count what is hidden: %v, %v", samples, err)
		}
		expectCode(t, codes.PermissionDenied, map[string]error{"naming a hidden family": errorOf(s.read(`filter {family_name_regex_filter: "secret"}`))})
	}
	for _, s := range []subject{reader, sidecar, stranger} {
		expectCode(t, codes.PermissionDenied, s.eachWay("r", set("f", "q", 0, "overwritten")))
	}
	for _, s := range []subject{writer, stranger} {
		expectCode(t, codes.PermissionDenied, map[string]error{
			"ReadRows": errorOf(s.read("")), "SampleRowKeys": errorOf(s.samples("")),
			"a predicate": errorOf(s.check("r", "true_mutations "+set("f", "q", 0, "overwritten"))),
		})
	}
	for _, s := range []subject{reader, sidecar, writer, stranger} {
		expectCode(t, codes.PermissionDenied, s.eachWay("r", deleteRow))
		expectCode(t, codes.PermissionDenied, map[string]error{
			"ReadModifyWriteRow": errorOf(s.update("r", increment("f", "n", 1))),
			"a new family":       s.modify(`{id: "new" create {}}`),
			"a GC rule":          s.modify(`{id: "f" update {gc_rule {max_age {seconds: 1}}}}`),
			"a new, open f":      s.modify(`{id: "f" drop: true}`, `{id: "f" create {}}`),
			"UpdateTable":        s.protect(true),
			"DropRowRange":       s.drop(`row_key_prefix: "r"`),
			"DeleteTable":        s.delete(),
		})
	}
	testkit.Must(t, admin.modify(`{id: "f" update {gc_rule {max_num_versions: 1}}}`))
	reader.expect(t, "", "r f:q@0=open")
	expectCode(t, codes.PermissionDenied, map[string]error{"a read after an update of the family": errorOf(stranger.read(""))})
	expectCode(t, codes.OK, admin.everyCall())
}

func TestSystemTablesCannotBeNamed(t *testing.T) {
	t.Parallel()
	r := plainRig(t, 1)
	for _, name := range []string{metadata.MetadataName, metadata.RootName, "../root", "t/../" + metadata.MetadataName} {
		s := r.table(t.Context(), name)
		expectCode(t, codes.InvalidArgument, s.everyCall())
		expectCode(t, codes.InvalidArgument, map[string]error{"CreateTable": s.create("")})
	}
}
