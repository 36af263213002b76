package report

import (
	"bytes"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
)

const (
	ms  = time.Millisecond
	sec = time.Second
)

func written(tb testing.TB, r Run) []byte {
	tb.Helper()
	var b bytes.Buffer
	if err := Write(&b, r); err != nil {
		tb.Fatal(err)
	}
	return b.Bytes()
}

// staleRead is the history of a register that is given value n times, and then
// something else, after which a read still sees value.
func staleRead(value string, n int) *History {
	type access struct {
		write bool
		value string
	}
	model := porcupine.Model{
		Init: func() any { return "" },
		Step: func(state, input, _ any) (bool, any) {
			a, _ := input.(access)
			return a.write || a.value == state, a.value
		},
		DescribeOperation: func(input, _ any) string {
			a, _ := input.(access)
			if a.write {
				return "write " + a.value
			}
			return "read → " + a.value
		},
	}
	var ops []porcupine.Operation
	for i, a := range append(slices.Repeat([]access{{true, value}}, n), access{true, "new"}, access{false, "new"}, access{false, value}) {
		at := int64(i) * 10
		ops = append(ops, porcupine.Operation{ClientId: i % 3, Input: a, Call: at, Return: at + 8, Metadata: "about " + a.value})
	}
	_, info := porcupine.CheckOperationsVerbose(model, ops, 0)
	return &History{Title: "row " + value, Model: model, Info: info}
}

// hostile is text that runs, fetches or garbles if it is taken for anything
// but text, and hostileShown is how it must read.
const (
	markup       = `</script></title></pre><img src=x onerror=console.log(1)><script>console.log(2)</script><!--"'&lt;`
	hostile      = markup + "\u2028\x00\xff\u202e${x}{{.}}%s"
	hostileShown = markup + `\u2028\x00\xff\u202e${x}{{.}}%s`
)

// saying is a run in which every string is s.
func saying(s string) Run {
	return Run{
		Title: s, Verdict: s, Headline: s, Violation: s, Detail: s,
		Commands: []Fact{{s, s}},
		Facts:    []Fact{{s, s}},
		Length:   10 * sec,
		Nodes:    []string{s},
		Faults:   []Fault{{Kind: s, Text: s, Nodes: []string{s}, To: 10 * sec}},
		Holdings: []Holding{{Node: s, Group: s, Text: s, To: 10 * sec}},
		Marks:    []Mark{{At: 10 * sec, Text: s, Bad: true}},
		Ops:      []Op{{Node: s, Return: sec, OK: true}},
		Logs:     []Log{{Node: s, Text: s}},
		History:  staleRead(s, 1),
	}
}

type size struct{ lanes, faults, holdings, ops, logs int }

var (
	typical = size{lanes: 15, faults: 40, holdings: 60, ops: 10_000, logs: 2_000}
	large   = size{lanes: 500, faults: 2_000, holdings: 50_000, ops: 1_000_000, logs: 200_000}
	samples = []struct {
		name string
		size size
	}{{"typical", typical}, {"large", large}}
)

// invented makes up a failed run that looks like a cluster's.
func invented(n size) Run {
	const length, calm = 60 * sec, 48 * sec
	rng := rand.New(rand.NewPCG(1, 2))
	within := func(d time.Duration) time.Duration { return time.Duration(rng.Int64N(int64(d))) }
	pick := func(from ...string) string { return from[rng.IntN(len(from))] }
	r := Run{
		Title: "crash-recovery, seed 7", Verdict: "fail", Headline: "Acknowledged data was lost.",
		Violation: `A read of row "user/0042" at 41.207 s saw a value that an acknowledged write had replaced.`,
		Commands:  []Fact{{"Replay", "simrun replay crash-recovery-7.json"}, {"Shrink", "simrun shrink crash-recovery-7.json"}},
		Facts:     []Fact{{"Fingerprint", "9f3c51d07ab2e644"}, {"Operations", commas(n.ops)}, {"Virtual time", "1m0s"}},
		Length:    length,
		Marks:     []Mark{{41207 * ms, "stale read", true}, {calm, "faults end", false}, {54 * sec, "restart of the cluster", false}},
		History:   staleRead("old", 9),
	}
	for _, role := range []struct {
		name   string
		fifths int
	}{{"lock", 1}, {"tablet", 2}, {"store", 1}, {"client", 1}} {
		for i := range n.lanes * role.fifths / 5 {
			r.Nodes = append(r.Nodes, fmt.Sprintf("%s-%d", role.name, i+1))
		}
	}
	fifth := n.lanes / 5
	locks, servers, clients := r.Nodes[:fifth], r.Nodes[fifth:3*fifth], r.Nodes[4*fifth:]

	for range n.faults {
		f := Fault{From: within(calm - 4*sec), Nodes: []string{pick(r.Nodes[:4*fifth]...)}}
		f.Kind = pick("kill", "power-loss", "pause", "partition", "clog", "delay", "disk-stall", "disk-full", "clock-jump")
		if f.Kind != "clock-jump" {
			f.To = f.From + within(4*sec)
		}
		f.Text = f.Kind + " of " + f.Nodes[0]
		r.Faults = append(r.Faults, f)
	}
	const moves = 5
	for i := range n.holdings / moves {
		h := Holding{Group: pick("users", "users", "events", "METADATA"), Text: fmt.Sprintf("[row%04d, row%04d)", i, i+1)}
		holders := servers
		if i == 0 {
			h.Group, h.Text, holders = "leader", "", locks
		}
		for move := range time.Duration(moves) {
			h.Node, h.From = pick(holders...), h.To+within(sec)
			h.To = (move+1)*length/moves + within(8*sec)
			r.Holdings = append(r.Holdings, h)
		}
	}
	for len(r.Ops) < n.ops {
		op := Op{Node: pick(clients...), Call: within(length - sec), OK: true}
		latency := 3 * float64(ms) * math.Exp(rng.NormFloat64()/2)
		if op.Call < calm && op.Call%(13*sec) > 10*sec {
			if rng.IntN(4) > 0 {
				continue
			}
			latency, op.OK = latency*40, rng.IntN(3) > 0
		}
		op.Return = op.Call + time.Duration(latency)
		r.Ops = append(r.Ops, op)
	}
	for range n.logs {
		level := []slog.Level{slog.LevelDebug, slog.LevelInfo, slog.LevelInfo, slog.LevelInfo, slog.LevelWarn, slog.LevelError}[rng.IntN(6)]
		text := fmt.Sprintf("%s tablet=%d file=%06d.sst bytes=%d", pick("flushed memtable", "compacted", "loaded tablet", "replayed log"), rng.IntN(999), rng.IntN(1e6), rng.IntN(1e7))
		r.Logs = append(r.Logs, Log{within(length), pick(r.Nodes...), level, text})
	}
	return r
}
