package sim

import (
	"context"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// A Record is a line of a node's log.
type Record struct {
	At    time.Duration // the world's time, whatever the node's clock says
	Node  string
	Level slog.Level
	Text  string // the message, and its attributes as key=value
}

func (r Record) String() string {
	return fmt.Sprintf("%.6f %s %s %s", r.At.Seconds(), r.Node, r.Level, r.Text)
}

// Logging is not part of the trace, so a run is the same with it on or off.
func (n *Node) logger() *slog.Logger {
	if n.w.config.Log == nil {
		return slog.New(slog.DiscardHandler)
	}
	return slog.New(logHandler{n: n})
}

type logHandler struct {
	n      *Node
	attrs  string
	prefix string // of the open groups
}

func (logHandler) Enabled(context.Context, slog.Level) bool { return true }

func (h logHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	for _, a := range attrs {
		h.attrs += formatAttr(h.prefix, a)
	}
	return h
}

func (h logHandler) WithGroup(name string) slog.Handler {
	h.prefix += name + "."
	return h
}

func (h logHandler) Handle(_ context.Context, r slog.Record) error {
	var text strings.Builder
	text.WriteString(r.Message + h.attrs)
	for a := range r.Attrs {
		text.WriteString(formatAttr(h.prefix, a))
	}
	w := h.n.w
	w.mu.Lock()
	defer w.mu.Unlock()
	w.config.Log(Record{w.Now(), h.n.name, r.Level, text.String()})
	return nil
}

func formatAttr(prefix string, a slog.Attr) string {
	value := a.Value.Resolve().String()
	if value == "" || strings.ContainsFunc(value, func(r rune) bool { return r == ' ' || r == '"' || !unicode.IsPrint(r) }) {
		value = strconv.Quote(value)
	}
	return " " + prefix + a.Key + "=" + value
}
