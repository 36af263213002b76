//go:build browser

package browsertest

import (
	"fmt"
	"time"

	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
)

// Eval returns the value of a JavaScript expression, or of the promise it makes.
func Eval[T any](p *Page, expression string) T {
	p.tb.Helper()
	return run(p, chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise))
}

// EvalInFrame is Eval in the frame that shows the history.
func EvalInFrame[T any](p *Page, expression string) T {
	p.tb.Helper()
	frame := p.frameContext()
	if frame == 0 {
		p.tb.Fatal("the page has no sandboxed frame")
	}
	inFrame := func(params *runtime.EvaluateParams) { params.ContextID = frame }
	return run(p, chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise, inFrame))
}

// Texts returns the text of each element that selector matches.
func (p *Page) Texts(selector string) []string {
	p.tb.Helper()
	return Eval[[]string](p, fmt.Sprintf(`[...document.querySelectorAll(%q)].map((e) => e.textContent)`, selector))
}

// Text returns the text of the first element that selector matches.
func (p *Page) Text(selector string) string {
	p.tb.Helper()
	return Eval[string](p, fmt.Sprintf(`document.querySelector(%q).textContent`, selector))
}

// Wait returns once a JavaScript condition holds.
func (p *Page) Wait(condition string) {
	p.tb.Helper()
	for deadline := time.Now().Add(patience); !Eval[bool](p, condition); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			p.tb.Fatalf("never true: %s; the page's problems: %q", condition, p.Problems())
		}
	}
}

// WaitForFrame returns once the history is drawn, which sizes its frame.
func (p *Page) WaitForFrame() {
	p.tb.Helper()
	p.Wait(`Boolean(document.querySelector('iframe')?.style.height)`)
}

// settle waits until what has been done is on the screen.
func (p *Page) settle() {
	p.tb.Helper()
	Eval[chromedp.Void](p, `new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))`)
}
