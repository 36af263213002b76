//go:build browser

package report

import (
	"flag"
	"fmt"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/kilnsim/kiln/internal/report/browsertest"
)

var screenshots = flag.String("screenshots", "", "a `directory` for pictures of the sample reports")

func saved(tb testing.TB, page []byte) string {
	tb.Helper()
	file := filepath.Join(tb.TempDir(), "report.html")
	if err := os.WriteFile(file, page, 0o644); err != nil {
		tb.Fatal(err)
	}
	return file
}

// open shows r, and fails the test if the page ever misbehaves.
func open(t *testing.T, r Run) *browsertest.Page {
	t.Helper()
	p := browsertest.Open(t, saved(t, written(t, r)))
	t.Cleanup(func() {
		for _, problem := range p.Problems() {
			t.Error(problem)
		}
	})
	return p
}

func wantText(t *testing.T, p *browsertest.Page, selector string, parts ...string) {
	t.Helper()
	got := p.Text(selector)
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("%s reads %q, without %q", selector, got, part)
		}
	}
}

func wantTexts(t *testing.T, p *browsertest.Page, selector string, want ...string) {
	t.Helper()
	if got := p.Texts(selector); !slices.Equal(got, want) {
		t.Errorf("%s: got %q, want %q", selector, got, want)
	}
}

const logTexts = ".line > :last-child"

// story is small enough for a test to say all that it should show.
func story() Run {
	r := Run{
		Commands: []Fact{{"Replay", "simrun replay f.json"}},
		Length:   100 * sec,
		Nodes:    []string{"a", "b"},
		Faults: []Fault{
			{"kill", "a is killed", []string{"a"}, 10 * sec, 30 * sec},
			{"gremlin", "b is bitten", []string{"b"}, 70 * sec, 90 * sec},
		},
		Holdings: []Holding{{"b", "users", "[k, m)", 0, 60 * sec}},
		Marks:    []Mark{{At: 55 * sec, Text: "lost", Bad: true}},
		Logs: []Log{
			{5 * sec, "a", slog.LevelDebug, "opened (log)"},
			{20 * sec, "b", slog.LevelInfo, "Opened tablet"},
			{50 * sec, "a", slog.LevelWarn, "slow sync"},
			{80 * sec, "b", slog.LevelError, "failed sync"},
		},
	}
	for at := time.Duration(0); at < 100*sec; at += 100 * ms {
		r.Ops = append(r.Ops, Op{"client", at, at + 7*ms, at < 60*sec})
	}
	return r
}

func TestSamplesDrawInFewElements(t *testing.T) {
	for _, sample := range []struct {
		name     string
		run      Run
		sections []string
	}{
		{"empty", Run{}, nil},
		{"logs", Run{Verdict: "pass", Logs: story().Logs}, []string{"Logs"}},
		{"ops", Run{Ops: []Op{{OK: true}}}, []string{"Timeline"}},
		{"hostile", saying(hostile + strings.Repeat("W", 1<<20)), []string{"Timeline", "History", "Faults", "Logs"}},
		{"typical", invented(typical), []string{"Timeline", "History", "Faults", "Logs"}},
		{"large", invented(large), []string{"Timeline", "History", "Faults", "Logs"}},
	} {
		t.Run(sample.name, func(t *testing.T) {
			p := open(t, sample.run)
			wantTexts(t, p, "h2", sample.sections...)
			wantTexts(t, p, ".omitted", "")
			if n := browsertest.Eval[int](p, `document.querySelectorAll('*').length`); n > 4000 {
				t.Errorf("the page has %d elements", n)
			}
			for _, look := range []struct {
				name  string
				width int64
				dark  bool
			}{{"light", 1280, false}, {"dark", 1280, true}, {"narrow", 420, false}} {
				p.SetDark(look.dark)
				p.Resize(look.width, 900, 1)
				if browsertest.Eval[bool](p, `document.documentElement.scrollWidth > innerWidth`) {
					t.Errorf("%s: the page scrolls sideways", look.name)
				}
				if *screenshots != "" {
					p.FitWindow()
					p.Screenshot(filepath.Join(*screenshots, sample.name+"-"+look.name+".png"))
				}
			}
		})
	}
}

