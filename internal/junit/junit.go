// Package junit writes test results as JUnit XML, in the common subset that
// Jenkins, GitLab and the reporters for GitHub Actions read.
package junit

import (
	"encoding/xml"
	"io"
	"math"
	"strconv"
	"strings"
)

// A Suite is a named group of cases. Its name is also their class name, by
// which most readers group them.
type Suite struct {
	Name  string
	Cases []Case
}

// A Case is one test. With neither a Failure nor an Error, it passed.
// Its name should be unique in its suite: GitLab shows only one case of a name.
type Case struct {
	Name    string
	Seconds float64
	Failure *Problem // the test ran, and found something wrong
	Error   *Problem // the test reached no verdict; ignored if there is a Failure
	Output  string   // goes in system-out, before the attachments

	// Attachments are paths of files. GitLab wants them relative to the
	// project's directory, and shows only the first.
	Attachments []string
}

// A Problem says why a case did not pass.
type Problem struct {
	Type    string // the class of problem, such as "linearizability"
	Message string // one line
	Text    string // the whole story; Message if empty, since some readers show only this
}

// Write writes suites as one XML document. It is well formed whatever bytes
// the strings hold: those that XML forbids are spelled out as Go escapes.
func Write(w io.Writer, suites []Suite) error {
	var root rootElement
	for _, s := range suites {
		suite := suiteElement{Name: legal(s.Name)}
		for _, c := range s.Cases {
			element := newCaseElement(suite.Name, c)
			suite.Cases = append(suite.Cases, element)
			suite.count(element)
			root.count(element)
		}
		root.Suites = append(root.Suites, suite)
	}
	body, err := xml.MarshalIndent(root, "", "  ")
	if err != nil {
		return err
	}
	_, err = io.WriteString(w, xml.Header+string(body)+"\n")
	return err
}

type rootElement struct {
	XMLName xml.Name `xml:"testsuites"`
	totals
	Suites []suiteElement `xml:"testsuite"`
}

type suiteElement struct {
	Name string `xml:"name,attr"`
	totals
	Skipped int           `xml:"skipped,attr"` // always 0, but some schemas require it
	Cases   []caseElement `xml:"testcase"`
}

type totals struct {
	Tests    int     `xml:"tests,attr"`
	Failures int     `xml:"failures,attr"`
	Errors   int     `xml:"errors,attr"`
	Time     seconds `xml:"time,attr"`
}

func (t *totals) count(c caseElement) {
	t.Tests++
	t.Time += c.Time
	if c.Failure != nil {
		t.Failures++
	}
	if c.Error != nil {
		t.Errors++
	}
}

type caseElement struct {
	Name    string          `xml:"name,attr"`
	Class   string          `xml:"classname,attr"`
	Time    seconds         `xml:"time,attr"`
	Failure *problemElement `xml:"failure"`
	Error   *problemElement `xml:"error"`
	Output  *textElement    `xml:"system-out"`
}

func newCaseElement(class string, c Case) caseElement {
	element := caseElement{Name: legal(c.Name), Class: class}
	if c.Seconds > 0 && !math.IsInf(c.Seconds, 1) {
		element.Time = seconds(c.Seconds)
	}
	// Readers disagree about a case that has both, and would count it twice.
	switch {
	case c.Failure != nil:
		element.Failure = newProblemElement(*c.Failure)
	case c.Error != nil:
		element.Error = newProblemElement(*c.Error)
	}
	var out strings.Builder
	if c.Output != "" {
		out.WriteString(inert(strings.TrimSuffix(c.Output, "\n")) + "\n")
	}
	// Jenkins looks for each marker on a line of its own.
	for _, path := range c.Attachments {
		out.WriteString(marker + oneLine.Replace(inert(path)) + "]]\n")
	}
	if out.Len() > 0 {
		element.Output = &textElement{out.String()}
	}
	return element
}

type problemElement struct {
	Type    string `xml:"type,attr"`
	Message string `xml:"message,attr"`
	textElement
}

func newProblemElement(p Problem) *problemElement {
	if p.Text == "" {
		p.Text = p.Message
	}
	return &problemElement{legal(p.Type), legal(p.Message), textElement{inert(p.Text)}}
}

// A textElement is written as CDATA, so that its lines stay lines in the file.
type textElement struct {
	Text string `xml:",cdata"`
}

// seconds are written without an exponent, which the schemas do not allow.
type seconds float64

func (s seconds) MarshalText() ([]byte, error) {
	return strconv.AppendFloat(nil, float64(s), 'f', 3, 64), nil
}
