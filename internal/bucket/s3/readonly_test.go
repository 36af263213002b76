package s3_test

import (
	"errors"
	"io/fs"
	"strings"
	"testing"

	"github.com/kilnsim/kiln/internal/bucket/s3"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
)

func TestAReadOnlyStoreSendsNoChange(t *testing.T) {
	m := newMock(t)
	if _, err := s3.OpenReadOnly(t.Context(), m.Config); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("where there is no store: %v", err)
	}
	store, err := s3.Open(t.Context(), m.Config)
	testkit.Must(t, err)
	_, err = store.PutOnce("a/file", []byte("data"))
	testkit.Must(t, err)

	m.intercept(nil)
	store, err = s3.OpenReadOnly(t.Context(), m.Config)
	testkit.Must(t, err)
	if data, err := nodes.ReadFile(store, "a/file"); err != nil || string(data) != "data" {
		t.Errorf("read %q, %v", data, err)
	}
	_, err = store.PutOnce("a/other", []byte("data"))
	for _, err := range []error{err, store.Remove("a/file")} {
		if !errors.Is(err, fs.ErrPermission) {
			t.Errorf("a change gave %v", err)
		}
	}
	for method := range strings.FieldsSeq(m.intercept(nil)) {
		if method != "GET" && method != "HEAD" {
			t.Errorf("it sent a %s", method)
		}
	}
}
