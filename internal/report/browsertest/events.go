//go:build browser

package browsertest

import (
	"slices"
	"strings"
	"sync"

	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
)

// events is what the browser has told of a tab and its frames.
type events struct {
	mu       sync.Mutex
	address  string // the one request that is in order
	problems []string
	frame    runtime.ExecutionContextID // of the latest sandboxed frame, or 0
}

// Problems lists all that a report must not do, and has done so far in the page
// or its frame: throw, write to the console, break its policy, or ask for
// anything but its own file.
func (e *events) Problems() []string {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.Clone(e.problems)
}

func (e *events) expect(address string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.address, e.frame = address, 0
}

func (e *events) frameContext() runtime.ExecutionContextID {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.frame
}

func (e *events) record(event any) {
	e.mu.Lock()
	defer e.mu.Unlock()
	switch event := event.(type) {
	case *runtime.EventExceptionThrown:
		text := event.ExceptionDetails.Text
		if thrown := event.ExceptionDetails.Exception; thrown != nil {
			text += " " + thrown.Description
		}
		e.problems = append(e.problems, "exception: "+text)
	case *runtime.EventConsoleAPICalled:
		words := []string{"console:"}
		for _, arg := range event.Args {
			words = append(words, string(arg.Value))
		}
		e.problems = append(e.problems, strings.Join(words, " "))
	case *log.EventEntryAdded:
		if event.Entry.Level == log.EntryLevelError || event.Entry.Level == log.EntryLevelWarning {
			e.problems = append(e.problems, "browser: "+event.Entry.Text)
		}
	case *network.EventRequestWillBeSent:
		if event.Request.URL != e.address {
			e.problems = append(e.problems, "request: "+event.Request.URL)
		}
	case *runtime.EventExecutionContextCreated:
		if event.Context.Origin != "file://" {
			e.frame = event.Context.ID
		}
	}
}
