// Package certs makes the certificates of a test cluster, in the files that
// [host.LoadCredentials] reads.
package certs

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/kilnsim/kiln/nodes/host"
	"github.com/kilnsim/kiln/table"
)

const (
	authorityName = "ca"

	authorityLife = 10 * 365 * 24 * time.Hour
	holderLife    = 2 * 365 * 24 * time.Hour
	clockSkew     = time.Hour
)

// A Holder is who a certificate is for.
type Holder struct {
	Name  string
	Node  bool
	Hosts []string // the names and IP addresses at which a node is dialled
}

// Make writes NAME.crt and NAME.key in dir for each holder that has none, and returns the
// names of those. It signs with ca.key, which it makes too in a new directory. It
// overwrites nothing.
func Make(dir string, holders ...Holder) (made []string, _ error) {
	for _, h := range holders {
		if err := validateName(h.Name); err != nil {
			return nil, err
		}
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	root := &x509.Certificate{
		Subject: pkix.Name{CommonName: "Kiln test authority " + rand.Text()[:8]}, NotAfter: time.Now().Add(authorityLife),
		IsCA: true, MaxPathLenZero: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}
	if fresh, err := issue(dir, authorityName, root, nil); err != nil {
		return nil, err
	} else if fresh {
		made = append(made, authorityName)
	}
	authority, err := tls.LoadX509KeyPair(filepath.Join(dir, authorityName+".crt"), filepath.Join(dir, authorityName+".key"))
	if err != nil {
		return made, fmt.Errorf("reading the authority in %s: %w", dir, err)
	}
	for _, h := range holders {
		fresh, err := issue(dir, h.Name, h.template(), &authority)
		if err == nil && !fresh {
			err = h.check(dir)
		}
		if err != nil {
			return made, err
		} else if fresh {
			made = append(made, h.Name)
		}
	}
	return made, nil
}

// validateName allows what is safe as a file's name, and addresses of mail.
func validateName(name string) error {
	if strings.EqualFold(name, authorityName) {
		return fmt.Errorf("the name %q is the authority's", name)
	} else if table.ValidateName(strings.NewReplacer("@", ".", "+", ".").Replace(name)) != nil {
		return fmt.Errorf("the name %.80q is not 1 to %d letters, digits and any of _ - . @ +, starting with a letter, a digit or _", name, table.MaxNameSize)
	}
	return nil
}

func (h Holder) template() *x509.Certificate {
	c := &x509.Certificate{
		Subject: pkix.Name{CommonName: h.Name}, NotAfter: time.Now().Add(holderLife),
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	}
	if h.Node {
		c.Subject.OrganizationalUnit = []string{host.NodeUnit}
		c.ExtKeyUsage = append(c.ExtKeyUsage, x509.ExtKeyUsageServerAuth)
	}
	for _, name := range h.Hosts {
		if ip := net.ParseIP(name); ip != nil {
			c.IPAddresses = append(c.IPAddresses, ip)
		} else {
			c.DNSNames = append(c.DNSNames, name)
		}
	}
	return c
}

// check reports how the holder's present certificate differs from the one it would be given.
func (h Holder) check(dir string) error {
	credentials, err := host.LoadCredentials(dir, h.Name)
	if err == nil && credentials.Peer().Node != h.Node {
		err = errors.New("a node and a user cannot share a name")
	}
	for i := 0; err == nil && i < len(h.Hosts); i++ {
		err = credentials.Certificate().VerifyHostname(h.Hosts[i])
	}
	if err != nil {
		return fmt.Errorf("%w; to have a new certificate made, remove %s.crt and its key", err, filepath.Join(dir, h.Name))
	}
	return nil
}

// issue reports false if there is a certificate of that name already. With no signer, the
// certificate signs itself.
func issue(dir, name string, template *x509.Certificate, signer *tls.Certificate) (bool, error) {
	path := filepath.Join(dir, name)
	if _, err := os.Stat(path + ".crt"); !errors.Is(err, fs.ErrNotExist) {
		return false, err
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return false, err
	}
	if signer == nil {
		signer = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	template.NotBefore = time.Now().Add(-clockSkew)
	certificate, err := x509.CreateCertificate(rand.Reader, template, signer.Leaf, key.Public(), signer.PrivateKey)
	if err != nil {
		return false, fmt.Errorf("making the certificate of %s: %w", name, err)
	}
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	if err == nil {
		err = writePEM(path+".key", "PRIVATE KEY", secret, 0o600)
	}
	if err == nil {
		err = writePEM(path+".crt", "CERTIFICATE", certificate, 0o644)
	}
	return err == nil, err
}

func writePEM(path, kind string, der []byte, mode fs.FileMode) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	return errors.Join(pem.Encode(f, &pem.Block{Type: kind, Bytes: der}), f.Sync(), f.Close())
}
