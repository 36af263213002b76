package workload

import (
	"errors"
	"fmt"
)

// A Failure is a promise that the cluster broke.
type Failure struct {
	Check  string
	Detail string
}

func (f *Failure) Error() string { return f.Check + ": " + f.Detail }

// The checks that a Failure can name.
const (
	Linearizable = "linearizable"
	Durable      = "durable"
	Purged       = "purged"
	Exclusive    = "exclusive"
	Consistent   = "consistent"
	Tidy         = "tidy"
	Available    = "available"
	Coverage     = "coverage"
	Asserted     = "asserted"
	Crash        = "crash"
)

// Failf returns a Failure.
func Failf(check, format string, args ...any) error {
	return &Failure{check, fmt.Sprintf(format, args...)}
}

// IsFailure tells a broken promise from a mere doubt.
func IsFailure(err error) bool {
	_, ok := errors.AsType[*Failure](err)
	return ok
}

// DetailOf returns what a Failure says, without the name of its check.
func DetailOf(err error) string {
	if f, ok := errors.AsType[*Failure](err); ok {
		return f.Detail
	}
	return err.Error()
}
