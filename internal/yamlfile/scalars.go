package yamlfile

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/goccy/go-yaml/ast"

	"github.com/kilnsim/kiln/internal/textfile"
)

// Text returns a scalar as it was written, without space around it.
func (v Value) Text() string {
	switch n := v.node.(type) {
	case *ast.LiteralNode:
		return strings.TrimSpace(n.Value.Value)
	case *ast.NullNode:
		v.Fail("%s has no value", v.name)
	case ast.ScalarNode:
		return strings.TrimSpace(n.GetToken().Value)
	default:
		v.Fail("%s must be a single value, not a list or a mapping", v.name)
	}
	return ""
}

// OneOf returns a scalar that must be among the choices.
func OneOf[T ~string](v Value, choices []T) T {
	text := v.Text()
	if !slices.Contains(choices, T(text)) {
		names := make([]string, len(choices))
		for i, c := range choices {
			names[i] = string(c)
		}
		v.Fail("%s cannot be %.60q; %s", v.name, text, textfile.Suggest(text, names))
	}
	return T(text)
}

// Int returns a decimal integer from least to most.
func (v Value) Int(least, most int) int {
	text := v.Text()
	n, err := strconv.Atoi(strings.ReplaceAll(text, "_", ""))
	if err != nil || n < least || n > most {
		v.Fail("%s must be a whole number from %d to %d, not %.60q", v.name, least, most, text)
	}
	return n
}

var sizeUnits = map[string]int{"B": 1, "KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30}

// Size returns a number of bytes from least to most, written as "512B" or "4KiB".
func (v Value) Size(least, most int) int {
	text := v.Text()
	unit := strings.TrimLeft(text, "0123456789")
	n, err := strconv.Atoi(strings.TrimSuffix(text, unit))
	scale, ok := sizeUnits[strings.TrimSpace(unit)]
	if err != nil || !ok {
		v.Fail("%s must be a whole number with a unit (B, KiB, MiB or GiB), not %.60q", v.name, text)
		return 0
	}
	if n > math.MaxInt/scale || n*scale < least || n*scale > most {
		v.Fail("%s must be from %d to %d bytes, not %s", v.name, least, most, text)
	}
	return n * scale
}

// Duration returns a duration from least to most, written as "1.5s".
func (v Value) Duration(least, most time.Duration) time.Duration {
	return v.duration(v.Text(), least, most)
}

// Span returns the ends of a range written as "1s..5s". One duration is both ends.
func (v Value) Span(least, most time.Duration) (from, to time.Duration) {
	first, second, isRange := strings.Cut(v.Text(), "..")
	if !isRange {
		second = first
	}
	if from, to = v.duration(first, least, most), v.duration(second, least, most); from > to {
		v.Fail("%s runs backwards, from %v to %v", v.name, from, to)
	}
	return from, to
}

func (v Value) duration(text string, least, most time.Duration) time.Duration {
	d, err := ParseDuration(text, least, most)
	if err != nil {
		v.Fail("%s %v", v.name, err)
	}
	return d
}

// ParseDuration reads a duration. Its error continues a sentence that names the setting.
func ParseDuration(text string, least, most time.Duration) (time.Duration, error) {
	var joined strings.Builder // allows "10 s", but not "1 0s"
	for part := range strings.FieldsSeq(text) {
		if joined.Len() > 0 && strings.ContainsAny(part[:1], "0123456789.") {
			joined.WriteByte(' ')
		}
		joined.WriteString(part)
	}
	d, err := time.ParseDuration(joined.String())
	if err != nil {
		return 0, fmt.Errorf("must be a duration with a unit, such as 500ms, 30s or 2m, not %.60q", text)
	}
	if d < least || d > most {
		return 0, fmt.Errorf("must be from %v to %v, not %v", least, most, d)
	}
	return d, nil
}

// IntInto returns a reader that stores [Value.Int].
func IntInto(into *int, least, most int) func(Value) {
	return func(v Value) { *into = v.Int(least, most) }
}

// SizeInto returns a reader that stores [Value.Size].
func SizeInto(into *int, least, most int) func(Value) {
	return func(v Value) { *into = v.Size(least, most) }
}

// DurationInto returns a reader that stores [Value.Duration].
func DurationInto(into *time.Duration, least, most time.Duration) func(Value) {
	return func(v Value) { *into = v.Duration(least, most) }
}
