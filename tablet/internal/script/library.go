package script

import (
	"encoding/binary"
	"fmt"
	"strings"

	"go.starlark.net/starlark"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
)

// framing is the most that a cell or a total takes in a reply, besides its strings.
const framing = 32

// output is what the script has made of all the rows so far.
type output struct {
	page   wire.PageWriter
	totals wire.Totals
	size   int

	// A row pays for each total that it touches, whether or not an earlier row has.
	// Otherwise its fate would depend on where the request began.
	touched map[[2]string]bool
	rowSize int
	rowKey  []byte // once the row has emitted a cell
}

func (o *output) startRow() { o.touched, o.rowSize, o.rowKey = nil, 0, nil }

// library returns the names that a script has besides Starlark's own.
func (r *runner) library() starlark.StringDict {
	names := starlark.StringDict{"row": starlark.None}
	define := func(name string, f func(name string, args starlark.Tuple, named []starlark.Tuple) (starlark.Value, error)) {
		names[name] = starlark.NewBuiltin(name,
			func(_ *starlark.Thread, _ *starlark.Builtin, args starlark.Tuple, named []starlark.Tuple) (starlark.Value, error) {
				return f(name, args, named)
			})
	}
	aggregator := func(function string, kind pb.Total_Kind) {
		define(function, func(_ string, args starlark.Tuple, named []starlark.Tuple) (starlark.Value, error) {
			var name, key string
			var value int64
			if err := starlark.UnpackArgs(function, args, named, "name", &name, "value", &value, "key?", &key); err != nil {
				return nil, err
			}
			return starlark.None, r.add(kind, name, key, value)
		})
	}
	aggregator("sum", pb.Total_KIND_SUM)
	aggregator("minimum", pb.Total_KIND_MINIMUM)
	aggregator("maximum", pb.Total_KIND_MAXIMUM)
	define("count", r.count)
	define("emit", r.emit)
	define("cell", newCell)
	define("counter", counter)
	return names
}

func (r *runner) spend(bytes int) error {
	if r.output.rowSize += bytes; r.output.rowSize > r.limits.Output {
		return fmt.Errorf("over the limit of %d bytes of output", r.limits.Output)
	}
	return nil
}

func (r *runner) count(function string, args starlark.Tuple, named []starlark.Tuple) (starlark.Value, error) {
	var name, key string
	if err := starlark.UnpackArgs(function, args, named, "name", &name, "key?", &key); err != nil {
		return nil, err
	}
	return starlark.None, r.add(pb.Total_KIND_SUM, name, key, 1)
}

func (r *runner) add(kind pb.Total_Kind, name, key string, value int64) error {
	o, size := &r.output, framing+len(name)+len(key)
	if id := [2]string{name, key}; !o.touched[id] {
		if err := table.ValidateName(name); err != nil {
			return fmt.Errorf("a total's name: %w", err)
		} else if err := r.spend(size); err != nil {
			return err
		} else if err := r.charge(0, entrySize); err != nil {
			return err
		}
		if o.touched == nil {
			o.touched = map[[2]string]bool{}
		}
		o.touched[id] = true
	}
	if _, known := o.totals.Values[name][key]; !known {
		o.size += size
	}
	// Either may be a slice of a large string, which must not outlive its row.
	return o.totals.Add(kind, strings.Clone(name), strings.Clone(key), value)
}

func (r *runner) emit(function string, args starlark.Tuple, named []starlark.Tuple) (starlark.Value, error) {
	var what starlark.Value
	if err := starlark.UnpackPositionalArgs(function, args, named, 1, &what); err != nil {
		return nil, err
	}
	cells := starlark.Tuple{what}
	if whole, ok := what.(*row); ok {
		cells = whole.cells
	}
	o := &r.output
	for _, v := range cells {
		c, ok := v.(*cell)
		if !ok {
			return nil, fmt.Errorf("emit: got %s, want row or cell", v.Type())
		}
		size := framing + len(c.family) + len(c.qualifier) + len(c.label) + len(c.value)
		if o.rowKey == nil {
			o.rowKey, size = []byte(r.row.key), size+len(r.row.key)
		}
		if err := r.spend(size); err != nil {
			return nil, err
		} else if err := r.charge(1+int64(size+len(o.rowKey))/bytesPerStep, 0); err != nil {
			return nil, err
		}
		o.page.Add(o.rowKey, []byte(c.family), []byte(c.qualifier), c.timestamp, c.label, []byte(c.value))
		o.size += size
	}
	return starlark.None, nil
}

func newCell(function string, args starlark.Tuple, named []starlark.Tuple) (starlark.Value, error) {
	c := new(cell)
	err := starlark.UnpackArgs(function, args, named, "family", &c.family, "qualifier", &c.qualifier, "value", &c.value, "timestamp?", &c.timestamp)
	if err == nil && c.timestamp < 0 {
		err = fmt.Errorf("cell: the timestamp %d is negative", c.timestamp)
	}
	return c, err
}

func counter(function string, args starlark.Tuple, named []starlark.Tuple) (starlark.Value, error) {
	var value string
	if err := starlark.UnpackPositionalArgs(function, args, named, 1, &value); err != nil {
		return nil, err
	} else if len(value) != 8 {
		return nil, fmt.Errorf("counter: the value has %d bytes, not 8", len(value))
	}
	return starlark.MakeInt64(int64(binary.BigEndian.Uint64([]byte(value)))), nil
}
