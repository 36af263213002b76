// Package report writes the story of one run as a self-contained HTML page.
package report

import (
	_ "embed"
	"html/template"
	"io"
)

//go:embed page/page.html
var pageHTML string

// Write writes r as one HTML page that needs no other file and no network.
func Write(w io.Writer, r Run) error {
	page, err := template.New("page").Parse(pageHTML)
	if err != nil {
		return err
	}
	return page.Execute(w, r)
}
