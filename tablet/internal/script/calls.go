package script

import (
	"fmt"
	"math/bits"
	"slices"
	"strings"

	"go.starlark.net/starlark"
)

// The clock is not read inside a built-in function, so none may take quadratic time
// without paying for it first.
const (
	maxDigits  = 260 // for int()
	maxKeyword = 256 // bytes in an argument's name, which is spell-checked if it is wrong

	comparisonsPerStep = 16
)

// An invocation is a call of a built-in function that is about to be made.
type invocation struct {
	*meter
	receiver starlark.Value // or nil
	args     starlark.Tuple // and then the values of the named ones
}

// A price charges the steps of an invocation, and returns the most bytes it could make.
type price func(invocation) (bytes int64, _ error)

// prices has every built-in function that a script may call. One that a later Starlark
// adds is thus refused until it has been given a price.
var prices = func() map[string]price {
	all := map[string]price{}
	define := func(p price, prefix, names string) {
		for name := range strings.FieldsSeq(names) {
			all[prefix+name] = p
		}
	}
	define(makes(0), "", "abs bool chr len range type list.clear dict.clear dict.popitem bytes.elems")
	define(makes(0), "string.", "codepoint_ords codepoints elem_ords elems")
	define(makes(slotSize), "", "list.append")
	define(makes(64*slotSize), "", "dir")
	define(reads(0), "", "all any float hasattr hash max min ord")
	define(reads(0), "string.", "count endswith find index isalnum isalpha isdigit islower isspace istitle isupper")
	define(reads(0), "string.", "removeprefix removesuffix rfind rindex startswith")
	define(invocation.strips, "string.", "lstrip rstrip strip")
	define(reads(4*slotSize), "string.", "partition rpartition")
	define(reads(0), "", "emit count sum minimum maximum counter")
	define(invocation.findsCell, "row.", "latest")
	define(reads(cellSize), "", "cell")
	define(looksUp(0), "dict.", "get pop")
	define(looksUp(entrySize), "dict.", "setdefault")
	define(copies(slotSize), "", "list reversed tuple list.extend dict.keys dict.values")
	define(copies(3*slotSize), "", "enumerate zip dict.items")
	define(invocation.shifts, "list.", "insert pop")
	define(invocation.searches, "list.", "index remove")
	define(invocation.sorts, "", "sorted")
	define(invocation.hashes, "", "dict dict.update")
	define(invocation.parses, "", "int")
	define(invocation.prints, "", "bytes fail repr str")
	define(invocation.prints, "string.", "capitalize lower title upper")
	define(invocation.formats, "string.", "format")
	define(invocation.joins, "string.", "join")
	define(invocation.replaces, "string.", "replace")
	define(invocation.splits, "string.", "rsplit split")
	define(invocation.splitsLines, "string.", "splitlines")
	return all
}()

func (m *meter) call(thread *starlark.Thread, f starlark.Value, args starlark.Tuple, named []starlark.Tuple) (starlark.Value, error) {
	for _, pair := range named {
		if starlark.Len(pair[0]) > maxKeyword {
			return nil, fmt.Errorf("an argument's name is over the limit of %d bytes", maxKeyword)
		}
	}
	var bytes int64
	switch f := f.(type) {
	case *starlark.Function:
		if f.HasVarargs() || f.HasKwargs() {
			bytes = dictSize + slotSize*int64(len(args)) + entrySize*int64(len(named))
		}
		if err := m.charge(int64(f.NumParams()), bytes); err != nil {
			return nil, err
		}
	case *starlark.Builtin:
		name := f.Name()
		if f.Receiver() != nil {
			name = f.Receiver().Type() + "." + name
		}
		price := prices[name]
		if price == nil {
			return nil, fmt.Errorf("a script cannot call %s", name)
		}
		in := invocation{m, f.Receiver(), slices.Clip(args)}
		for _, pair := range named {
			in.args = append(in.args, pair[1])
		}
		var err error
		if bytes, err = price(in); err == nil {
			err = m.charge(1, bytes)
		}
		if err != nil {
			return nil, err
		}
		if name == "sorted" || name == "min" || name == "max" {
			m.guardKeyFunction(name, args, named)
		}
		result, err := starlark.Call(thread, f, args, named)
		if name != "dict.setdefault" { // whose charge is for its entry, and not for its result
			m.refund(bytes, result)
		}
		return result, err
	}
	return starlark.Call(thread, f, args, named)
}

// guardKeyFunction covers the only calls that built-in functions make themselves.
func (m *meter) guardKeyFunction(name string, args starlark.Tuple, named []starlark.Tuple) {
	guard := func(key *starlark.Value) {
		f, ok := (*key).(starlark.Callable)
		if !ok {
			return
		}
		*key = starlark.NewBuiltin(f.Name(),
			func(thread *starlark.Thread, _ *starlark.Builtin, item starlark.Tuple, _ []starlark.Tuple) (starlark.Value, error) {
				v, err := m.call(thread, f, item, nil)
				if err == nil {
					_, err = m.weigh(v)
				}
				return v, err
			})
	}
	if name == "sorted" && len(args) > 1 {
		guard(&args[1])
	}
	for _, pair := range named {
		if pair[0] == starlark.String("key") {
			guard(&pair[1])
		}
	}
}

