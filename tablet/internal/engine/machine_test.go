package engine

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/kilnsim/kiln/internal/codec"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/table"
)

// A step is an action of the machine, and the seed of its details. The steps are
// drawn beforehand, since rapid's panics must not unwind through a simulation.
type step struct {
	Action string
	Seed   uint64
}

const crash = "crash"

var actions = []struct {
	name   string
	weight int
	run    func(*machine, context.Context, dice) error
}{
	{"write", 30, (*machine).write},
	{"read", 12, (*machine).read},
	{"check and mutate", 4, (*machine).checkAndMutate},
	{"update", 4, (*machine).update},
	{"flush", 6, func(m *machine, ctx context.Context, d dice) error { return m.holder(d.row()).Flush(ctx) }},
	{"compact", 2, (*machine).compact},
	{"start compacting", 2, (*machine).startCompacting},
	{"regroup", 3, (*machine).regroup},
	{"tighten", 1, (*machine).tighten},
	{"loosen", 1, (*machine).loosen},
	{"age", 2, (*machine).age},
	{"fail the disk", 1, (*machine).failDisk},
	{"split", 3, (*machine).split},
	{"merge", 2, (*machine).merge},
	{"erase", 1, (*machine).erase},
	{crash, 3, nil},
}

// A machine is a table's tablets and its model, kept in step.
type machine struct {
	*rig
	model
	epoch   time.Time
	breadth int
	node    *sim.Node
	env     nodes.Env
	serving []*Tablet // in order
	story   []string

	lastID    uint64
	mustCrash bool
}

func (m *machine) dice(seed uint64) dice {
	return dice{rand.New(rand.NewPCG(seed, 1)), m.epoch, someFamilies[:len(m.model.schema.Families)], m.breadth}
}

func (m *machine) tell(format string, args ...any) {
	m.story = append(m.story, fmt.Sprintf(format, args...))
}

// retried repeats what a failing disk refuses.
func retried[T any](f func() (T, error)) (T, error) {
	for {
		if result, err := f(); !errors.Is(err, syscall.EIO) && !errors.Is(err, wire.ErrBusy) {
			return result, err
		}
	}
}

func (m *machine) compare(ctx context.Context, q query) error {
	got, err := retried(func() ([]string, error) { return m.across(ctx, q) })
	if want := m.model.read(q); err == nil && !slices.Equal(got, want) {
		return fmt.Errorf("%#v gave\n%s\nwant\n%s", q, lines(got), lines(want))
	}
	return err
}

func lines(all []string) string { return strings.Join(all, "\n") }

func (m *machine) read(ctx context.Context, d dice) (err error) {
	for i := 0; i < 8 && err == nil; i++ {
		err = m.compare(ctx, d.query())
	}
	return err
}

// send makes a write, and fills in the timestamps that the server gave it.
func (m *machine) send(ctx context.Context, req *pb.WriteRequest, then, otherwise []table.Mutation) (*pb.WriteReply, error) {
	m.tell("  %v, %v, %v", req, then, otherwise)
	reply, err := retried(func() (*pb.WriteReply, error) {
		req.Mutations, req.Otherwise = wire.ExportMutations(then), wire.ExportMutations(otherwise)
		return m.holder(string(req.Row)).Write(ctx, "", req)
	})
	for i := range then {
		then[i].Timestamp = table.Timestamp(req.Mutations[i].Timestamp)
	}
	for i := range otherwise {
		otherwise[i].Timestamp = table.Timestamp(req.Otherwise[i].Timestamp)
	}
	return reply, err
}

func (m *machine) write(ctx context.Context, d dice) error {
	row, mutations := d.row(), some(d, 1, 5, d.mutation)
	_, err := m.send(ctx, &pb.WriteRequest{Row: []byte(row)}, mutations, nil)
	m.apply(row, mutations)
	return err
}

func (m *machine) checkAndMutate(ctx context.Context, d dice) error {
	row, predicate, then, otherwise := d.row(), d.filter(d.IntN(3), true, true), some(d, 0, 2, d.mutation), some(d, 0, 2, d.mutation)
	f, _ := wire.ExportFilter(predicate)
	reply, err := m.send(ctx, &pb.WriteRequest{Row: []byte(row), Predicate: f}, then, otherwise)
	matched := len(filtered(predicate, row, m.rows[row])) > 0
	if !matched {
		then = otherwise
	}
	if m.apply(row, then); err == nil && (reply.Matched != matched || reply.Changed != (len(then) > 0)) {
		return fmt.Errorf("the reply is %v, but the predicate is %v", reply, matched)
	}
	return err
}

