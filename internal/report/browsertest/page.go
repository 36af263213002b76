//go:build browser

package browsertest

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
)

// patience bounds each step, so that a hang names what it waited for. It is
// not a test of speed.
const patience = 2 * time.Minute

// A Page is a browser of its own with one tab. Its methods end the test if the
// browser does not do as asked.
type Page struct {
	tb  testing.TB
	ctx context.Context
	events
}

// Open starts a browser and loads the report in file. Without chromium on
// PATH, the test fails. The browser ends with the test.
func Open(tb testing.TB, file string) *Page {
	tb.Helper()
	p := Start(tb)
	p.Load(file)
	return p
}

// Start is Open without a file.
func Start(tb testing.TB) *Page {
	tb.Helper()
	// In a process of its own, a sandboxed frame's errors and requests would
	// not reach the tab's listener. The frame's sandbox holds either way.
	return start(tb, "IsolateSandboxedIframes,Translate")
}

// StartIsolated is Start with the frame in a process of its own, as users have it. Neither
// EvalInFrame nor Problems can then see into it.
func StartIsolated(tb testing.TB) *Page {
	tb.Helper()
	return start(tb, "Translate")
}

func start(tb testing.TB, disabledFeatures string) *Page {
	tb.Helper()
	chromium, err := exec.LookPath("chromium")
	if err != nil {
		tb.Fatalf("browser tests need Chromium: %v", err)
	}
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(chromium),
		chromedp.WSURLReadTimeout(patience),
		chromedp.DisableGPU,
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), // it will not start as root otherwise
		chromedp.Flag("disable-background-networking", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("disable-sync", true),
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("disable-features", disabledFeatures),
	)
	p := &Page{tb: tb}
	ctx, stopBrowser := chromedp.NewExecAllocator(context.WithoutCancel(tb.Context()), options...)
	tb.Cleanup(stopBrowser)
	ctx, closeTab := chromedp.NewContext(ctx, chromedp.WithListener(p.record))
	tb.Cleanup(closeTab)
	p.ctx = ctx
	// The browser lives as long as the context of its first action.
	if err := chromedp.Do(ctx); err != nil {
		tb.Fatalf("starting %s: %v", chromium, err)
	}
	p.Resize(1280, 900, 1)
	p.SetDark(false)
	return p
}

// Load opens the report in file, and waits until it and its frame are drawn.
func (p *Page) Load(file string) {
	p.tb.Helper()
	path, err := filepath.Abs(file)
	if err != nil {
		p.tb.Fatal(err)
	}
	address := (&url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/")}).String()
	p.expect(address)
	run(p, chromedp.Navigate(address))
	p.Wait(`'ready' in document.documentElement.dataset`)
	if Eval[bool](p, `document.querySelector('iframe') !== null`) {
		p.WaitForFrame()
	}
	p.settle()
}

// Visit opens a page that a test serves at 127.0.0.1.
func (p *Page) Visit(address string) {
	p.tb.Helper()
	p.expect(address)
	run(p, chromedp.Navigate(address))
	p.settle()
}

// Follow clicks a link or a button, and waits for the page at the address where that must lead.
func (p *Page) Follow(selector, address string) {
	p.tb.Helper()
	p.expect(address)
	Eval[chromedp.Void](p, fmt.Sprintf(`{ const e = document.querySelector(%q); setTimeout(() => e.click()); }`, selector))
	ctx, cancel := context.WithTimeout(p.ctx, patience)
	defer cancel()
	arrived := chromedp.Evaluate[bool](fmt.Sprintf(`location.href === %q && document.readyState === 'complete'`, address))
	for ; ctx.Err() == nil; time.Sleep(5 * time.Millisecond) {
		if there, _ := chromedp.Run(ctx, arrived); there { // between two pages there is an error
			return
		}
	}
	p.tb.Fatalf("%s never led to %s; the page's problems: %q", selector, address, p.Problems())
}

// Resize sets the window's size in CSS pixels, and how many of a screenshot's
// pixels go to one of them.
func (p *Page) Resize(width, height int64, scale float64) {
	p.tb.Helper()
	run(p, chromedp.EmulateViewport(width, height, chromedp.EmulateScale(scale)))
	p.settle()
}

// SetDark chooses the colour scheme that the user prefers.
func (p *Page) SetDark(dark bool) {
	p.tb.Helper()
	scheme := &emulation.MediaFeature{Name: "prefers-color-scheme", Value: "light"}
	if dark {
		scheme.Value = "dark"
	}
	params := emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{scheme}}
	if _, err := chromedp.Call(p.ctx, emulation.SetEmulatedMedia, params); err != nil {
		p.tb.Fatal(err)
	}
	p.settle()
}

// Screenshot writes a PNG of what is in the window. Resize chooses how much that is.
func (p *Page) Screenshot(file string) {
	p.tb.Helper()
	if err := os.WriteFile(file, run(p, chromedp.CaptureScreenshot()), 0o644); err != nil {
		p.tb.Fatal(err)
	}
}

// FitWindow makes the window as tall as the page, for a Screenshot of all of it.
func (p *Page) FitWindow() {
	p.tb.Helper()
	size := Eval[[3]float64](p, `[innerWidth, document.documentElement.offsetHeight, devicePixelRatio]`)
	p.Resize(int64(size[0]), int64(size[1]), size[2])
}

func run[T any](p *Page, action chromedp.Action[T]) T {
	p.tb.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	if err != nil {
		p.tb.Fatalf("%v; the page's problems: %q", err, p.Problems())
	}
	return result
}