func TestLogsAreSearchedAndFiltered(t *testing.T) {
	p := open(t, story())
	wantTexts(t, p, logTexts, "opened (log)", "Opened tablet", "slow sync", "failed sync")
	wantTexts(t, p, ".line > :nth-child(2)", "DEBUG", "INFO", "WARN", "ERROR")

	p.Fill("#log-search", "OPENED")
	wantTexts(t, p, "mark", "opened", "Opened")
	wantText(t, p, "#log-count", "2 of 4 lines")
	p.Fill("#log-search", "(l")
	wantTexts(t, p, logTexts, "opened (log)")
	p.Fill("#log-search", ".*")
	wantTexts(t, p, logTexts)
	p.Fill("#log-search", "")

	p.Choose("#log-level", "Warnings and errors")
	wantTexts(t, p, logTexts, "slow sync", "failed sync")
	p.Choose("#log-node", "b")
	wantTexts(t, p, logTexts, "failed sync")
	p.Choose("#log-level", "All levels")
	wantTexts(t, p, logTexts, "Opened tablet", "failed sync")

	p.Choose("#log-node", "All nodes")
	p.Click("#log-violation")
	wantText(t, p, "#log-line", "50.000000000 s", "slow sync")
}

func TestEveryLineOfALongLogCanBeReached(t *testing.T) {
	var r Run
	for i := range maxLogLines {
		r.Logs = append(r.Logs, Log{At: time.Duration(i) * ms, Text: fmt.Sprintf("line %d.", i)})
	}
	p := open(t, r)
	browsertest.Eval[int](p, `document.querySelector('#log-list').scrollTop = 1e8`)
	p.Wait(`document.querySelector('.line:last-child').textContent.endsWith('line 199999.')`)

	p.Fill("#log-search", "line 123456.")
	p.Click(".line")
	p.Fill("#log-search", "")
	wantText(t, p, "#log-rows", "line 123455.", "line 123456.", "line 123457.")
}

func TestZoomIsFollowedEverywhere(t *testing.T) {
	p := open(t, story())
	pictures := func() []string {
		return browsertest.Eval[[]string](p, `[...document.querySelectorAll('canvas')].map((c) => c.toDataURL())`)
	}
	whole := pictures()

	// The range that is zoomed to is the one that hovering told of.
	from, to := p.At("#ruler", 0.2, 0.2), p.At("#ruler", 0.6, 0.2)
	var want, got [2]float64
	for i, at := range []browsertest.Point{from, to} {
		p.Hover(at)
		if _, err := fmt.Sscanf(p.Text("#tooltip"), "%f s", &want[i]); err != nil {
			t.Fatal(err)
		}
	}
	p.Drag(to, from)
	if _, err := fmt.Sscanf(p.Text("#range"), "%f s – %f s", &got[0], &got[1]); err != nil {
		t.Fatal(err)
	}
	if math.Abs(got[0]-want[0]) > 0.1 || math.Abs(got[1]-want[1]) > 0.1 {
		t.Errorf("dragged over %v, and zoomed to %v", want, got)
	}
	for i, picture := range pictures() {
		if picture == whole[i] {
			t.Errorf("canvas %d did not change", i)
		}
	}
	wantTexts(t, p, logTexts, "Opened tablet", "slow sync")
	wantTexts(t, p, "td:last-child", "a is killed")
	p.Click("#log-zoomed")
	wantText(t, p, "#log-count", "4 lines")

	p.Click("#zoom-reset")
	if !slices.Equal(pictures(), whole) {
		t.Error("the whole run does not look as it did")
	}
	for _, step := range [][2]string{
		{"tbody tr:last-child", "60.0 s – 100.0 s"},
		{"#earlier", "40.0 s – 80.0 s"},
		{"#zoom-in", "50.0 s – 70.0 s"},
		{"#later", "60.0 s – 80.0 s"},
		{"#zoom-out", "50.0 s – 90.0 s"},
	} {
		p.Click(step[0])
		wantTexts(t, p, "#range", step[1])
	}
}

func TestHoveringGivesDetails(t *testing.T) {
	p := open(t, story())
	p.Hover(p.At("#lanes canvas", 0.25, 0.2))
	wantText(t, p, "#tooltip", "a is killed", "10.000 s – 30.000 s (20 s)")
	p.Hover(p.At("#lanes canvas", 0.25, 0.8))
	wantText(t, p, "#tooltip", "users [k, m)")
	p.Hover(p.At("#latency", 0.25, 0.5))
	wantText(t, p, "#tooltip", "10 a second", "0 failed", "median 7 ms", "99th percentile 7 ms")
	p.Hover(p.At("#throughput", 0.9, 0.5))
	wantText(t, p, "#tooltip", "0 acknowledged", "5 failed")
	wantTexts(t, p, "#legend .key", "process", "other", "users")
}

