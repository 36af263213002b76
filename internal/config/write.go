package config

import (
	"fmt"
	"strconv"
	"strings"
)

// Text returns f as [Load] reads it.
func (f *File) Text() string {
	var b strings.Builder
	if s := f.Store; s.Dir != "" {
		fmt.Fprintf(&b, "store: %q\n", s.Dir)
	} else {
		fmt.Fprintf(&b, "store: %s\n", mapping("endpoint", s.Endpoint, "bucket", s.Bucket, "prefix", s.Prefix, "region", s.Region, "credentials", s.Credentials))
	}
	fmt.Fprintf(&b, "data: %q\n", f.Data)
	if f.Certs != "" {
		fmt.Fprintf(&b, "certs: %q\n", f.Certs)
	}
	var settings []string
	for _, s := range settingsOf(&f.Settings) {
		settings = append(settings, s.key, s.text)
	}
	fmt.Fprintf(&b, "settings: %s\nnodes:\n", mapping(settings...))
	for _, n := range f.Nodes {
		fmt.Fprintf(&b, "  - %s\n", mapping("name", n.Name, "role", string(n.Role), "address", n.Address,
			"raft_address", n.RaftAddress, "http", n.HTTP, "bind", n.Bind, "replaces", n.Replaces))
	}
	return b.String()
}

// mapping takes keys and values in turn, and leaves out those that are empty.
func mapping(pairs ...string) string {
	var items []string
	for i := 0; i < len(pairs); i += 2 {
		if pairs[i+1] != "" {
			items = append(items, pairs[i]+": "+strconv.Quote(pairs[i+1]))
		}
	}
	return "{" + strings.Join(items, ", ") + "}"
}