func (m *machine) update(ctx context.Context, d dice) error {
	row, updates, start := d.row(), some(d, 1, 3, d.update), table.Timestamp(time.Now().UnixMicro())
	reply, err := m.send(ctx, &pb.WriteRequest{Row: []byte(row), Updates: wire.ExportUpdates(updates)}, nil, nil)
	want, ok := m.model.update(row, updates)
	if !ok && errors.Is(err, wire.ErrInvalid) {
		return nil
	}
	got, _ := wire.ParsePage(reply.GetCells())
	if err != nil || !ok || !slices.EqualFunc(got[0].Cells, want, func(got, want table.Cell) bool {
		return sameColumn(got, want) && string(got.Value) == string(want.Value) && got.Timestamp >= max(want.Timestamp, start)
	}) {
		return errors.Join(err, fmt.Errorf("the updates wrote %v, want %v", got, want))
	}
	var sets []table.Mutation
	for _, c := range got[0].Cells {
		sets = append(sets, table.SetAt(c.Family, c.Qualifier, c.Timestamp, c.Value))
	}
	m.apply(row, sets)
	return nil
}

// compact requires the files to hold the model's cells and nothing else, each in its group.
func (m *machine) compact(ctx context.Context, _ dice) error {
	var got []string
	for _, t := range m.serving {
		if err := t.Compact(ctx); err != nil {
			return err
		}
		files, groups := m.files(t.id), map[string]bool{}
		for _, f := range files {
			if groups[f.Group] || f.Partial || t.layout.misplaced(&file{meta: f}) {
				return fmt.Errorf("the files are not one for each group: %v", files)
			}
			groups[f.Group] = true
		}
		own, err := retried(func() ([]string, error) { return stored(m.env.Store, files) })
		if got = append(got, own...); err != nil {
			return err
		}
	}
	want := m.model.read(everything)
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(got, want) {
		return fmt.Errorf("the files hold\n%s\nwant\n%s", lines(got), lines(want))
	}
	return nil
}

// startCompacting leaves a slow major compaction to run beside the next steps.
func (m *machine) startCompacting(ctx context.Context, d dice) error {
	go func(t *Tablet) { _ = t.Compact(ctx) }(m.holder(d.row()))
	time.Sleep(time.Duration(d.IntN(20)) * time.Millisecond)
	m.store.syncDelay.Store(int64(d.IntN(100)) * int64(time.Millisecond))
	return nil
}

func (m *machine) adopt(s table.Schema) error {
	m.tell("  %+v", s)
	m.model.schema = s
	m.expire()
	return errors.Join(m.alter(s, nil, m.serving...), s.Validate())
}

func (m *machine) regroup(_ context.Context, d dice) error {
	families := m.model.schema.Families
	if len(families) < len(someFamilies) && d.IntN(2) == 0 {
		families = append(slices.Clone(families), table.Family{Name: someFamilies[len(families)], Retention: d.retention(2)})
	}
	return m.adopt(d.regroup(families))
}

func (m *machine) retain(d dice, change func(table.Retention) table.Retention) error {
	s := m.model.schema
	s.Families = slices.Clone(s.Families)
	f := &s.Families[d.IntN(len(s.Families))]
	f.Retention = change(f.Retention)
	return m.adopt(s)
}

func (m *machine) tighten(_ context.Context, d dice) error {
	return m.retain(d, func(old table.Retention) table.Retention {
		if len(old.Union) == 0 {
			old = table.Retention{Union: []table.Retention{old}}
		}
		return table.Retention{Union: append(slices.Clone(old.Union), d.retention(0))}
	})
}

// loosen compacts first, as otherwise discarded cells are free to come back.
func (m *machine) loosen(ctx context.Context, d dice) error {
	return errors.Join(m.compact(ctx, d), m.retain(d, func(table.Retention) table.Retention { return d.retention(2) }))
}

func (m *machine) age(context.Context, dice) error {
	time.Sleep(tick)
	m.expire()
	return nil
}

func (m *machine) failDisk(_ context.Context, d dice) error {
	stop := m.node.FailDisk("*.sst", 2+d.IntN(20))
	time.AfterFunc(time.Duration(d.IntN(300))*time.Millisecond, func() { stop() })
	return nil
}

