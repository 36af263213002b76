package config

import (
	"net"
	"net/netip"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/textfile"
	"github.com/kilnsim/kiln/internal/yamlfile"
	"github.com/kilnsim/kiln/table"
)

const (
	maxFileSize = 128 << 10 // the YAML parser takes quadratic time on some inputs
	maxNodes    = 1000
)

type value = yamlfile.Value

// Load reads a config. Its relative paths are from its own directory, and come back
// absolute. An error about its contents begins "FILE:LINE:".
func Load(path string) (*File, error) {
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return nil, err
	}
	base, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	return parse(path, base, text)
}

// LoadSettings reads a file that holds what a config has under "settings".
func LoadSettings(path string) (c cluster.Config, _ error) {
	text, err := textfile.Read(path, maxFileSize)
	if err == nil {
		err = yamlfile.Read(path, text, func(v value) { ReadSettings(v.Map(SettingKeys()...), &c) })
	}
	return c, err
}

type reader struct {
	File
	base   string
	owners map[string]string // of each address
}

func parse(file, base, text string) (*File, error) {
	r := &reader{base: base, owners: map[string]string{}}
	err := yamlfile.Read(file, text, func(v value) {
		m := v.Map("store", "data", "certs", "settings", "nodes")
		m.Required("store", r.store)
		m.Required("data", r.path(&r.Data))
		m.Optional("certs", r.path(&r.Certs))
		m.Optional("settings", func(v value) { ReadSettings(v.Map(SettingKeys()...), &r.Settings) })
		m.Required("nodes", func(v value) {
			v.Each(maxNodes, r.node)
			if err := r.Cluster().Validate(); err != nil {
				v.Fail("%v", err)
			}
		})
	})
	if err != nil {
		return nil, err
	}
	return &r.File, nil
}

func text(into *string) func(value) { return func(v value) { *into = v.Text() } }

func (r *reader) path(into *string) func(value) {
	return func(v value) {
		switch *into = v.Text(); {
		case *into == "" || strings.ContainsRune(*into, 0):
			v.Fail("%.80q is not a path", *into)
		case strings.Contains(*into, "://"):
			v.Fail("%.80q is a URL, where a path is wanted; a bucket is given as a mapping, with endpoint and bucket", *into)
		case strings.ContainsAny((*into)[:1], "~$"):
			v.Fail("%.80q is not expanded as a shell would; write the path out", *into)
		case !filepath.IsAbs(*into):
			*into = filepath.Join(r.base, *into)
		}
	}
}

func (r *reader) store(v value) {
	s := &r.Store
	if !v.IsMap() {
		r.path(&s.Dir)(v)
		return
	}
	m := v.Map("endpoint", "bucket", "prefix", "region", "credentials")
	m.Required("endpoint", func(v value) {
		s.Endpoint = v.Text()
		if u, err := url.Parse(s.Endpoint); err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil {
			v.Fail("endpoint must be http://HOST or https://HOST, with a port if need be, and no password")
		}
	})
	m.Required("bucket", func(v value) {
		if s.Bucket = v.Text(); s.Bucket == "" {
			v.Fail("bucket is empty")
		}
	})
	m.Optional("prefix", text(&s.Prefix))
	m.Optional("region", text(&s.Region))
	m.Optional("credentials", r.path(&s.Credentials))
}

func (r *reader) node(v value) {
	var n Node
	m := v.Map("name", "role", "address", "raft_address", "http", "bind", "replaces")
	m.Required("name", func(v value) {
		n.Name = v.Text()
		if err := table.ValidateName(n.Name); err != nil {
			v.Fail("%v", err)
		} else if slices.ContainsFunc(r.Nodes, func(other Node) bool { return other.Name == n.Name }) {
			v.Fail("two nodes are named %s", n.Name)
		}
	})
	m.Required("role", func(v value) { n.Role = yamlfile.OneOf(v, Roles) })
	m.Required("address", r.address(&n, &n.Address))
	if n.Role == cluster.Lock {
		m.Required("raft_address", r.address(&n, &n.RaftAddress))
		m.Optional("replaces", text(&n.Replaces))
	} else {
		for _, key := range []string{"raft_address", "replaces"} {
			m.Optional(key, func(v value) { v.Fail("%s is only for a lock replica", key) })
		}
	}
	m.Optional("http", r.address(&n, &n.HTTP))
	m.Optional("bind", func(v value) {
		n.Bind = v.Text()
		if _, err := netip.ParseAddr(n.Bind); err != nil {
			v.Fail("bind must be an IP address with no port, not %.80q", n.Bind)
		}
	})
	r.Nodes = append(r.Nodes, n)
}

var hostName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]{0,252}$`)

func (r *reader) address(n *Node, into *string) func(value) {
	return func(v value) {
		*into = v.Text()
		host, port, err := net.SplitHostPort(*into)
		number, portErr := strconv.ParseUint(port, 10, 16)
		ip, ipErr := netip.ParseAddr(host)
		switch owner, taken := r.owners[*into]; {
		case err == nil && (host == "" || ip.IsUnspecified()):
			v.Fail("%s is not an address that others can dial; give the node's own, and to listen on all of them add \"bind: 0.0.0.0\"", *into)
		case err != nil || portErr != nil || number == 0 || ipErr != nil && !hostName.MatchString(host):
			v.Fail("%.80q is not HOST:PORT, with a port from 1 to 65535", *into)
		case taken:
			v.Fail("%s is already an address of %s", *into, owner)
		}
		r.owners[*into] = n.Name
	}
}
