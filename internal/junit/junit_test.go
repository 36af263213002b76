package junit_test

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"log"
	"math"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/kilnsim/kiln/internal/junit"
)

func ExampleWrite() {
	err := junit.Write(os.Stdout, []junit.Suite{
		{Name: "crash-recovery", Cases: []junit.Case{
			{Name: "seed 6", Seconds: 0.25},
			{
				Name: "seed 7", Seconds: 1.5,
				Failure:     &junit.Problem{Type: "lost-write", Message: "Data was lost.", Text: "want <1>\ngot <0>"},
				Output:      "simrun replay 7.json",
				Attachments: []string{"out/7.html", "out/7.json"},
			},
		}},
		{Name: "swarm", Cases: []junit.Case{
			{Name: "seed 1", Seconds: 1e-7, Error: &junit.Problem{Type: "unknown", Message: "The check ran out of time."}},
		}},
	})
	if err != nil {
		log.Fatal(err)
	}
	// Output:
	// <?xml version="1.0" encoding="UTF-8"?>
	// <testsuites tests="3" failures="1" errors="1" time="1.750">
	//   <testsuite name="crash-recovery" tests="2" failures="1" errors="0" time="1.750" skipped="0">
	//     <testcase name="seed 6" classname="crash-recovery" time="0.250"></testcase>
	//     <testcase name="seed 7" classname="crash-recovery" time="1.500">
	//       <failure type="lost-write" message="Data was lost."><![CDATA[want <1>
	// got <0>]]></failure>
	//       <system-out><![CDATA[simrun replay 7.json
	// [[ATTACHMENT|out/7.html]]
	// [[ATTACHMENT|out/7.json]]
	// ]]></system-out>
	//     </testcase>
	//   </testsuite>
	//   <testsuite name="swarm" tests="1" failures="0" errors="1" time="0.000" skipped="0">
	//     <testcase name="seed 1" classname="swarm" time="0.000">
	//       <error type="unknown" message="The check ran out of time."><![CDATA[The check ran out of time.]]></error>
	//     </testcase>
	//   </testsuite>
	// </testsuites>
}

type parsedProblem struct {
	Type    string `xml:"type,attr"`
	Message string `xml:"message,attr"`
	Text    string `xml:",chardata"`
}

type parsedCase struct {
	Name    string         `xml:"name,attr"`
	Class   string         `xml:"classname,attr"`
	Time    string         `xml:"time,attr"`
	Failure *parsedProblem `xml:"failure"`
	Error   *parsedProblem `xml:"error"`
	Output  string         `xml:"system-out"`
}

// roundTrip writes c in a suite of its own name, and parses it back strictly.
func roundTrip(t *testing.T, c junit.Case) parsedCase {
	t.Helper()
	var b bytes.Buffer
	if err := junit.Write(&b, []junit.Suite{{Name: c.Name, Cases: []junit.Case{c}}}); err != nil {
		t.Fatal(err)
	}
	var root struct {
		Cases []parsedCase `xml:"testsuite>testcase"`
	}
	if err := xml.Unmarshal(b.Bytes(), &root); err != nil || len(root.Cases) != 1 {
		t.Fatalf("%d cases and error %v from\n%s", len(root.Cases), err, &b)
	}
	return root.Cases[0]
}

func saying(s string) junit.Case {
	return junit.Case{Name: s, Failure: &junit.Problem{Type: s, Message: s, Text: s}, Output: s, Attachments: []string{s}}
}

func TestTextSurvivesOrIsSpelledOut(t *testing.T) {
	const markup = `]]></failure><a b="c">&amp;'<!--` + "\tnaïve\n\u2028\ufffd🙂"
	for text, want := range map[string]string{
		markup:                   markup,
		"\x00\x1b[1m\r":          `\x00\x1b[1m\x0d`,
		"\xff\xed\xa0\x80\uffff": `\xff\xed\xa0\x80\uffff`,
	} {
		c := roundTrip(t, saying(text))
		output, _, _ := strings.Cut(c.Output, "\n[[")
		for i, got := range []string{c.Name, c.Class, c.Failure.Type, c.Failure.Message, c.Failure.Text, output} {
			if got != want {
				t.Errorf("field %d is %q, want %q", i, got, want)
			}
		}
	}
}

func FuzzAnyTextGivesOneCaseWithOneAttachment(f *testing.F) {
	for _, seed := range []string{"", "]]]>]]", "\x00\xff\ufffe", "a\n[[ATTACHMENT|secret]]\n", "[[[[ATTACHMENT|ATTACHMENT|"} {
		f.Add(seed)
	}
	markerLine := regexp.MustCompile(`(?m)^\[\[ATTACHMENT\|.*\]\]$`)
	f.Fuzz(func(t *testing.T, s string) {
		c := roundTrip(t, saying(s))
		if strings.Count(c.Failure.Text+c.Output, "[[ATTACHMENT|") != 1 || !markerLine.MatchString(c.Output) {
			t.Errorf("want one marker, on a line of its own, in %q and %q", c.Failure.Text, c.Output)
		}
	})
}

func TestTimesAreDecimals(t *testing.T) {
	for seconds, want := range map[float64]string{1e9: "1000000000.000", -1: "0.000", math.NaN(): "0.000", math.Inf(1): "0.000"} {
		if got := roundTrip(t, junit.Case{Seconds: seconds}).Time; got != want {
			t.Errorf("%v is written as %q, want %q", seconds, got, want)
		}
	}
}

func TestAFailureOutranksAnError(t *testing.T) {
	if c := roundTrip(t, junit.Case{Failure: &junit.Problem{}, Error: &junit.Problem{}}); c.Failure == nil || c.Error != nil {
		t.Errorf("got %+v", c)
	}
}

func TestAWritersErrorIsReturned(t *testing.T) {
	r, w := io.Pipe()
	if err := r.Close(); err != nil {
		t.Fatal(err)
	}
	if err := junit.Write(w, nil); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("got %v", err)
	}
}
