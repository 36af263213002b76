package cluster_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/table"
)

func crashAfter(d time.Duration, n *sim.Node) {
	time.AfterFunc(d, func() { n.PowerOff() })
	time.AfterFunc(d+time.Second, func() { n.Restart() })
}

// numberedEntries deals out entries to rows in turn. Each adds a version that holds its
// index, so the table shows which were applied, how often and in what order.
func numberedEntries(n, rows int) (entries []client.Entry) {
	for i := range n {
		entries = append(entries, client.Entry{Row: fmt.Sprintf("%04d", i%rows), Mutations: []table.Mutation{table.Set("f", "", fmt.Append(nil, i))}})
	}
	return entries
}

// checkOutcomes holds a table to what ApplyBatch said of numberedEntries.
func checkOutcomes(ctx context.Context, t *testing.T, tbl *client.Table, errs []error) {
	t.Helper()
	applied := make([]bool, len(errs))
	for row, err := range tbl.Scan(ctx, table.Range{}) {
		testkit.Must(t, err)
		later := len(errs)
		for _, c := range row.Cells {
			i, _ := strconv.Atoi(string(c.Value))
			if i >= later {
				t.Fatalf("row %s got entry %d before entry %d", row.Key, i, later)
			}
			applied[i], later = true, i
		}
	}
	for i, err := range errs {
		if applied[i] != (err == nil) && !errors.Is(err, client.ErrOutcomeUnknown) {
			t.Fatalf("entry %d gave %v, and applied is %v", i, err, applied[i])
		}
	}
}

func TestBatchAnswersEachEntry(t *testing.T) {
	simulate(t, 1, 2, func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema, "0002", "0004"))
		entries := numberedEntries(30, 6)
		entries[1].Row, entries[2].Mutations, entries[3].Mutations[0].Family = "", nil, "missing"
		want := map[int]error{1: client.ErrInvalid, 2: client.ErrInvalid, 3: client.ErrNotFound}
		errs := s.Table("t").ApplyBatch(ctx, entries)
		if len(errs) != len(entries) {
			t.Fatalf("%d entries got %d answers", len(entries), len(errs))
		}
		for i, err := range errs {
			if !errors.Is(err, want[i]) {
				t.Errorf("entry %d gave %v, want %v", i, err, want[i])
			}
		}
		checkOutcomes(ctx, t, s.Table("t"), errs)

		ended, cancel := context.WithCancel(ctx)
		cancel()
		closed := s.config.Client(s.env.Net)
		keys(ctx, t, closed.Table("t"), table.WithPrefix("0"), client.MaxVersions(1)) // so that it knows where to send them
		closed.Close()
		entries = numberedEntries(30, 6)
		for _, err := range slices.Concat(
			s.Table("none").ApplyBatch(ctx, entries), s.Table("t").ApplyBatch(ended, entries), closed.Table("t").ApplyBatch(ctx, entries),
		) {
			if err == nil || errors.Is(err, client.ErrOutcomeUnknown) || ctx.Err() != nil {
				t.Fatalf("an entry that could not be sent gave %v", err)
			}
		}
		checkOutcomes(ctx, t, s.Table("t"), errs)
	})
}

func TestBatchLargerThanAMessageIsCutUp(t *testing.T) {
	testkit.Long(t)
	simulate(t, 1, 1, func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema))
		errs := s.Table("t").ApplyBatch(ctx, numberedEntries(2200, 2))
		testkit.Must(t, errors.Join(errs...))
		checkOutcomes(ctx, t, s.Table("t"), errs)

		// The server must have seen each of these to know that the family is missing.
		large := client.Entry{Row: "r", Mutations: []table.Mutation{table.Set("missing", "", make([]byte, 2<<20))}}
		for _, err := range s.Table("t").ApplyBatch(ctx, slices.Repeat([]client.Entry{large}, 33)) {
			if !errors.Is(err, client.ErrNotFound) {
				t.Fatalf("got %v", err)
			}
		}
	})
}

// The server refuses writes for a minute, since its flush has stalled.
func TestBatchKeepsOrderWhileTheServerIsBusy(t *testing.T) {
	simulate(t, 1, 1, func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema))
		s.stall.Store(new(".sst"))
		began := s.w.Now()
		errs := s.Table("t").ApplyBatch(ctx, numberedEntries(900, 10))
		testkit.Must(t, errors.Join(errs...))
		if took := s.w.Now() - began; took < time.Minute {
			t.Errorf("the stall did not hold the batch up: it took %v", took)
		}
		checkOutcomes(ctx, t, s.Table("t"), errs)
	})
}