func TestFaultsAreDrawnInTheirColourInLightAndDark(t *testing.T) {
	p := open(t, story())
	for _, scheme := range []struct {
		dark bool
		want [4]int
	}{{false, [4]int{0xdc, 0x3d, 0x43, 0xff}}, {true, [4]int{0xf2, 0x66, 0x6b, 0xff}}} {
		p.SetDark(scheme.dark)
		got := browsertest.Eval[[4]int](p, `{
			const c = document.querySelector('#lanes canvas');
			const copy = new OffscreenCanvas(1, 1).getContext('2d');
			copy.drawImage(c, -Math.round(c.width / 4), -10);
			[...copy.getImageData(0, 0, 1, 1).data];
		}`)
		if got != scheme.want {
			t.Errorf("dark %v: the kill is %x, want %x", scheme.dark, got, scheme.want)
		}
	}
}

func TestTheLastOfManyLanesCanBeReached(t *testing.T) {
	var r Run
	for i := range 500 {
		r.Nodes = append(r.Nodes, fmt.Sprint("node-", i))
	}
	p := open(t, r)
	browsertest.Eval[int](p, `document.querySelector('#lanes').scrollTop = 1e8`)
	p.Hover(p.At("#lanes", 0.5, 0.99))
	wantText(t, p, "#tooltip", "node-499")
}

func TestCommandsAreCopied(t *testing.T) {
	p := open(t, story())
	browsertest.Eval[bool](p, `navigator.clipboard.writeText = async (text) => { window.copied = text; }; true`)
	p.Click("#commands button")
	if got := browsertest.Eval[string](p, `window.copied`); got != "simrun replay f.json" {
		t.Errorf("copied %q", got)
	}
}

func TestALongHistoryIsDrawnOnRequestAtItsError(t *testing.T) {
	p := open(t, Run{History: staleRead("old", 1597)})
	wantTexts(t, p, "#history button", "Draw 1,600 operations")
	p.Click("#history button")
	p.WaitForFrame()
	p.At("iframe", 0, 0)
	inSight := `{
		const x = document.querySelector('.linearization-invalid.linearization-point').getBoundingClientRect().left;
		scrollX > 0 && x > 0 && x < innerWidth;
	}`
	if !browsertest.EvalInFrame[bool](p, inSight) {
		t.Error("the operation that cannot be linearized is out of sight")
	}
}

func TestHistoryIsMeasuredAlikeInAProcessOfItsOwn(t *testing.T) {
	file := saved(t, written(t, invented(samples[0].size)))
	var widths []string
	for _, p := range []*browsertest.Page{browsertest.Start(t), browsertest.StartIsolated(t)} {
		p.Load(file)
		widths = append(widths, browsertest.Eval[string](p, `document.querySelector('iframe').dataset.drawnWidth`))
	}
	if widths[0] != widths[1] {
		t.Errorf("the drawing's widths are %q", widths)
	}
}

func TestAnAnnotatedHistoryThatIsWrongFromTheStartIsDrawn(t *testing.T) {
	model := porcupine.Model{Init: func() any { return 0 }, Step: func(_, _, _ any) (bool, any) { return false, 0 }}
	_, info := porcupine.CheckOperationsVerbose(model, []porcupine.Operation{{Input: "read", Output: 1, Return: 1}}, 0)
	info.AddAnnotations([]porcupine.Annotation{{Tag: markup, Description: markup, BackgroundColor: "#ff0000"}})
	p := open(t, Run{History: &History{Model: model, Info: info}})
	got := browsertest.EvalInFrame[[]string](p, `[
		...[...document.querySelectorAll('#canvas .history-text')].map((e) => e.textContent),
		getComputedStyle(document.querySelector('.client-annotation-rect')).fill,
	]`)
	if want := []string{"read -> 1", markup, "rgb(255, 0, 0)"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// BenchmarkBrowser times what a reader waits for, up to the frame that shows it.
func BenchmarkBrowser(b *testing.B) {
	for _, sample := range samples {
		file := saved(b, written(b, invented(sample.size)))
		b.Run(sample.name+"/load", func(b *testing.B) {
			p := browsertest.Start(b)
			for b.Loop() {
				p.Load(file)
			}
		})
		b.Run(sample.name+"/search", func(b *testing.B) {
			p := browsertest.Open(b, file)
			for i := 0; b.Loop(); i++ {
				p.Fill("#log-search", fmt.Sprint("TABLET=", i%100))
			}
		})
		b.Run(sample.name+"/zoom", func(b *testing.B) {
			p := browsertest.Open(b, file)
			for i := 0; b.Loop(); i++ {
				browsertest.Eval[bool](p, fmt.Sprintf(`document.querySelector(%q).click();
					new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(() => done(true))))`, []string{"#zoom-in", "#zoom-out"}[i%2]))
			}
		})
	}
}
