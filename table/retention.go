package table

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

// A Retention is a rule that discards the older versions of a family's columns.
// At most one field is set, and the zero value discards nothing.
//
// Reads never see what the rule discards, and deleting newer versions does not
// bring it back. Loosening the rule may, until a compaction has reclaimed it.
type Retention struct {
	MaxVersions  int           // discards all but this many of the newest
	MaxAge       time.Duration // discards timestamps older than this by the server's wall clock
	Union        []Retention   // discards what any of these does
	Intersection []Retention   // discards what all of these do
}

// Discards reports whether r discards the version at a timestamp, when the column
// has the given number of newer ones. If so, it discards all the older ones too.
func (r Retention) Discards(newer int, at, now Timestamp) bool {
	switch {
	case r.MaxVersions > 0:
		return newer >= r.MaxVersions
	case r.MaxAge > 0:
		return at < now-Timestamp(r.MaxAge.Microseconds())
	case len(r.Intersection) > 0:
		return !slices.ContainsFunc(r.Intersection, func(part Retention) bool { return !part.Discards(newer, at, now) })
	default:
		return slices.ContainsFunc(r.Union, func(part Retention) bool { return part.Discards(newer, at, now) })
	}
}

func (r Retention) validate(depth int) error {
	set := slices.DeleteFunc([]bool{r.MaxVersions != 0, r.MaxAge != 0, len(r.Union) > 0, len(r.Intersection) > 0},
		func(isSet bool) bool { return !isSet })
	switch {
	case depth > MaxDepth:
		return fmt.Errorf("a retention rule is nested more than %d deep", MaxDepth)
	case len(set) > 1:
		return errors.New("a retention rule sets more than one field; combine rules with Union or Intersection")
	case r.MaxVersions < 0:
		return fmt.Errorf("a retention rule keeps %d versions", r.MaxVersions)
	case r.MaxAge != 0 && r.MaxAge < time.Millisecond:
		return fmt.Errorf("a retention rule's age of %v is under a millisecond", r.MaxAge)
	}
	for _, part := range slices.Concat(r.Union, r.Intersection) {
		if err := part.validate(depth + 1); err != nil {
			return err
		}
	}
	return nil
}
