package s3_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/xml"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/bucket/s3"
)

const pageSize = 3

// A mock is an S3 server with one bucket, "mock", and one user, "user".
type mock struct {
	s3.Config

	mu       sync.Mutex
	objects  map[string][]byte
	requests []string // their methods
	meddle   func(http.ResponseWriter, *http.Request) (answered bool)
}

func newMock(t *testing.T) *mock {
	m := &mock{objects: map[string][]byte{}}
	server := httptest.NewServer(m)
	t.Cleanup(server.Close)
	t.Setenv("AWS_ACCESS_KEY_ID", "user")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "secret")
	t.Setenv("AWS_PROFILE", "")
	m.Config = s3.Config{Endpoint: server.URL, Bucket: "mock", Prefix: "some/where"}
	return m
}

// intercept shows f each request from now on, and returns the methods of those so far.
func (m *mock) intercept(f func(http.ResponseWriter, *http.Request) (answered bool)) (requests string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	requests, m.meddle, m.requests = strings.Join(m.requests, " "), f, nil
	return requests
}

func refuse(w http.ResponseWriter, status int, code string) bool {
	w.WriteHeader(status)
	fmt.Fprintf(w, "<Error><Code>%s</Code><Message>no</Message></Error>", code)
	return true
}

func (m *mock) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.requests = append(m.requests, r.Method)
	if m.meddle == nil || !m.meddle(w, r) {
		m.serve(w, r)
	}
}

func (m *mock) serve(w http.ResponseWriter, r *http.Request) {
	bucket, key, _ := strings.Cut(r.URL.Path[1:], "/")
	body, _ := io.ReadAll(r.Body)
	sum := sha256.Sum256(body)
	data, exists := m.objects[key]
	switch {
	case !strings.Contains(r.Header.Get("Authorization"), "Credential=user/"):
		refuse(w, http.StatusForbidden, "InvalidAccessKeyId")
	case bucket != "mock":
		refuse(w, http.StatusNotFound, "NoSuchBucket")
	case r.Header.Get("X-Amz-Content-Sha256") != hex.EncodeToString(sum[:]):
		refuse(w, http.StatusBadRequest, "XAmzContentSHA256Mismatch")
	case r.Method == http.MethodPut && exists && r.Header.Get("If-None-Match") == "*":
		refuse(w, http.StatusPreconditionFailed, "PreconditionFailed")
	case r.Method == http.MethodPut:
		m.objects[key] = body
	case r.Method == http.MethodDelete:
		delete(m.objects, key)
		w.WriteHeader(http.StatusNoContent)
	case r.Method == http.MethodPost:
		var doomed struct {
			Keys []string `xml:"Object>Key"`
		}
		_ = xml.Unmarshal(body, &doomed)
		maps.DeleteFunc(m.objects, func(key string, _ []byte) bool { return slices.Contains(doomed.Keys, key) })
		fmt.Fprintf(w, "<DeleteResult/>")
	case key == "":
		q := r.URL.Query()
		m.list(w, q.Get("prefix"), max(q.Get("start-after"), q.Get("continuation-token")))
	case !exists:
		refuse(w, http.StatusNotFound, "NoSuchKey")
	default:
		http.ServeContent(w, r, "", time.Unix(1e9, 0), bytes.NewReader(data))
	}
}

func (m *mock) list(w io.Writer, prefix, after string) {
	fmt.Fprintf(w, "<ListBucketResult><Name>mock</Name>")
	defer fmt.Fprintf(w, "</ListBucketResult>")
	entries := 0
	for _, key := range slices.Sorted(maps.Keys(m.objects)) {
		rest, ok := strings.CutPrefix(key, prefix)
		if !ok || key <= after {
			continue
		} else if entries++; entries > pageSize {
			fmt.Fprintf(w, "<IsTruncated>true</IsTruncated><NextContinuationToken>%s</NextContinuationToken>", after)
			return
		}
		if dir, _, ok := strings.Cut(rest, "/"); ok {
			fmt.Fprintf(w, "<CommonPrefixes><Prefix>%s/</Prefix></CommonPrefixes>", prefix+dir)
			after = prefix + dir + "/~"
		} else {
			fmt.Fprintf(w, "<Contents><Key>%s</Key><Size>%d</Size></Contents>", key, len(m.objects[key]))
			after = key
		}
	}
}
