package table

import (
	"cmp"
	"fmt"
	"time"
)

// A Schema says what a table holds and how it is stored.
type Schema struct {
	Families []Family

	// Groups has every group that a family names. It may leave out [DefaultGroup].
	Groups []Group

	// Milliseconds refuses writes whose timestamps are not whole milliseconds, and rounds
	// the server's down. It cannot be changed.
	Milliseconds bool

	// Protected refuses to delete the table or drop a family.
	Protected bool

	// Backups has the master take backups of the table at intervals.
	Backups BackupPolicy
}

// A BackupPolicy asks for automated backups. The zero value asks for none.
type BackupPolicy struct {
	Every time.Duration // at least a second
	Keep  time.Duration // how long each one lasts: more than Every, and at most 1,000 times it
}

func (p BackupPolicy) validate() error {
	const mostKept = 1000
	switch {
	case p == BackupPolicy{}:
		return nil
	case p.Every < time.Second:
		return fmt.Errorf("automated backups must be at least a second apart, not %v", p.Every)
	case p.Keep <= p.Every:
		return fmt.Errorf("automated backups that are taken every %v must be kept for longer than that, not for %v", p.Every, p.Keep)
	case (p.Keep-1)/p.Every >= mostKept:
		return fmt.Errorf("automated backups that are taken every %v and kept for %v would number more than %d", p.Every, p.Keep, mostKept)
	}
	return nil
}

// A Family is a set of columns. It must be in the schema before it is written.
type Family struct {
	Name      string
	Group     string // [DefaultGroup] if empty
	Retention Retention
	Access    Access
	Aggregate Aggregate // cannot be changed

	// Type tells readers what the values hold. The cluster keeps it and does not look at it.
	Type string
}

// An Aggregate makes the values of a family 8-byte big-endian integers, which only
// [Add] writes. The zero value makes an ordinary family.
type Aggregate string

// The aggregates.
const (
	Sum Aggregate = "sum" // wraps around on overflow
	Min Aggregate = "min"
	Max Aggregate = "max"
)

func (a Aggregate) validate() error {
	if a == "" {
		return nil
	}
	return oneOf("aggregate", a, []Aggregate{Sum, Min, Max})
}

// Validate reports what is wrong with s, if anything.
func (s Schema) Validate() error {
	if n := len(s.Families); n > MaxFamilies {
		return fmt.Errorf("a table has at most %d families, not %d", MaxFamilies, n)
	}
	if n := len(s.Groups); n > MaxGroups {
		return fmt.Errorf("a table has at most %d groups, not %d", MaxGroups, n)
	}
	groups := map[string]bool{}
	for _, g := range s.Groups {
		if err := cmp.Or(claimName(groups, g.Name), g.validate()); err != nil {
			return fmt.Errorf("group %.80q: %w", g.Name, err)
		}
	}
	groups[""], groups[DefaultGroup] = true, true
	families := map[string]bool{}
	for _, f := range s.Families {
		if err := cmp.Or(claimName(families, f.Name), f.Retention.validate(1), f.Access.validate(), f.Aggregate.validate()); err != nil {
			return fmt.Errorf("family %.80q: %w", f.Name, err)
		}
		if !groups[f.Group] {
			return fmt.Errorf("family %q: its group %.80q is not in the schema", f.Name, f.Group)
		}
	}
	return s.Backups.validate()
}

func claimName(taken map[string]bool, name string) error {
	if taken[name] {
		return fmt.Errorf("the name %.80q is listed twice", name)
	}
	taken[name] = true
	return ValidateName(name)
}

// ValidateName checks the name of a table, a backup, a family or a group: ASCII letters,
// digits and "_", and after the first character also "-" and ".".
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
