package host

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/kilnsim/kiln/nodes"
)

// NodeUnit is the organizational unit that marks a certificate as a node's. Any other
// certificate of the cluster's authority is a client's. Either is known by its common name.
const NodeUnit = "kiln node"

// reloadInterval is how often the files are read again, so that they can be renewed in place.
const reloadInterval = 10 * time.Second

var errNameless = errors.New("the certificate has no common name")

// Credentials are a certificate with its key, and the authorities that the cluster trusts.
// They follow their files: a new connection uses the last set that was whole and valid.
type Credentials struct {
	dir, name string

	mu      sync.Mutex
	current *keyring
	checked time.Time
}

type keyring struct {
	certificate tls.Certificate
	authorities *x509.CertPool
}

// LoadCredentials reads ca.crt, NAME.crt and NAME.key, in PEM, from a directory.
func LoadCredentials(dir, name string) (*Credentials, error) {
	c := &Credentials{dir: dir, name: name, checked: time.Now()}
	var err error
	if c.current, err = c.read(); err != nil {
		return nil, fmt.Errorf("the credentials of %q: %w", name, err)
	}
	return c, nil
}

func (c *Credentials) read() (*keyring, error) {
	if filepath.Base(c.name) != c.name {
		return nil, fmt.Errorf("that is not the name of a file in %s", c.dir)
	}
	paths := []string{filepath.Join(c.dir, "ca.crt"), filepath.Join(c.dir, c.name+".crt"), filepath.Join(c.dir, c.name+".key")}
	var files [][]byte
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		data = []byte(strings.TrimPrefix(string(data), "\ufeff"))
		if block, _ := pem.Decode(data); block == nil {
			return nil, fmt.Errorf("%s is not in PEM format, as ASCII text", path)
		}
		files = append(files, data)
	}
	k := &keyring{authorities: x509.NewCertPool()}
	if !k.authorities.AppendCertsFromPEM(files[0]) {
		return nil, fmt.Errorf("%s holds no certificate", paths[0])
	}
	var err error
	if k.certificate, err = tls.X509KeyPair(files[1], files[2]); err != nil {
		return nil, fmt.Errorf("%s and %s: %w", paths[1], paths[2], err)
	}
	chain := x509.NewCertPool()
	chain.AppendCertsFromPEM(files[1])
	options := x509.VerifyOptions{Roots: k.authorities, Intermediates: chain, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}}
	if _, err := k.certificate.Leaf.Verify(options); err != nil {
		return nil, fmt.Errorf("%s is not valid under %s: %w", paths[1], paths[0], err)
	}
	return k, nil
}

func (c *Credentials) keyring() *keyring {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.checked) >= reloadInterval {
		c.checked = time.Now()
		if fresh, err := c.read(); err == nil { // otherwise they may be half replaced
			c.current = fresh
		}
	}
	return c.current
}

// Certificate returns the certificate in use, which the caller must not change.
func (c *Credentials) Certificate() *x509.Certificate { return c.keyring().certificate.Leaf }

// Peer returns who the credentials prove their holder to be.
func (c *Credentials) Peer() nodes.Peer { return holderOf(c.Certificate()) }

func holderOf(certificate *x509.Certificate) nodes.Peer {
	return nodes.Peer{Name: certificate.Subject.CommonName, Node: slices.Contains(certificate.Subject.OrganizationalUnit, NodeUnit)}
}

// ServerTLS returns the settings for one connection to a server that takes only holders of a
// certificate from the cluster's authority.
func (c *Credentials) ServerTLS() *tls.Config {
	k := c.keyring()
	return &tls.Config{
		MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{k.certificate},
		ClientAuth: tls.RequireAndVerifyClientCert, ClientCAs: k.authorities, SessionTicketsDisabled: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			if len(state.PeerCertificates) > 0 && holderOf(state.PeerCertificates[0]).Name == "" {
				return errNameless
			}
			return nil
		},
	}
}

// ClientTLS returns the settings for a connection to a node of the cluster.
func (c *Credentials) ClientTLS() *tls.Config {
	k := c.keyring()
	return &tls.Config{
		MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{k.certificate}, RootCAs: k.authorities,
		VerifyConnection: func(state tls.ConnectionState) error {
			if peer := holderOf(state.PeerCertificates[0]); !peer.Node {
				return fmt.Errorf("the certificate of %q is not a node's", peer.Name)
			}
			return nil
		},
	}
}