// live takes steps on a new server up to the next crash, and returns those after it.
func (m *machine) live(ctx context.Context, steps []step) (_ []step, err error) {
	if err = m.serve(ctx, m.env); err == nil {
		m.serving = nil
		err = m.openAll(ctx)
	}
	for ; err == nil; steps = steps[1:] {
		// Reading everything opens every file and fills the caches, so only some steps do.
		d := m.dice(steps[0].Seed)
		if d.IntN(3) == 0 || len(steps) == 1 {
			if err := m.compare(ctx, everything); err != nil {
				return nil, err
			}
		}
		if m.tell("%s", steps[0].Action); steps[0].Action == crash {
			time.Sleep(time.Duration(d.IntN(20)) * time.Millisecond)
			return steps[1:], nil
		}
		for _, a := range actions {
			if a.name == steps[0].Action {
				err = a.run(m, ctx, d)
			}
		}
		if m.mustCrash {
			m.mustCrash = false
			m.tell("%s", crash)
			return steps[1:], err
		}
	}
	return nil, err
}

func runMachine(t *rapid.T, format codec.Format) {
	var names []string
	for _, a := range actions {
		names = append(names, slices.Repeat([]string{a.name}, a.weight)...)
	}
	steps := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) step {
		// Hashing undoes rapid's liking for small numbers, which would starve most actions.
		seed := rapid.Uint64().Draw(t, "seed")
		return step{names[rand.New(rand.NewPCG(seed, 0)).IntN(len(names))], seed}
	}), rapid.SampledFrom([]int{0, 40, 80, 120}).Draw(t, "least"), 130).Draw(t, "steps")
	steps = append(steps, step{Action: crash}, step{Action: crash})
	seed := rapid.Uint64().Draw(t, "seed")

	m := &machine{model: model{rows: map[string][]table.Cell{}}, breadth: rapid.IntRange(1, 4).Draw(t, "breadth")}
	var err error
	testkit.Simulate(t, seed, func(w *sim.World) {
		m.epoch = time.Now()
		d := m.dice(seed)
		for _, name := range someFamilies[:2+d.IntN(3)] {
			m.model.schema.Families = append(m.model.schema.Families, table.Family{Name: name, Retention: d.retention(2)})
		}
		m.model.schema.Families[slices.Index(someFamilies, tallied)].Aggregate = pick(d, table.Sum, table.Sum, table.Min, table.Max)
		m.model.schema = d.regroup(m.model.schema.Families)
		for i := range m.model.schema.Groups {
			g := &m.model.schema.Groups[i]
			g.Encoding, g.LongMatch, g.Compression = format.Encoding, format.LongMatch, format.Compression
		}
		m.tell("%+v", m.model.schema)
		m.rig = newRig(m.model.schema)
		m.states[1] = &pb.Tablet{Id: 1}
		m.memtableSize, m.blockCache, m.scanCache = pick(d, 1, 1000, 4000, 1<<20), pick(d, 0, 2000, 1<<20), pick(d, 0, 2000, 1<<20)
		m.memtableAge, m.majorInterval = pick(d, 20*time.Millisecond, 24*time.Hour), pick(d, tick/2, 24*time.Hour)
		for life := 0; err == nil && len(steps) > 0; life++ {
			testkit.On(w, fmt.Sprint("server-", life), func(ctx context.Context, env nodes.Env) {
				m.env, m.node = env, w.Node(env.Name)
				steps, err = m.live(ctx, steps)
			}).PowerOff()
		}
	})
	if err != nil {
		t.Fatalf("%v\nafter\n%s", err, lines(m.story))
	}
}

// A run begins with one format in every group. Changes of schema then draw others.
func TestTabletMatchesModel(t *testing.T) {
	for _, encoding := range table.Encodings() {
		t.Run(string(encoding), func(t *testing.T) {
			began := map[codec.Format]bool{}
			testkit.CheckSlow(t, func(t *rapid.T) {
				format := codec.Format{
					Encoding:    encoding,
					LongMatch:   rapid.SampledFrom(table.LongMatches()).Draw(t, "long match"),
					Compression: rapid.SampledFrom(table.Compressions()).Draw(t, "compression"),
				}
				began[format] = true
				runMachine(t, format)
			})
			t.Logf("runs began with %d formats of %d", len(began), len(table.LongMatches())*len(table.Compressions()))
		})
	}
}
