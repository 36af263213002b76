package report

import (
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"html/template"
	"io"
	"regexp"
	"strings"
)

//go:embed page
var assets embed.FS

// scripts are joined into one module, each after those that it uses.
var scripts = []string{
	"format.js", "dom.js", "colours.js", "view.js", "chart.js", "ruler.js",
	"timeline.js", "plots.js", "faults.js", "logs.js", "history.js", "main.js",
}

// asset joins files of page/. Line ends are as a browser will see them,
// whatever the checkout made of them, or their hashes would not match.
func asset(names ...string) string {
	var b strings.Builder
	for _, name := range names {
		text, err := assets.ReadFile("page/" + name)
		if err != nil {
			panic(err) // the names are constants
		}
		b.WriteString("\n" + strings.ReplaceAll(string(text), "\r\n", "\n"))
	}
	return b.String()
}

// page is what page/page.html is filled in from.
type page struct {
	Title, Verdict, Headline, Violation, Detail string
	Commands, Facts                             []Fact
	Data                                        data
	Packed                                      template.HTML

	Policy string
	Style  template.CSS
	Script template.JS
}

func (p page) write(w io.Writer) error {
	t, err := template.New("page").Parse(asset("page.html")[1:])
	if err != nil {
		return err
	}
	style, script := asset("page.css"), asset(scripts...)
	p.Style, p.Script = template.CSS(style), template.JS(script)

	// A frame given by srcdoc is under the policy of the page around it.
	var frame string
	if p.Data.History != nil {
		frame = p.Data.History.Document
	}
	p.Policy = strings.Join([]string{
		"default-src 'none'",
		"script-src " + hashes(script, inlineScript, frame),
		"style-src " + hashes(style, inlineStyle, frame),
		"style-src-attr 'unsafe-inline'", // porcupine colours its boxes so
		"base-uri 'none'",
		"form-action 'none'",
	}, "; ")
	return t.Execute(w, p)
}

// Only the frame's own elements match: porcupine writes the history as JSON,
// with every "<" escaped.
var (
	inlineScript = regexp.MustCompile(`(?s)<script>(.*?)</script>`)
	inlineStyle  = regexp.MustCompile(`(?s)<style>(.*?)</style>`)
)

// hashes lists, as sources for a policy, own and the matching elements of frame.
func hashes(own string, element *regexp.Regexp, frame string) string {
	list := []string{hash(own)}
	for _, match := range element.FindAllStringSubmatch(frame, -1) {
		list = append(list, hash(match[1]))
	}
	return strings.Join(list, " ")
}

func hash(text string) string {
	sum := sha256.Sum256([]byte(text))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}
