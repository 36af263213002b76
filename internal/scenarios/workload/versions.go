package workload

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/scenarios/history"
	"github.com/kilnsim/kiln/table"
)

// versioned writes and deletes many versions under every kind of retention, and
// knows each row's exact contents at all times.
//
// A write is conditional on the row's serial, and raises it. So one in doubt can be
// sent again, by any client, and every read says which state it must equal.
type versioned struct {
	*Workload
	keys []string

	mu   sync.Mutex
	rows map[string]*lineage
	tags int // given out so far
	dead []deadValue
}

// A deadValue is one that an acknowledged write has done away with.
type deadValue struct{ row, tag string }

// A lineage is every state that a row has had.
type lineage struct {
	states       [][]table.Cell // by serial
	acknowledged int
	pending      []table.Mutation // lead to the last state, if that is not acknowledged
}

var qualifiers = []string{"", "q", "q\x00\xff"}

func newVersioned(w *Workload) *versioned {
	v := &versioned{Workload: w, keys: nestedKeys(w.Rows), rows: map[string]*lineage{}}
	for _, key := range v.keys {
		v.rows[key] = &lineage{states: [][]table.Cell{nil}}
	}
	return v
}

func (*versioned) families() []table.Family {
	families := []table.Family{{Name: serialFamily}}
	for _, f := range kept {
		families = append(families, f.Family)
	}
	return families
}

func (v *versioned) splits() []string { return evenSplits(v.keys, v.Tablets) }

func (v *versioned) step(ctx context.Context, c *worker) error {
	if c.rng.IntN(5) < 2 {
		return v.read(ctx, c)
	}
	key := pick(c.rng, v.keys)
	serial, mutations := v.nextWrite(c.rng, key)
	predicate, then, otherwise := table.Equals(serialFamily, "", fmt.Append(nil, serial-1)), mutations, []table.Mutation(nil)
	if serial == 1 {
		predicate, then, otherwise = table.PassAll(), nil, mutations
	}
	// If the condition fails, another attempt has succeeded. Or else the row was
	// lost, which its next read shows.
	_, err := c.table.CheckAndMutate(ctx, key, predicate, then, otherwise)
	if v.wrote(err) == history.Done {
		v.acknowledge(key, serial)
	}
	return err
}

// nextWrite returns the row's write in doubt, or else a new one.
func (v *versioned) nextWrite(rng *rand.Rand, key string) (serial int, _ []table.Mutation) {
	v.mu.Lock()
	defer v.mu.Unlock()
	row := v.rows[key]
	if serial = row.acknowledged + 1; row.pending == nil {
		for range 1 + rng.IntN(4) {
			row.pending = append(row.pending, v.drawMutation(rng))
		}
		row.pending = append(row.pending, table.SetAt(serialFamily, "", 0, fmt.Append(nil, serial)))
		row.states = append(row.states, afterWrite(row.states[serial-1], row.pending))
	}
	return serial, row.pending
}

func drawTimestamp(rng *rand.Rand) table.Timestamp {
	return pick(rng, []table.Timestamp{0, 1, 2, farAhead, farAhead + 1, farAhead + 2, farAhead + 3})
}

func drawTimes(rng *rand.Rand) table.TimeRange {
	a, b := drawTimestamp(rng), drawTimestamp(rng)
	return table.TimeRange{Start: min(a, b), End: pick(rng, []table.Timestamp{0, max(a, b), max(a, b) + 1})}
}

func (v *versioned) drawMutation(rng *rand.Rand) table.Mutation {
	family, qualifier := pick(rng, kept).Name, pick(rng, qualifiers)
	switch n := rng.IntN(100); {
	case n < 1:
		return table.DeleteRow()
	case n < 4:
		return table.DeleteFamily(family)
	case n < 8:
		return table.DeleteColumn(family, qualifier)
	case n < 15:
		return table.DeleteVersions(family, qualifier, drawTimes(rng))
	case n < 30:
		return table.DeleteVersion(family, qualifier, drawTimestamp(rng))
	}
	v.tags++
	return table.SetAt(family, qualifier, drawTimestamp(rng), v.taggedValue(v.tags, rng.IntN(v.ValueSize+1)))
}

func (v *versioned) acknowledge(key string, serial int) {
	v.mu.Lock()
	defer v.mu.Unlock()
	row := v.rows[key]
	if serial <= row.acknowledged {
		return
	}
	candidates := slices.Clone(row.states[serial-1])
	for _, m := range row.pending {
		candidates = append(candidates, cellOf(m))
	}
	for _, c := range candidates {
		alive := slices.ContainsFunc(row.states[serial], func(other table.Cell) bool { return string(other.Value) == string(c.Value) })
		if len(c.Value) >= tagSize && !alive {
			v.dead = append(v.dead, deadValue{key, string(c.Value[:tagSize])})
		}
	}
	row.acknowledged, row.pending = serial, nil
}

