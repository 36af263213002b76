package workload

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/kilnsim/kiln/internal/scenarios/history"
	"github.com/kilnsim/kiln/sim"
)

// A Failure is a promise that the cluster broke.
type Failure struct {
	Check  string
	Detail string

	// History is set if a row's operations have no valid order.
	History *history.Violation

	sort    string        // what the details of all such failures have in common
	because error         // the error that it was given last, if any
	found   time.Duration // when, if that is known
}

func (f *Failure) Error() string { return f.Check + ": " + f.Detail }

// Before reports whether the promise is known to have been broken before the given time.
func (f *Failure) Before(t time.Duration) bool { return f.found > 0 && f.found < t }

// FoundAt notes in a Failure when it came to light, and returns it.
func FoundAt(now time.Duration, err error) error {
	if f, ok := errors.AsType[*Failure](err); ok {
		f.found = cmp.Or(f.found, now)
	}
	return err
}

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
	f := &Failure{Check: check, Detail: fmt.Sprintf(format, args...), sort: verbs.ReplaceAllString(format, "…")}
	for _, arg := range args {
		if v, ok := arg.(*history.Violation); ok {
			f.History, f.found = v, v.Op.Return.Time
		} else if err, ok := arg.(error); ok {
			f.because = err
		}
	}
	return f
}

const unserved = "not served within %v of %s: %v"

// Unserved is the Failure of a cluster that did not answer in time.
func Unserved(check string, within time.Duration, since string, err error) error {
	return Failf(check, unserved, within, since, err)
}

// IsUnserved reports whether err comes from Unserved.
func IsUnserved(err error) bool {
	f, ok := errors.AsType[*Failure](err)
	return ok && f.sort == verbs.ReplaceAllString(unserved, "…")
}

// Crashed is the Failure of a node that crashed.
func Crashed(c sim.Crash) error {
	return &Failure{Check: Crash, Detail: fmt.Sprintf("%v\n%s", c, c.Stack), sort: general(c.Cause)}
}

// Breached is the Failure of an assertion.
func Breached(b sim.Breach) error {
	return &Failure{Check: Asserted, Detail: fmt.Sprintf("%v\n%s", b, b.Stack), sort: b.Name}
}

var (
	verbs       = regexp.MustCompile(`%[-+#.0-9]*[a-z]`)
	particulars = regexp.MustCompile(`"(\\.|[^"])*"|\b[a-f]*[0-9][\w.]*`)
)

func general(text string) string {
	text, _, _ = strings.Cut(text, "\n")
	return particulars.ReplaceAllString(text, "…")
}

// CauseOf returns what err has in common with all others of its sort.
func CauseOf(err error) string {
	if f, ok := errors.AsType[*Failure](err); ok {
		first, _, _ := strings.Cut(f.sort, "\n")
		return f.Check + ": " + first
	}
	return general(err.Error())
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
