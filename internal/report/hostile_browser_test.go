//go:build browser

package report

import (
	"fmt"
	"html"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/kilnsim/kiln/internal/report/browsertest"
)

// mishandling uses every part of the page for saying(hostile) that shows text,
// and lists the ways in which it was taken for something else.
func mishandling(t *testing.T, page string) (found []string) {
	t.Helper()
	p := browsertest.Open(t, saved(t, []byte(page)))
	reads := func(where, got string, times int) {
		if strings.Count(got, hostileShown) != times {
			found = append(found, fmt.Sprintf("garbled in %s: %q", where, got))
		}
	}
	const images = `document.images.length`
	noImages := func(where string, n int) {
		if n > 0 {
			found = append(found, "markup in "+where)
		}
	}

	p.Fill("#log-search", "<img")
	p.Click(".line")
	p.Hover(p.At("#lanes canvas", 0.999, 0.5)) // the mark is at the end
	for selector, times := range map[string]int{
		"title": 1, "#title": 1, "h1": 1, "#violation": 1, "#detail": 1, "#commands": 2, "#facts": 2, "#legend": 1,
		"#tooltip": 6, "#history-title": 1, "tbody": 3, "#log-node": 1, ".line": 2, "#log-line": 2,
	} {
		reads(selector, p.Text(selector), times)
	}
	noImages("the page", browsertest.Eval[int](p, images))

	// The first operation writes the text, so it is also the state and the metadata.
	frame := p.At("iframe", 0, 0)
	box := browsertest.EvalInFrame[browsertest.Point](p, `{
		scrollTo(0, 0);
		const box = document.querySelector('.target-rect').getBoundingClientRect();
		({X: box.left + 20, Y: box.top + 15});
	}`)
	p.Hover(browsertest.Point{X: frame.X + box.X, Y: frame.Y + box.Y})
	reads("the frame's box", browsertest.EvalInFrame[string](p, `document.querySelector('#canvas .history-text').textContent`), 1)
	reads("the frame's tooltip", browsertest.EvalInFrame[string](p, `document.querySelector('.tooltip').textContent`), 2)
	if browsertest.EvalInFrame[bool](p, `document.querySelector('.tooltip').getBoundingClientRect().bottom > innerHeight`) {
		found = append(found, "the frame cuts off its tooltip")
	}
	noImages("the frame", browsertest.EvalInFrame[int](p, images))

	// An image's handler runs only once the image has failed.
	const imagesDone = `Promise.allSettled([...document.images].map((i) => i.decode())).then(() => new Promise((done) => setTimeout(done, 50, true)))`
	browsertest.Eval[bool](p, imagesDone)
	browsertest.EvalInFrame[bool](p, imagesDone)
	return append(found, p.Problems()...)
}

func withoutPolicy(page string) string {
	return regexp.MustCompile(`<meta http-equiv[^>]*>`).ReplaceAllString(page, "")
}

func TestHostileTextStaysText(t *testing.T) {
	page := string(written(t, saying(hostile)))
	for name, page := range map[string]string{"as written": page, "even without the policy": withoutPolicy(page)} {
		t.Run(name, func(t *testing.T) {
			for _, problem := range mishandling(t, page) {
				t.Error(problem)
			}
		})
	}
}

// Each case takes away a defence, to show that the test above would notice.
func TestMishandledTextIsNoticed(t *testing.T) {
	r := saying(hostile)
	page := string(written(t, r))
	replace := func(page, old, with string) string {
		if !strings.Contains(page, old) {
			t.Fatalf("the page has no %.80q", old)
		}
		return strings.Replace(page, old, with, 1)
	}
	// withFrame has porcupine draw the history with the model as it is.
	withFrame := func(model porcupine.Model) string {
		var frame strings.Builder
		if err := porcupine.Visualize(model, r.History.Info, &frame); err != nil {
			t.Fatal(err)
		}
		d := newData(r)
		before, _ := pack(d)
		d.History.Document = frame.String() + "<script>" + asset("frame.js") + "</script>"
		after, _ := pack(d)
		return withoutPolicy(replace(page, before, after))
	}
	overEscaped := r.History.Model
	overEscaped.DescribeState = new(describer).asHTML(nil)
	overEscaped.DescribeOperationMetadata = overEscaped.DescribeState
	overEscaped.DescribeOperation = func(input, output any) string {
		return html.EscapeString(visible(r.History.Model.DescribeOperation(input, output), maxName))
	}
	const image = `<img src=x onerror=console.log(1)>`
	injected := replace(page, "<main>", "<main>"+image)

	for _, c := range []struct {
		name, page   string
		want, absent []string
	}{
		{
			name: "porcupine left to itself", page: withFrame(r.History.Model),
			want: []string{"markup in the frame", "garbled in the frame's tooltip", "console: 1", "request: "},
		},
		{
			name: "escaped where porcupine needs none", page: withFrame(overEscaped),
			want: []string{"garbled in the frame's box"}, absent: []string{"markup"},
		},
		{
			name: "a script of ours parses HTML",
			page: withoutPolicy(replace(page, "full.textContent =", "full.innerHTML =")),
			want: []string{"markup in the page", "garbled in #log-line", "console: 1", "request: "},
		},
		{
			name: "only the policy is left", page: injected,
			want: []string{"markup in the page", "browser: "}, absent: []string{"console: "},
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			found := mishandling(t, c.page)
			for _, prefix := range slices.Concat(c.want, c.absent) {
				got := slices.ContainsFunc(found, func(s string) bool { return strings.HasPrefix(s, prefix) })
				if got != slices.Contains(c.want, prefix) {
					t.Errorf("%q noticed: %v, among %q", prefix, got, found)
				}
			}
		})
	}
}

func TestTheFrameCannotReachTheReport(t *testing.T) {
	p := open(t, Run{History: staleRead("old", 1)})
	if got := browsertest.EvalInFrame[string](p, `try { parent.document.title } catch (e) { e.name }`); got != "SecurityError" {
		t.Errorf("reading the report's title from the frame gave %q", got)
	}
}
