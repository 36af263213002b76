package s3_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kilnsim/kiln/internal/bucket/s3"
	"github.com/kilnsim/kiln/internal/storetest"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
)

func open(tb testing.TB, c s3.Config) nodes.Store {
	tb.Helper()
	store, err := s3.Open(tb.Context(), c)
	testkit.Must(tb, err)
	return store
}

func wantRefusal(t *testing.T, c s3.Config, want string) {
	t.Helper()
	if _, err := s3.Open(t.Context(), c); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("%+v gave %v; want an error with %q, and no secret", c, err, want)
	}
}

func TestContract(t *testing.T) {
	for name, clause := range storetest.Contract {
		t.Run(name, func(t *testing.T) {
			m := newMock(t)
			clause(t, open(t, m.Config))
			m.intercept(nil)
			for key := range m.objects {
				if !strings.HasPrefix(key, "some/where/") {
					t.Errorf("%s is outside the prefix", key)
				}
			}
		})
	}
}

func TestBadConfigsAreExplained(t *testing.T) {
	m := newMock(t)
	file := func(text string) string {
		name := filepath.Join(t.TempDir(), "credentials")
		testkit.Must(t, os.WriteFile(name, []byte(text), 0o600))
		return name
	}
	for want, c := range map[string]s3.Config{
		`endpoint "" is not`:        {Bucket: "mock"},
		"not of the form https":     {Endpoint: strings.TrimPrefix(m.Endpoint, "http://"), Bucket: "mock"},
		`/mock" is not of the form`: {Endpoint: m.Endpoint + "/mock", Bucket: "mock"},
		"a user or a password":      {Endpoint: strings.Replace(m.Endpoint, "//", "//me:hunter2@", 1), Bucket: "mock"},
		"name cannot be empty":      {Endpoint: m.Endpoint},
		"NoSuchBucket":              {Endpoint: m.Endpoint, Bucket: "other"},
		`prefix "a/../b"`:           {Endpoint: m.Endpoint, Bucket: "mock", Prefix: "a/../b"},
		"no such file":              {Endpoint: m.Endpoint, Bucket: "mock", CredentialsFile: file("") + "-not"},
		"is not a credentials file": {Endpoint: m.Endpoint, Bucket: "mock", CredentialsFile: file("[default]\nhunter2\n")},
		"under [default]":           {Endpoint: m.Endpoint, Bucket: "mock", CredentialsFile: file("[other]\n")},
		"InvalidAccessKeyId": {
			Endpoint: m.Endpoint, Bucket: "mock", CredentialsFile: file("[default]\naws_access_key_id = x\naws_secret_access_key = hunter2\n"),
		},
	} {
		wantRefusal(t, c, want)
	}

	helper := m.Config
	helper.CredentialsFile = file("[default]\ncredential_process = cat " + file(`{"Version": 1, "AccessKeyId": "user", "SecretAccessKey": "secret"}`))
	wantRefusal(t, helper, "with aws_access_key_id")

	t.Setenv("AWS_ACCESS_KEY_ID", "")
	wantRefusal(t, m.Config, "no credentials")
	t.Setenv("AWS_PROFILE", "kiln")
	m.CredentialsFile = file("[kiln]\naws_access_key_id = user\naws_secret_access_key = secret\n")
	open(t, m.Config)
}

func TestUnfitServersAreRefused(t *testing.T) {
	for want, meddle := range map[string]func(http.ResponseWriter, *http.Request) bool{
		"ignores If-None-Match": func(_ http.ResponseWriter, r *http.Request) bool {
			r.Header.Del("If-None-Match")
			return false
		},
		"NotImplemented": func(w http.ResponseWriter, r *http.Request) bool {
			return r.Method == http.MethodPut && refuse(w, http.StatusNotImplemented, "NotImplemented")
		},
		"deleting from it": func(w http.ResponseWriter, r *http.Request) bool {
			return r.Method == http.MethodDelete && refuse(w, http.StatusForbidden, "AccessDenied")
		},
		"did not answer with a bucket's listing": func(w http.ResponseWriter, _ *http.Request) bool {
			fmt.Fprintf(w, "<html>Welcome</html>")
			return true
		},
	} {
		m := newMock(t)
		m.intercept(meddle)
		wantRefusal(t, m.Config, want)
	}

	m := newMock(t)
	m.objects["some/where/!kiln"] = []byte("kiln bucket layout 2\n")
	wantRefusal(t, m.Config, "layout 2")
}

