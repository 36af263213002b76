package monitor

import (
	"bytes"
	"context"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"html/template"
	"net/http"
	"sync"
	"time"

	"github.com/kilnsim/kiln/internal/spell"
	"github.com/kilnsim/kiln/internal/survey"
)

const (
	surveyTimeout = 5 * time.Second
	surveyLife    = 2 * time.Second
)

var (
	//go:embed page.html
	pageHTML string
	//go:embed page.css
	pageCSS string

	pageTemplate = template.Must(template.New("page").Funcs(template.FuncMap{
		"size": spell.Size, "text": spell.Text, "css": func() template.CSS { return template.CSS(pageCSS) },
	}).Parse(pageHTML))

	cssHash = sha256.Sum256([]byte(pageCSS))
	policy  = "default-src 'none'; img-src data:; base-uri 'none'; form-action 'self'; frame-ancestors 'none'; " +
		"style-src 'sha256-" + base64.StdEncoding.EncodeToString(cssHash[:]) + "'"
)

// surveys keeps the last one, so that no number of viewers costs the cluster more than one does.
type surveys struct {
	take func(context.Context) (*survey.Cluster, error)

	mu    sync.Mutex
	last  *survey.Cluster
	until time.Time
}

func (s *surveys) get() (_ *survey.Cluster, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.last == nil || time.Now().After(s.until) {
		ctx, cancel := context.WithTimeout(context.Background(), surveyTimeout)
		defer cancel()
		s.last, err = s.take(ctx)
		s.until = time.Now().Add(surveyLife)
	}
	return s.last, err
}

func (m *Monitor) servePage(w http.ResponseWriter, r *http.Request) {
	if !visitorOf(r).Node {
		http.Error(w, "the status page shows row keys, and takes a certificate with a node's rights", http.StatusForbidden)
		return
	}
	cluster, err := m.surveys.get()
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	v, refusal := newView(cluster, r.URL.Query())
	if refusal != nil {
		http.Error(w, refusal.text, refusal.status)
		return
	}
	var page bytes.Buffer
	if err := pageTemplate.Execute(&page, v); err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", policy)
	w.Header().Set("Referrer-Policy", "no-referrer")
	_, _ = page.WriteTo(w) // an error means that the viewer has gone
}
