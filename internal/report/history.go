package report

import (
	"fmt"
	"html"
	"strings"

	"github.com/anishathalye/porcupine"
)

// Porcupine draws every operation, and measures each by laying it out.
const (
	maxHistoryOps   = 10_000
	maxHistoryBytes = 16 << 20
)

type history struct {
	Title    string    `json:"-"`
	Ops      int       `json:"ops"`
	Document string    `json:"document"` // the frame's HTML, or empty if Omitted says why not
	Omitted  omissions `json:"-"`
}

// newHistory returns nil if there is nothing to draw.
func newHistory(h *History) *history {
	if h == nil {
		return nil
	}
	shown := &history{Title: visible(h.Title, maxLine)}
	document, ops, err := visualize(h)
	switch {
	case err != nil:
		shown.Omitted = omissions{"The history could not be drawn: " + visible(err.Error(), maxLine)}
	case ops == 0:
		return nil
	case ops > maxHistoryOps || len(document) > maxHistoryBytes:
		shown.Omitted = omissions{fmt.Sprintf("The history is too large to draw: %s operations in %s bytes.", commas(ops), commas(len(document)))}
	default:
		ours := "<style>" + asset("frame.css") + "</style><script>" + asset("frame.js") + "</script>"
		shown.Ops, shown.Document = ops, strings.Replace(document, "</body>", ours+"</body>", 1)
	}
	return shown
}

// visualize has porcupine draw h, and counts its operations.
//
// Porcupine shows an operation's description as text, but puts those of states
// and metadata into innerHTML. So the latter are escaped and the former is not.
func visualize(h *History) (document string, ops int, err error) {
	// The model is the user's code. Its bug must not cost them the whole report.
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("panic: %v", p)
		}
	}()
	model := h.Model
	model.DescribeOperation = func(input, output any) string {
		ops++
		if h.Model.DescribeOperation == nil {
			return visible(fmt.Sprintf("%v -> %v", input, output), maxName)
		}
		return visible(h.Model.DescribeOperation(input, output), maxName)
	}
	model.DescribeState = escaping(h.Model.DescribeState)
	model.DescribeOperationMetadata = escaping(h.Model.DescribeOperationMetadata)
	var b strings.Builder
	err = porcupine.Visualize(model, h.Info, &b)
	return b.String(), ops, err
}

// escaping turns a description in plain text, or the lack of one, into HTML.
func escaping(describe func(any) string) func(any) string {
	return func(value any) string {
		var text string
		switch {
		case describe != nil:
			text = describe(value)
		case value != nil:
			text = fmt.Sprint(value)
		}
		return html.EscapeString(visible(text, maxLine))
	}
}
