package wire

import (
	"fmt"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/nodes/mail"
)

// Script runs a script on the first rows of a read. The server keeps nothing between
// calls, so one that fails can be made again.
const Script = mail.Method[pb.ScriptRequest, pb.ScriptReply]("tablet.v1.script")

// MaxScriptSize is the most bytes of source in a script.
const MaxScriptSize = 64 << 10

// ValidateScriptSize checks the length of a script's source.
func ValidateScriptSize(size int) error {
	if size > MaxScriptSize {
		return Invalid("a script of %d bytes is over the limit of %d", size, MaxScriptSize)
	}
	return nil
}

// Totals is the state of a script's aggregators. Servers add rows to it, and clients
// add replies, by the same rules.
type Totals struct {
	Values map[string]map[string]int64 // by name and key
	Kinds  map[string]pb.Total_Kind
}

// NewTotals returns aggregators that have been given nothing.
func NewTotals() Totals {
	return Totals{Values: map[string]map[string]int64{}, Kinds: map[string]pb.Total_Kind{}}
}

// Add gives a value to one key of an aggregator.
func (t Totals) Add(kind pb.Total_Kind, name, key string, value int64) error {
	if known, ok := t.Kinds[name]; !ok {
		t.Kinds[name], t.Values[name] = kind, map[string]int64{}
	} else if known != kind {
		return fmt.Errorf("the total %q is used as more than one of sum, minimum and maximum", name)
	}
	old, ok := t.Values[name][key]
	switch {
	case !ok:
	case kind == pb.Total_KIND_MINIMUM:
		value = min(old, value)
	case kind == pb.Total_KIND_MAXIMUM:
		value = max(old, value)
	case (old+value > old) != (value > 0):
		return fmt.Errorf("the sum %q overflows 64 bits at the key %.80q", name, key)
	default:
		value += old
	}
	t.Values[name][key] = value
	return nil
}