// A sieve is a filter, and which cells it should pass.
type sieve struct {
	filter table.Filter
	passes func(c table.Cell, newer int) bool
}

var everything = sieve{passes: func(table.Cell, int) bool { return true }}

func drawSieve(rng *rand.Rand) sieve {
	family, qualifier, times := pick(rng, kept).Name, pick(rng, qualifiers), drawTimes(rng)
	var s sieve
	switch rng.IntN(6) {
	case 0:
		s = sieve{table.Columns(family, table.Range{}), func(c table.Cell, _ int) bool { return c.Family == family }}
	case 1:
		s = sieve{table.Column(family, qualifier), func(c table.Cell, _ int) bool { return c.Family == family && c.Qualifier == qualifier }}
	case 2:
		s = sieve{table.Chain(table.Columns(family, table.Range{}), table.During(times)),
			func(c table.Cell, _ int) bool { return c.Family == family && times.Contains(c.Timestamp) }}
	case 3:
		return sieve{table.Newest(1), func(_ table.Cell, newer int) bool { return newer == 0 }}
	default:
		return everything
	}
	return sieve{
		table.Interleave(table.Column(serialFamily, ""), s.filter),
		func(c table.Cell, newer int) bool { return c.Family == serialFamily || s.passes(c, newer) },
	}
}

// read takes one row, or scans a few or a stretch of them, either way.
func (v *versioned) read(ctx context.Context, c *worker) error {
	at, s := c.rng.IntN(len(v.keys)), drawSieve(c.rng)
	ranges := []table.Range{table.Only(v.keys[at])}
	switch c.rng.IntN(6) {
	case 0:
		ranges = append(ranges, table.Only(pick(c.rng, v.keys)), table.Only(pick(c.rng, v.keys)))
	case 1:
		ranges[0] = drawStretch(c.rng, v.keys, at)
	}
	least := v.serials(ranges...)
	found, err := scan(ctx, c.table, ranges, c.rng.IntN(2) == 0, client.Where(s.filter))
	if err != nil {
		return err
	}
	return v.compare(Linearizable, c.name, least, found, s)
}

// serials returns how many writes each row in the ranges is known to have had.
func (v *versioned) serials(ranges ...table.Range) map[string]int {
	v.mu.Lock()
	defer v.mu.Unlock()
	serials := map[string]int{}
	for _, key := range v.keys {
		if inAny(ranges, key) {
			serials[key] = v.rows[key].acknowledged
		}
	}
	return serials
}

// compare holds a read to the rows' states. It also takes what was read as certain,
// so that no later read may go back from it.
func (v *versioned) compare(check, reader string, least map[string]int, found []table.Row, s sieve) error {
	byKey := map[string]table.Row{}
	for _, row := range found {
		if _, ok := least[row.Key]; !ok {
			return Failf(check, "%s read row %q of table %s, which nobody wrote", reader, row.Key, v.Table)
		}
		byKey[row.Key] = row
	}
	for _, key := range v.keys {
		if _, asked := least[key]; !asked {
			continue
		}
		text, _ := byKey[key].Latest(serialFamily, "")
		serial, _ := strconv.Atoi(string(text))
		v.mu.Lock()
		states := v.rows[key].states
		v.mu.Unlock()
		var wrong error
		if serial < least[key] || serial >= len(states) {
			wrong = Failf(check, "at %.3fs %s read row %q of table %s as of write %d, but %d had taken effect and %d were sent",
				v.now().Seconds(), reader, key, v.Table, serial, least[key], len(states)-1)
		} else if got, want := byKey[key].Cells, keepVersions(states[serial], s.passes); !sameCells(got, want) {
			wrong = Failf(check, "at %.3fs %s read row %q of table %s wrong, as of write %d\n got %s\nwant %s",
				v.now().Seconds(), reader, key, v.Table, serial, describe(got), describe(want))
		}
		if wrong == nil {
			v.acknowledge(key, serial)
		} else if v.unlessInWindow(key, wrong) != nil {
			return wrong
		}
	}
	return nil
}

func (v *versioned) rowKeys() []string { return v.keys }

func (v *versioned) check(final []table.Row, _ history.Moment) error {
	least := v.serials(table.Range{})
	maps.DeleteFunc(least, func(key string, _ int) bool { return v.unread[key] })
	return v.compare(Durable, "the last scan", least, final, everything)
}