func makes(bytes int64) price { return func(invocation) (int64, error) { return bytes, nil } }

func reads(bytes int64) price {
	return func(in invocation) (int64, error) {
		_, err := in.read()
		return bytes, err
	}
}

func looksUp(bytes int64) price {
	return func(in invocation) (int64, error) {
		_, err := in.weigh(in.arg(0))
		return bytes, err
	}
}

// copies is for what goes through its arguments, or through its dict, item by item.
func copies(perItem int64) price {
	return func(in invocation) (int64, error) {
		var items int64
		if d, ok := in.receiver.(*starlark.Dict); ok && len(in.args) == 0 {
			items = int64(d.Len())
		}
		for _, arg := range in.args {
			n, err := in.length(arg)
			if err != nil {
				return 0, err
			}
			items = min(items+n+1, vast)
		}
		return times(items, perItem), nil
	}
}

func (in invocation) arg(i int) starlark.Value {
	if i < len(in.args) {
		return in.args[i]
	}
	return starlark.None
}

// text returns the receiver, if it is a string.
func (in invocation) text() string {
	s, _ := starlark.AsString(in.receiver)
	return s
}

// read weighs the arguments, and a receiver that is a string.
func (in invocation) read() (size int64, err error) {
	if size, err = in.weigh(in.args...); err != nil {
		return 0, err
	}
	n := int64(len(in.text()))
	return size + n, in.charge(n/bytesPerStep, 0)
}

func (in invocation) shifts() (int64, error) {
	if len(in.args) == 0 {
		return 0, nil
	}
	return slotSize, in.charge(footprint(in.receiver)/(4*bytesPerStep), 0)
}

func (in invocation) searches() (int64, error) { return 0, in.search(in.receiver, in.arg(0)) }

func (in invocation) findsCell() (int64, error) {
	if r, ok := in.receiver.(*row); ok {
		return 0, in.charge(int64(len(r.cells))/comparisonsPerStep, 0)
	}
	return 0, nil
}

func (in invocation) sorts() (int64, error) {
	bytes, err := copies(2 * slotSize)(in)
	before := in.steps
	if err == nil {
		_, err = in.read()
	}
	if err != nil {
		return 0, err
	}
	comparisonsEach := int64(bits.Len64(uint64(bytes / (2 * slotSize))))
	return bytes, in.charge(times(in.steps-before, comparisonsEach), 0)
}

// hashes allows for keys that were chosen to collide.
func (in invocation) hashes() (int64, error) {
	if _, err := in.read(); err != nil {
		return 0, err
	}
	bytes, err := copies(entrySize)(in)
	if err != nil {
		return 0, err
	}
	keys := bytes / entrySize
	return dictSize + bytes, in.charge(times(keys, keys/2+footprint(in.receiver)/entrySize)/comparisonsPerStep, 0)
}

// strips allows for each character being sought in the whole of the argument.
func (in invocation) strips() (int64, error) {
	return 0, in.charge(times(footprint(in.receiver), 1+footprint(in.arg(0)))/bytesPerStep, 0)
}

func (in invocation) parses() (int64, error) {
	for _, arg := range in.args {
		if s, ok := arg.(starlark.String); ok && len(s) > maxDigits {
			return 0, fmt.Errorf("int: %.20q... has more than %d digits", string(s), maxDigits)
		}
	}
	return reads(0)(in)
}

// prints also allows for fail's separator, which is repeated between its arguments.
func (in invocation) prints() (int64, error) {
	size, err := in.read()
	return times(printFactor*size, max(1, int64(len(in.args)))), err
}

// formats allows for every field naming the largest argument, and the last.
func (in invocation) formats() (int64, error) {
	var largest int64
	for _, arg := range in.args {
		size, err := in.weigh(arg)
		if err != nil {
			return 0, err
		}
		largest = max(largest, size)
	}
	fields := int64(strings.Count(in.text(), "{"))
	return footprint(in.receiver) + times(printFactor*largest, fields), in.charge(times(fields, int64(len(in.args)))/comparisonsPerStep, 0)
}

func (in invocation) joins() (int64, error) {
	size, err := in.read()
	if err != nil {
		return 0, err
	}
	n, err := in.length(in.arg(0))
	return size + times(n, footprint(in.receiver)), err
}

func (in invocation) replaces() (int64, error) {
	size, err := in.read()
	old, _ := starlark.AsString(in.arg(0))
	return size + times(int64(strings.Count(in.text(), old)), footprint(in.arg(1))), err
}

// splits allows for rsplit, which finds every piece whatever the most that it is asked
// for, and also makes room for that most.
func (in invocation) splits() (int64, error) {
	_, err := in.read()
	pieces := 1 + magnitude(in.arg(1))
	if separator, ok := starlark.AsString(in.arg(0)); ok {
		pieces += int64(strings.Count(in.text(), separator))
	} else {
		for range strings.FieldsSeq(in.text()) {
			pieces++
		}
	}
	if len(in.args) > 1 {
		return footprint(in.receiver) + times(pieces, slotSize), err // the rest is joined again
	}
	return times(pieces, slotSize), err
}

func (in invocation) splitsLines() (int64, error) {
	_, err := in.read()
	return slotSize * int64(1+strings.Count(in.text(), "\n")), err
}
