package report

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/json"
	"errors"
	"html"
	"io"
	"math"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"
)

func between(t *testing.T, s, before, after string) string {
	t.Helper()
	_, s, opened := strings.Cut(s, before)
	s, _, closed := strings.Cut(s, after)
	if !opened || !closed {
		t.Fatalf("nothing is between %q and %q", before, after)
	}
	return s
}

// read returns the page for r, and the data that its scripts will find in it.
func read(t *testing.T, r Run) (string, data) {
	t.Helper()
	page := string(written(t, r))
	packed := between(t, page, `<div id="data" hidden>`, "<")
	z, err := gzip.NewReader(base64.NewDecoder(base64.StdEncoding, strings.NewReader(packed)))
	if err != nil {
		t.Fatal(err)
	}
	var d data
	if err := json.NewDecoder(z).Decode(&d); err != nil {
		t.Fatal(err)
	}
	return page, d
}

func wantIn(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing", part)
		}
	}
}

func TestTheVerdictIsInPlainHTML(t *testing.T) {
	for _, c := range []struct {
		run               Run
		verdict, headline string
	}{
		{Run{}, "unknown", "The run reached no verdict."},
		{Run{Verdict: "pass"}, "pass", "The run passed."},
		{Run{Verdict: "fail"}, "fail", "The run failed."},
		{Run{Verdict: "fine", Headline: "Who knows?"}, "unknown", "Who knows?"},
	} {
		page, _ := read(t, c.run)
		verdict, headline := between(t, page, `class="verdict">`, "<"), between(t, page, "<h1>", "<")
		if verdict != c.verdict || headline != c.headline {
			t.Errorf("got %q, %q; want %q, %q", verdict, headline, c.verdict, c.headline)
		}
		if strings.Contains(page, "<section") {
			t.Error("a part with nothing to show has a section")
		}
	}
}

func TestHostileTextAddsNoMarkup(t *testing.T) {
	tags := func(page string) []string { return regexp.MustCompile(`<[/!]?[\w-]*`).FindAllString(page, -1) }
	plain, plainData := read(t, saying("plain"))
	page, d := read(t, saying(hostile))
	if !slices.Equal(tags(page), tags(plain)) {
		t.Error("the text changed the page's tags")
	}
	if !slices.Equal(tags(d.History.Document), tags(plainData.History.Document)) {
		t.Error("the text changed the frame's tags")
	}
	if !utf8.ValidString(page) || strings.ContainsAny(page, "\x00\u2028\u202e") {
		t.Error("the page holds a byte that should have been spelled out")
	}
	tl := d.Timeline
	for i, got := range []string{
		html.UnescapeString(between(t, page, `id="violation">`, "<")),
		tl.Lanes[0].Name, tl.Faults[0].Kind, tl.Faults[0].Text, tl.Faults[0].Nodes, tl.Marks[0].Text,
		tl.Groups[0], tl.Texts[0], d.Logs.Nodes[0], d.Logs.Text[0],
	} {
		if got != hostileShown {
			t.Errorf("text %d is %q, want %q", i, got, hostileShown)
		}
	}
}

func TestThePolicyAllowsOnlyThePagesOwnCode(t *testing.T) {
	page, d := read(t, saying(hostile))
	sources := func(tag string) string {
		var list []string
		for _, m := range regexp.MustCompile(`(?s)<`+tag+`[^>]*>(.*?)</`+tag+`>`).FindAllStringSubmatch(page+d.History.Document, -1) {
			list = append(list, hash(m[1]))
		}
		if len(list) != 3 {
			t.Errorf("%d %s elements; want the page's, porcupine's and the frame's", len(list), tag)
		}
		return strings.Join(list, " ")
	}
	want := "default-src 'none'; script-src " + sources("script") + "; style-src " + sources("style") +
		"; style-src-attr 'unsafe-inline'; base-uri 'none'; form-action 'none'"
	if got := html.UnescapeString(between(t, page, `Policy" content="`, `"`)); got != want {
		t.Errorf("the policy is\n%s, want\n%s", got, want)
	}
}

func TestEveryScriptIsUsedAndNoneParsesHTML(t *testing.T) {
	files, err := assets.ReadDir("page")
	if err != nil {
		t.Fatal(err)
	}
	sink := regexp.MustCompile(`innerHTML|outerHTML|insertAdjacentHTML|document\.write|(?i:</script|<!--)`)
	for _, f := range files {
		if !strings.HasSuffix(f.Name(), ".js") {
			continue
		}
		if f.Name() != "frame.js" && !slices.Contains(scripts, f.Name()) {
			t.Errorf("%s is not in the page", f.Name())
		}
		if found := sink.FindString(asset(f.Name())); found != "" {
			t.Errorf("%s has %s", f.Name(), found)
		}
	}
}

func TestWritingIsRepeatableAndLeavesTheRunAlone(t *testing.T) {
	r, twin := invented(typical), invented(typical)
	r.Logs[0].Text, twin.Logs[0].Text = hostile, hostile
	first := written(t, r)
	if !bytes.Equal(first, written(t, r)) {
		t.Error("the same run gave two pages")
	}
	if len(first) > 300<<10 {
		t.Errorf("a typical run's page has %d bytes", len(first))
	}
	r.History, twin.History = nil, nil // functions are never equal
	if !reflect.DeepEqual(r, twin) {
		t.Error("the run was changed")
	}
}

func TestTheAxisCoversTheRun(t *testing.T) {
	const never = time.Duration(math.MaxInt64)
	for name, c := range map[string]struct {
		run  Run
		want time.Duration
	}{
		"empty":                  {Run{}, time.Microsecond},
		"a late start":           {Run{Length: sec, Logs: []Log{{At: 3 * sec}}}, 3 * sec},
		"a late end":             {Run{Length: sec, Faults: []Fault{{To: 3 * sec}}}, sec},
		"no length":              {Run{Holdings: []Holding{{To: 3 * sec}}}, 3 * sec},
		"no length and no end":   {Run{Ops: []Op{{Call: sec, Return: never, OK: true}}}, sec},
		"before the start":       {Run{Length: sec, Ops: []Op{{Call: -never, Return: -sec, OK: true}}}, sec},
		"too long to be counted": {Run{Length: never, Ops: []Op{{Call: never, OK: true}}}, maxLength},
	} {
		if _, d := read(t, c.run); d.Length != c.want {
			t.Errorf("%s: the length is %v, want %v", name, d.Length, c.want)
		}
	}
}

func TestAWritersErrorIsReturned(t *testing.T) {
	r, w := io.Pipe()
	if err := r.Close(); err != nil {
		t.Fatal(err)
	}
	if err := Write(w, Run{}); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("got %v", err)
	}
}

func BenchmarkWrite(b *testing.B) {
	for _, sample := range samples {
		b.Run(sample.name, func(b *testing.B) {
			r := invented(sample.size)
			var page []byte
			for b.Loop() {
				page = written(b, r)
			}
			b.ReportMetric(float64(len(page)), "page-bytes")
		})
	}
}
