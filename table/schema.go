package table

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A Schema says what a table holds and how it is stored.
type Schema struct {
	Families    []Family
	Compression Compression
}

// A Family is a group of columns. It must be in the schema before it is written.
type Family struct{ Name string }

// Compression is how a table's blocks are compressed.
type Compression uint8

// The compressions. Their values are stored in files.
const (
	S2 Compression = iota // fast, and the default
	Zstd
	Uncompressed
)

var compressionNames = []string{"s2", "zstd", "none"}

func (c Compression) String() string {
	if int(c) >= len(compressionNames) {
		return fmt.Sprintf("compression %d", uint8(c))
	}
	return compressionNames[c]
}

// ParseCompression is the inverse of [Compression.String].
func ParseCompression(name string) (Compression, error) {
	i := slices.Index(compressionNames, name)
	if i < 0 {
		return 0, fmt.Errorf("unknown compression %q; the choices are %s", name, strings.Join(compressionNames, ", "))
	}
	return Compression(i), nil
}

// Validate reports what is wrong with s, if anything.
func (s Schema) Validate() error {
	if len(s.Families) == 0 {
		return errors.New("a table needs at least one family")
	}
	if int(s.Compression) >= len(compressionNames) {
		return fmt.Errorf("unknown %v", s.Compression)
	}
	seen := map[string]bool{}
	for _, f := range s.Families {
		if err := ValidateName(f.Name); err != nil {
			return fmt.Errorf("family: %w", err)
		}
		if seen[f.Name] {
			return fmt.Errorf("family %q is listed twice", f.Name)
		}
		seen[f.Name] = true
	}
	return nil
}

// ValidateName checks the name of a table or a family: ASCII letters, digits and
// "_", and after the first character also "-" and ".".
func ValidateName(name string) error {
	ok := name != "" && len(name) <= MaxNameSize
	for i := 0; ok && i < len(name); i++ {
		c := name[i]
		ok = 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '_' ||
			i > 0 && (c == '-' || c == '.')
	}
	if !ok {
		return fmt.Errorf("the name %.80q is not 1 to %d letters, digits, '_', '-' or '.', starting with none of the last two",
			name, MaxNameSize)
	}
	return nil
}
