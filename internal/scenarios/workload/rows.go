package workload

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"sync"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/scenarios/history"
	"github.com/kilnsim/kiln/table"
)

const (
	pairFamily  = "pair" // with the columns left and right
	countFamily = "count"
	counter     = "" // the empty qualifier
)

// mix is drawn from evenly. Reads come often, so that a lost write is seen before
// the next one covers it.
var mix = []history.Kind{
	history.Read, history.Read, history.Read, history.Read, history.Read, history.Read,
	history.SetBoth, history.SetBoth, history.SetBoth, history.SetLeft,
	history.Increment, history.Increment, history.Increment, history.Increment,
	history.SwapIfEqual, history.SwapIfEqual, history.SwapIfEqual,
	history.DeleteLeft, history.DeletePair, history.DeleteRow,
}

type rows struct {
	*Workload
	keys []string // sorted

	mu       sync.Mutex
	lastLeft map[string]string // a likely value, so that swaps often succeed
}

func newRows(w *Workload) *rows {
	return &rows{Workload: w, keys: nestedKeys(w.Rows), lastLeft: map[string]string{}}
}

func (*rows) families() []table.Family {
	return []table.Family{{Name: pairFamily}, {Name: countFamily}}
}

func (r *rows) splits() []string { return evenSplits(r.keys, r.Tablets) }

func (r *rows) step(ctx context.Context, c *worker) error {
	at := c.rng.IntN(len(r.keys))
	op := history.Op{Client: c.name, Row: r.keys[at], Kind: mix[c.rng.IntN(len(mix))], Call: r.mark()}
	if op.Kind != history.Read {
		return r.write(ctx, c, op)
	}
	var options []client.ReadOption
	if c.rng.IntN(4) > 0 {
		options = append(options, client.MaxVersions(1))
	}
	if c.rng.IntN(6) == 0 {
		stretch := drawStretch(c.rng, r.keys, at)
		found, err := scan(ctx, c.table, []table.Range{stretch}, c.rng.IntN(2) == 0, options...)
		if err != nil {
			return err
		}
		from, _ := slices.BinarySearch(r.keys, stretch.Start)
		to, _ := slices.BinarySearch(r.keys, stretch.End)
		return r.observe(op, r.keys[from:to], found)
	}
	row, err := c.table.Get(ctx, op.Row, options...)
	if err != nil {
		return err
	}
	return r.observe(op, []string{op.Row}, []table.Row{row})
}

// observe records a read of each key. One that was not found was read as empty.
func (r *rows) observe(op history.Op, keys []string, found []table.Row) error {
	op.Kind, op.Outcome, op.Return = history.Read, history.Done, r.mark()
	seen := map[string]history.State{}
	for _, row := range found {
		state, ok := stateOf(row)
		if _, known := slices.BinarySearch(keys, row.Key); !known || !ok {
			return Failf(Linearizable, "%s read what nobody wrote in row %q of table %s: %+v", op.Client, row.Key, r.Table, row.Cells)
		}
		seen[row.Key] = state
	}
	for _, op.Row = range keys {
		op.Seen = seen[op.Row]
		r.log.Add(op)
		r.remember(op.Row, op.Seen.Left)
	}
	return nil
}

// stateOf reports false for a cell that no operation could have written.
func stateOf(row table.Row) (s history.State, ok bool) {
	for _, c := range slices.Backward(row.Cells) {
		switch {
		case c.Family == pairFamily && c.Qualifier == "left" && len(c.Value) > 0:
			s.Left = string(c.Value)
		case c.Family == pairFamily && c.Qualifier == "right" && len(c.Value) > 0:
			s.Right = string(c.Value)
		case c.Family == countFamily && c.Qualifier == counter && len(c.Value) == 8:
			s.Counter = int64(binary.BigEndian.Uint64(c.Value))
		default:
			return s, false
		}
	}
	return s, true
}

func (r *rows) remember(row, left string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.lastLeft[row] = left
}

func (r *rows) write(ctx context.Context, c *worker, op history.Op) (err error) {
	op.Value = fmt.Sprint("v", op.Call.Order) // no two writes are alike
	op.Delta = 1 + c.rng.Int64N(1000)
	r.mu.Lock()
	op.Expect = r.lastLeft[op.Row]
	r.mu.Unlock()
	update := r.log.Add(op)

	both := []table.Mutation{table.Set(pairFamily, "left", []byte(op.Value)), table.Set(pairFamily, "right", []byte(op.Value))}
	switch op.Kind {
	case history.Increment:
		op.Sum, err = c.table.Increment(ctx, op.Row, countFamily, counter, op.Delta)
	case history.SwapIfEqual:
		op.Swapped, err = swap(ctx, c.table, op, both)
	case history.SetBoth:
		err = c.table.Apply(ctx, op.Row, both...)
	case history.SetLeft:
		err = c.table.Apply(ctx, op.Row, both[0])
	case history.DeleteLeft:
		err = c.table.Apply(ctx, op.Row, table.DeleteColumn(pairFamily, "left"))
	case history.DeletePair:
		err = c.table.Apply(ctx, op.Row, table.DeleteFamily(pairFamily))
	default:
		err = c.table.Apply(ctx, op.Row, table.DeleteRow())
	}
	op.Outcome, op.Return = r.wrote(err), r.mark()
	update(op)
	if op.Kind == history.SetBoth || op.Kind == history.SetLeft || op.Swapped {
		r.remember(op.Row, op.Value)
	}
	return err
}

// swap takes an empty Expect to mean that the column has no cell.
func swap(ctx context.Context, t *client.Table, op history.Op, mutations []table.Mutation) (swapped bool, _ error) {
	if op.Expect != "" {
		return t.CheckAndMutate(ctx, op.Row, table.Equals(pairFamily, "left", []byte(op.Expect)), mutations, nil)
	}
	exists, err := t.CheckAndMutate(ctx, op.Row, table.Column(pairFamily, "left"), nil, mutations)
	return !exists && err == nil, err
}

func (r *rows) rowKeys() []string { return r.keys }

func (r *rows) check(final []table.Row, at history.Moment) error {
	read := slices.DeleteFunc(slices.Clone(r.keys), func(key string) bool { return r.unread[key] })
	if err := r.observe(history.Op{Client: "the last scan", Call: at, Final: true}, read, final); err != nil {
		return err
	}
	return r.checkHistory()
}