// A tablet that arrives in the middle of a request refuses one write, and would take the next.
func TestRefusedWriteIsNotOvertaken(t *testing.T) {
	simulate(t, 1, 1, func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema))
		keys(ctx, t, s.Table("t"), table.Range{})
		tablets, err := metadata.ParseTablets(s.Table(metadata.Parent(metadata.FirstUserID)).Scan(ctx, table.Range{}))
		testkit.Must(t, err)
		here, set := tablets[0], wire.ExportMutations([]table.Mutation{table.Set("f", "", nil)})
		reply, err := wire.Batch.Call(ctx, mail.NewClient(s.env.Net), here.Owner.Address, &pb.BatchRequest{Writes: []*pb.WriteRequest{
			{Tablet: here.Id + 1, Row: []byte("a"), Mutations: set},
			{Tablet: here.Id, Row: []byte("a"), Mutations: set},
			{Tablet: here.Id, Row: []byte("b"), Mutations: set},
		}})
		testkit.Must(t, err)
		for i, want := range []error{wire.ErrNotServing, wire.ErrBusy, nil} {
			if err := wire.ImportResult(reply.Results[i]); !errors.Is(err, want) {
				t.Errorf("write %d gave %v, want %v", i, err, want)
			}
		}
		if got := keys(ctx, t, s.Table("t"), table.Range{}); !slices.Equal(got, []string{"b"}) {
			t.Errorf("the table has %q", got)
		}
	})
}

func TestBatchTellsTheTruthThroughCrashes(t *testing.T) {
	seen := map[error]bool{}
	for seed := range uint64(12) {
		simulate(t, seed, 3, func(ctx context.Context, s simulated) {
			time.Sleep(5 * time.Second) // so that the tablets are spread
			testkit.Must(t, s.CreateTable(ctx, "t", schema, "0050", "0100", "0150"))
			keys(ctx, t, s.Table("t"), table.Range{})
			victim, delay := s.nodes[cluster.Tablet][seed%3], time.Duration(s.w.Rand("crash").IntN(30_000))*time.Microsecond
			switch seed % 4 {
			case 0:
				crashAfter(delay, victim)
			case 1:
				time.AfterFunc(delay, func() { victim.Kill() })
			case 2:
				time.AfterFunc(delay, func() { victim.ResetConnections() })
			default: // the client's cache is stale, and nothing need be in doubt
				victim.Kill()
				victim.Restart()
				time.Sleep(time.Second)
			}
			errs := s.Table("t").ApplyBatch(ctx, numberedEntries(4400, 200))
			for _, err := range errs {
				kinds := []error{nil, client.ErrOutcomeUnknown, client.ErrSkipped}
				kind := slices.IndexFunc(kinds, func(kind error) bool { return errors.Is(err, kind) })
				if kind < 0 || kind > 0 && seed%4 == 3 {
					t.Fatalf("seed %d: got %v", seed, err)
				}
				seen[kinds[kind]] = true
			}
			checkOutcomes(ctx, t, s.Table("t"), errs)
		})
	}
	if len(seen) != 3 {
		t.Errorf("the only outcomes were %v", seen)
	}
}

func TestSplitsFollowTabletsAndSurviveJSON(t *testing.T) {
	simulate(t, 1, 2, func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema, "b", "d", "\xff\xfe"))
		for rows, want := range map[table.Range]string{
			{}:                      `[{"" "b"} {"b" "d"} {"d" "\xff\xfe"} {"\xff\xfe" ""}]`,
			{Start: "a", End: "d"}:  `[{"a" "b"} {"b" "d"}]`,
			{Start: "b", End: "bb"}: `[{"b" "bb"}]`,
			{Start: "c", End: "c"}:  `[]`,
		} {
			splits, err := s.Table("t").Splits(ctx, rows)
			testkit.Must(t, err)
			text, err := json.Marshal(splits)
			testkit.Must(t, err)
			var back []client.Split
			testkit.Must(t, json.Unmarshal(text, &back))
			if got := fmt.Sprintf("%q", back); got != want {
				t.Errorf("%q gave %s", rows, got)
			}
		}
		if _, err := s.Table("t").Splits(ctx, table.Range{Start: "b", End: "a"}); !errors.Is(err, client.ErrInvalid) {
			t.Errorf("a backward range gave %v", err)
		}
		if _, err := s.Table("none").Splits(ctx, table.Range{}); !errors.Is(err, client.ErrNotFound) {
			t.Errorf("a missing table gave %v", err)
		}
	})
}