func TestOpenEndsWithItsContext(t *testing.T) {
	m := newMock(t)
	ctx, cancel := context.WithCancel(t.Context())
	m.intercept(func(http.ResponseWriter, *http.Request) bool {
		cancel()
		<-t.Context().Done()
		return true
	})
	if _, err := s3.Open(ctx, m.Config); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

// everyOther has f answer the first request, the third and so on.
func everyOther(f func(http.ResponseWriter, *http.Request) bool) func(http.ResponseWriter, *http.Request) bool {
	n := 0
	return func(w http.ResponseWriter, r *http.Request) bool {
		n++
		return n%2 == 1 && f(w, r)
	}
}

func TestPassingTroubleIsRetried(t *testing.T) {
	for name, trouble := range map[string]func(*mock, http.ResponseWriter, *http.Request) bool{
		"a conflict": func(_ *mock, w http.ResponseWriter, _ *http.Request) bool {
			return refuse(w, http.StatusConflict, "ConditionalRequestConflict")
		},
		"slow down": func(_ *mock, w http.ResponseWriter, _ *http.Request) bool {
			return refuse(w, http.StatusServiceUnavailable, "SlowDown")
		},
		"a lost answer": func(m *mock, _ http.ResponseWriter, r *http.Request) bool {
			m.serve(httptest.NewRecorder(), r)
			panic(http.ErrAbortHandler)
		},
		"a body cut short": func(m *mock, w http.ResponseWriter, r *http.Request) bool {
			whole := httptest.NewRecorder()
			m.serve(whole, r)
			for name := range whole.Header() {
				w.Header().Set(name, whole.Header().Get(name))
			}
			w.WriteHeader(whole.Code)
			_, _ = w.Write(whole.Body.Next(whole.Body.Len() / 2))
			return true
		},
	} {
		t.Run(name, func(t *testing.T) {
			m := newMock(t)
			store := open(t, m.Config)
			m.intercept(everyOther(func(w http.ResponseWriter, r *http.Request) bool { return trouble(m, w, r) }))
			testkit.Must(t, storetest.Write(store, "f", "one ", "two ", "three"))
			if got, err := nodes.ReadFile(store, "f"); string(got) != "one two three" || err != nil {
				t.Errorf("read %q, %v", got, err)
			}
			testkit.Must(t, store.Remove("f"))
			if m.intercept(nil); len(m.objects) != 1 {
				t.Errorf("the bucket still has %q", m.objects)
			}
		})
	}
}

// The library must not repeat a request by itself, or a fence could be undone.
func TestAnEmptyFileIsSentOnce(t *testing.T) {
	m := newMock(t)
	store := open(t, m.Config)
	m.intercept(func(w http.ResponseWriter, _ *http.Request) bool {
		return refuse(w, http.StatusInternalServerError, "InternalError")
	})
	err := storetest.Write(store, "LIVE", "")
	if sent := m.intercept(func(http.ResponseWriter, *http.Request) bool { panic(http.ErrAbortHandler) }); err == nil || sent != "PUT" {
		t.Errorf("sent %s, and got %v", sent, err)
	}
	err = storetest.Write(store, "LIVE", "")
	if sent := m.intercept(nil); err == nil || sent != "PUT" {
		t.Errorf("on a connection that broke, sent %s, and got %v", sent, err)
	}
}

func TestWrongAnswersAreNotData(t *testing.T) {
	m := newMock(t)
	store := open(t, m.Config)
	testkit.Must(t, storetest.Write(store, "f", "0123456789"))
	r, err := store.Open("f")
	testkit.Must(t, err)
	m.intercept(everyOther(func(_ http.ResponseWriter, r *http.Request) bool {
		r.Header.Del("Range")
		return false
	}))
	b := make([]byte, 3)
	if _, err := r.ReadAt(b, 4); string(b) != "456" || err != nil {
		t.Errorf("from a server that ignored the range once, read %q, %v", b, err)
	}

	m.intercept(func(w http.ResponseWriter, _ *http.Request) bool {
		return refuse(w, http.StatusForbidden, "AccessDenied")
	})
	if _, err := store.Exists("f"); !errors.Is(err, fs.ErrPermission) || m.intercept(nil) != "HEAD" {
		t.Errorf("a refusal gave %v, or was retried", err)
	}
}
