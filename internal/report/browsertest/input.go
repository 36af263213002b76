//go:build browser

package browsertest

import (
	"fmt"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
)

// A Point is a place in the window, in CSS pixels.
type Point struct{ X, Y float64 }

// At scrolls an element into sight, and returns the point that is the
// fractions x and y across and down it.
func (p *Page) At(selector string, x, y float64) Point {
	p.tb.Helper()
	point := Eval[Point](p, fmt.Sprintf(`{
		const e = document.querySelector(%q);
		e.scrollIntoView({block: 'nearest'});
		const box = e.getBoundingClientRect();
		({X: box.left + %g * box.width, Y: box.top + %g * box.height});
	}`, selector, x, y))
	p.settle()
	return point
}

// Hover moves the mouse.
func (p *Page) Hover(at Point) {
	p.tb.Helper()
	p.mouse(input.DispatchMouseEventTypeMouseMoved, at)
}

// Drag moves the mouse with its button down.
func (p *Page) Drag(from, to Point) {
	p.tb.Helper()
	p.Hover(from)
	p.mouse(input.DispatchMouseEventTypeMousePressed, from, chromedp.ButtonLeft, chromedp.ClickCount(1))
	p.mouse(input.DispatchMouseEventTypeMouseMoved, to, chromedp.ButtonLeft)
	p.mouse(input.DispatchMouseEventTypeMouseReleased, to, chromedp.ButtonLeft, chromedp.ClickCount(1))
}

// Click clicks the middle of an element.
func (p *Page) Click(selector string) {
	p.tb.Helper()
	at := p.At(selector, 0.5, 0.5)
	p.Drag(at, at)
}

// Fill puts text in a field in place of what was there, as pasting does.
func (p *Page) Fill(selector, text string) {
	p.tb.Helper()
	Eval[chromedp.Void](p, fmt.Sprintf(`{ const e = document.querySelector(%q); e.focus(); e.select(); }`, selector))
	if _, err := chromedp.Call(p.ctx, input.InsertText, input.InsertTextParams{Text: text}); err != nil {
		p.tb.Fatal(err)
	}
	p.settle()
}

// Choose picks the option of a select element that has the given label.
func (p *Page) Choose(selector, label string) {
	p.tb.Helper()
	Eval[chromedp.Void](p, fmt.Sprintf(`{
		const e = document.querySelector(%q);
		[...e.options].find((option) => option.text === %q).selected = true;
		e.dispatchEvent(new Event('input'));
	}`, selector, label))
	p.settle()
}

func (p *Page) mouse(kind input.DispatchMouseEventType, at Point, options ...chromedp.MouseOption) {
	p.tb.Helper()
	run(p, chromedp.MouseEvent(kind, at.X, at.Y, options...))
	p.settle()
}
