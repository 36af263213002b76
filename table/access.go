package table

import (
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"
)

// Everyone stands for all users in an [Access].
const Everyone = "*"

// An Access names the users who have each right to a family. The zero value gives
// every right to everyone. Any other must have an admin.
type Access struct {
	Readers []string
	Writers []string
	Admins  []string // may also read and write, and change or drop the family
}

// A Right is something that a user may do to a family.
type Right string

// The rights.
const (
	Read  Right = "read"
	Write Right = "write"
	Admin Right = "admin"
)

// Allows reports whether a user has a right.
func (a Access) Allows(user string, r Right) bool {
	has := func(users []string) bool { return slices.Contains(users, user) || slices.Contains(users, Everyone) }
	return len(a.Admins) == 0 || has(a.Admins) || r == Read && has(a.Readers) || r == Write && has(a.Writers)
}

func (a Access) validate() error {
	users := slices.Concat(a.Readers, a.Writers, a.Admins)
	if len(users) > 0 && len(a.Admins) == 0 {
		return errors.New("its access names no admin, so nobody could ever change it")
	}
	for _, user := range users {
		if user == "" || len(user) > MaxUserSize || !utf8.ValidString(user) {
			return fmt.Errorf("the user %.80q is not 1 to %d bytes of UTF-8", user, MaxUserSize)
		}
	}
	return nil
}
