//go:build browser

package monitor

import (
	"flag"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/kilnsim/kiln/internal/report/browsertest"
)

var screenshots = flag.String("screenshots", "", "a directory for pictures of the page")

func TestThePageInABrowser(t *testing.T) {
	_, address := serve(t, large(), usualBounds)
	home := "http://" + address + "/"
	p := browsertest.Start(t)
	check := func(name, selector string, want ...string) {
		t.Helper()
		if got := p.Texts(selector); !slices.Equal(got, want) {
			t.Errorf("%s: %s has %q, want %q", name, selector, got, want)
		}
		if browsertest.Eval[bool](p, `document.querySelector('script, img') !== null || document.documentElement.scrollWidth > innerWidth`) {
			t.Errorf("%s has a user's markup, or is wider than its window", name)
		}
		if *screenshots != "" {
			p.Screenshot(filepath.Join(*screenshots, name+".png"))
		}
	}

	p.Visit(home)
	check("home", "#tables td:first-child", "pages", hostile)
	if colour := browsertest.Eval[string](p, `getComputedStyle(document.querySelector('.down')).color`); colour != "rgb(207, 34, 46)" {
		t.Errorf("a node that is down is shown in %s, so the policy may have kept the style out", colour)
	}
	p.Follow("#tables a", home+"?table=pages")
	p.SetDark(true)
	check("tablets", ".pager span", "1 to 200 of 50000")
	p.SetDark(false)
	p.Follow("a[rel=last]", home+"?page=250&table=pages")
	check("last", "tbody tr:last-child .key", "com.example.49999/index.html", "(end)")
	p.Fill("[name=row]", "com.example.31415")
	p.Follow("button", home+"?table=pages&row=com.example.31415")
	check("found", ".key", "com.example.31414/index.html", "com.example.31415/index.html")

	p.Visit(home + "?" + url.Values{"table": {hostile}, "row": {hostile}}.Encode())
	start := "'" + strings.ReplaceAll(hostile[:shownKey], "'", `\x27`) + "'…"
	check("hostile", ".key", start, `'\xff\x00\xe2\x80\xae`+strings.Repeat("w", shownKey-5)+"'…")
	if typed := browsertest.Eval[string](p, `document.querySelector('[name=row]').value`); typed != hostile {
		t.Errorf("the form has %q", typed)
	}
	p.Resize(390, 800, 1)
	p.Visit(home)
	check("phone", "#verdict", "not healthy")
	if problems := p.Problems(); len(problems) > 0 {
		t.Errorf("the browser reports %q", problems)
	}
}
