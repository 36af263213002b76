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

	// stepBytes is about what porcupine writes around one description.
	stepBytes = 40

	// drawCall ends porcupine's script. It is left for frame.js to make.
	drawCall = "render(data)"
)

var errHistoryTooLarge = fmt.Errorf("it has more than %s operations or %d MiB", commas(maxHistoryOps), maxHistoryBytes>>20)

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
	shown := &history{Title: visible(h.Title, maxName)}
	d := describer{model: h.Model}
	document, err := d.visualize(h.Info)
	switch {
	case err != nil:
		shown.Omitted = omissions{"The history is not drawn: " + visible(err.Error(), maxLine) + "."}
	case d.ops == 0:
		return nil
	default:
		ours := "<style>" + asset("frame.css") + "</style><script>" + asset("frame.js") + "</script>"
		if at := strings.LastIndex(document, drawCall); at >= 0 {
			document = document[:at] + document[at+len(drawCall):]
		}
		shown.Ops, shown.Document = d.ops, strings.Replace(document, "</body>", ours+"</body>", 1)
	}
	return shown
}

// A describer stands between porcupine and a model's descriptions, to keep
// them text and to bound them.
//
// Porcupine shows an operation's description as text, but puts those of states
// and metadata into innerHTML. So the latter are escaped and the former is not.
type describer struct {
	model      porcupine.Model
	ops, bytes int
}

func (d *describer) visualize(info porcupine.LinearizationInfo) (document string, err error) {
	// Only a panic stops porcupine part of the way. And the model is the user's
	// code, whose bug must not cost them the rest of the report.
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("%v", p)
		}
	}()
	model := d.model
	model.DescribeOperation = d.operation
	model.DescribeState = d.asHTML(d.model.DescribeState)
	model.DescribeOperationMetadata = d.asHTML(d.model.DescribeOperationMetadata)
	var b strings.Builder
	err = porcupine.Visualize(model, info, &b)
	return b.String(), err
}

func (d *describer) operation(input, output any) string {
	d.ops++
	if d.model.DescribeOperation == nil {
		return d.admit(fmt.Sprintf("%v -> %v", input, output))
	}
	return d.admit(d.model.DescribeOperation(input, output))
}

// asHTML turns a description in plain text, or the lack of one, into HTML.
func (d *describer) asHTML(describe func(any) string) func(any) string {
	return func(value any) string {
		var text string
		switch {
		case describe != nil:
			text = describe(value)
		case value != nil:
			text = fmt.Sprint(value)
		}
		return html.EscapeString(d.admit(text))
	}
}

// admit makes text visible, or panics if the history has grown too large.
func (d *describer) admit(text string) string {
	text = visible(text, maxLine)
	d.bytes += stepBytes + len(text)
	if d.ops > maxHistoryOps || d.bytes > maxHistoryBytes {
		panic(errHistoryTooLarge)
	}
	return text
}
