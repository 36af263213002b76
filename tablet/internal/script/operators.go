package script

import (
	"fmt"
	"strings"

	"go.starlark.net/starlark"
	"go.starlark.net/syntax"
)

// maxIntBits is for operands, so that arithmetic has a fixed cost.
const maxIntBits = 256

// keyShare limits a key to that fraction of the memory. The error for a missing or
// repeated key quotes all of it, and making that text takes 50 times the key's size.
const keyShare = 64

var errBigInt = fmt.Errorf("an integer has more than %d bits", maxIntBits)

// guards returns the functions that [rewrite] puts in.
func (m *meter) guards() starlark.StringDict {
	guards := starlark.StringDict{
		guardCall: starlark.NewBuiltin(guardCall,
			func(thread *starlark.Thread, _ *starlark.Builtin, args starlark.Tuple, named []starlark.Tuple) (starlark.Value, error) {
				return m.call(thread, args[0], args[1:], named)
			}),
	}
	define := func(name string, f func(args starlark.Tuple) (starlark.Value, error)) {
		guards[name] = starlark.NewBuiltin(name,
			func(_ *starlark.Thread, _ *starlark.Builtin, args starlark.Tuple, _ []starlark.Tuple) (starlark.Value, error) {
				return f(args)
			})
	}
	define(guardTick, func(args starlark.Tuple) (starlark.Value, error) {
		return starlark.True, m.charge(magnitude(args[0]), magnitude(args[1]))
	})
	define(guardBinary, func(args starlark.Tuple) (starlark.Value, error) {
		return m.binary(syntax.Token(magnitude(args[0])), args[1], args[2])
	})
	define(guardUpdate, func(args starlark.Tuple) (starlark.Value, error) {
		return args[2], m.update(syntax.Token(magnitude(args[0])), args[1], args[2])
	})
	define(guardSpread, func(args starlark.Tuple) (starlark.Value, error) {
		n, err := m.length(args[0])
		if err != nil {
			return nil, err
		}
		return args[0], m.charge(n, n*2*slotSize)
	})
	define(guardKey, func(args starlark.Tuple) (starlark.Value, error) {
		return args[0], m.key(args[0], 0)
	})
	define(guardStore, func(args starlark.Tuple) (starlark.Value, error) {
		return args[0], m.key(args[0], entrySize)
	})
	// A slice is no larger than a value that has been paid for, so it can pay afterwards.
	define(guardStride, func(args starlark.Tuple) (starlark.Value, error) {
		return args[0], m.charge(0, footprint(args[0]))
	})
	define(guardSlice, func(args starlark.Tuple) (starlark.Value, error) {
		if _, shared := args[0].(starlark.String); shared {
			return args[0], nil
		}
		return args[0], m.charge(0, footprint(args[0]))
	})
	return guards
}

// key charges for using a value as a key, and for bytes besides.
func (m *meter) key(k starlark.Value, bytes int64) error {
	size, err := m.weigh(k)
	if err != nil {
		return err
	} else if limit := m.limits.Memory / keyShare; size > limit {
		return fmt.Errorf("a key is over the limit of %d bytes", limit)
	}
	return m.charge(0, bytes)
}

// magnitude returns an integer held to between 0 and vast, and 0 for any other value.
func magnitude(v starlark.Value) int64 {
	n, ok := v.(starlark.Int)
	if !ok || n.Sign() < 0 {
		return 0
	} else if small, ok := n.Int64(); ok {
		return min(small, vast)
	}
	return vast
}

func (m *meter) binary(op syntax.Token, x, y starlark.Value) (starlark.Value, error) {
	switch op {
	case syntax.EQL, syntax.NEQ, syntax.LT, syntax.LE, syntax.GT, syntax.GE:
		// Values of different types are told apart at once, as in x == None.
		if x.Type() == y.Type() {
			if _, err := m.weigh(x, y); err != nil {
				return nil, err
			}
		}
		holds, err := starlark.Compare(op, x, y)
		return starlark.Bool(holds), err
	case syntax.IN, syntax.NOT_IN:
		if err := m.search(y, x); err != nil {
			return nil, err
		}
		return starlark.Binary(op, x, y)
	default:
		charged, err := m.arithmetic(op, x, y)
		if err != nil {
			return nil, err
		}
		z, err := starlark.Binary(op, x, y)
		m.refund(charged, z)
		return z, err
	}
}

// search charges for looking for an item.
func (m *meter) search(in, item starlark.Value) error {
	before := m.steps
	if _, err := m.weigh(item); err != nil {
		return err
	}
	switch in.(type) {
	case *starlark.List, starlark.Tuple:
		return m.charge(times(m.steps-before, int64(starlark.Len(in))), 0)
	case starlark.String, starlark.Bytes:
		return m.charge(footprint(in)/bytesPerStep, 0)
	}
	return nil
}

// arithmetic charges for the largest result that an operator could have, and returns that.
func (m *meter) arithmetic(op syntax.Token, x, y starlark.Value) (bytes int64, err error) {
	for _, operand := range []starlark.Value{x, y} {
		if n, ok := operand.(starlark.Int); ok {
			if _, small := n.Int64(); !small && n.BigInt().BitLen() > maxIntBits {
				return 0, errBigInt
			}
		}
	}
	format, isString := x.(starlark.String)
	switch {
	case op == syntax.STAR:
		bytes = times(footprint(x), magnitude(y)) + times(footprint(y), magnitude(x))
	case op == syntax.PERCENT && isString:
		bytes, err = m.weigh(y)
		if _, byName := y.(*starlark.Dict); byName {
			bytes = times(bytes, int64(strings.Count(string(format), "%")))
		}
		bytes = printFactor*bytes + footprint(x)
	default:
		if bytes = footprint(x) + footprint(y); op == syntax.PIPE && bytes > 0 {
			_, err = m.weigh(x, y)
		}
	}
	if err != nil {
		return 0, err
	}
	return bytes, m.charge(0, bytes)
}

// update charges for x op= y.
func (m *meter) update(op syntax.Token, x, y starlark.Value) error {
	if _, isList := x.(*starlark.List); isList && op == syntax.PLUS {
		n, err := m.length(y)
		if err != nil {
			return err
		}
		return m.charge(n, n*slotSize)
	}
	_, err := m.arithmetic(op, x, y)
	return err
}
