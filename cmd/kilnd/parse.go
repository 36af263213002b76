package main

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/kilnsim/kiln/internal/spell"
	"github.com/kilnsim/kiln/table"
)

// parseBytes reads an argument that may have escapes.
func parseBytes(what, typed string) (string, error) {
	parsed, err := spell.Parse(typed)
	if err != nil {
		return "", misuse{fmt.Errorf("%s: %w", what, err)}
	}
	return parsed, nil
}

// A column is what FAMILY:QUALIFIER names, or all that FAMILY does.
type column struct {
	family, qualifier string
	whole             bool
}

func parseColumn(typed string) (c column, err error) {
	family, qualifier, found := strings.Cut(typed, ":")
	if err := table.ValidateName(family); err != nil {
		return c, misuse{fmt.Errorf("%.80q does not begin with a family: %w", typed, err)}
	}
	qualifier, err = parseBytes("the qualifier", qualifier)
	return column{family, qualifier, !found}, err
}

func parseCell(typed string, at table.Timestamp) (table.Mutation, error) {
	name, value, found := strings.Cut(typed, "=")
	if !found || !strings.Contains(name, ":") {
		return table.Mutation{}, misuse{fmt.Errorf("%.80q is not FAMILY:QUALIFIER=VALUE", typed)}
	}
	c, err := parseColumn(name)
	if err == nil {
		value, err = parseBytes("the value", value)
	}
	return table.SetAt(c.family, c.qualifier, at, []byte(value)), err
}

func parseTimestamp(typed string) (table.Timestamp, error) {
	micros, err := strconv.ParseInt(typed, 10, 64)
	if at, timeErr := time.Parse(time.RFC3339, typed); timeErr == nil {
		micros, err = at.UnixMicro(), nil
	}
	if err != nil || micros < 0 {
		return 0, misuse{fmt.Errorf("--timestamp must be microseconds since 1970, or a later time such as 2026-01-31T12:00:00Z, not %.80q", typed)}
	}
	return table.Timestamp(micros), nil
}
