package s3_test

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/kilnsim/kiln/internal/bucket/s3"
	"github.com/kilnsim/kiln/internal/storetest"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
)

// onServer returns a new place in the real bucket that the environment names.
func onServer(tb testing.TB) s3.Config {
	tb.Helper()
	endpoint := os.Getenv("KILN_TEST_S3")
	if endpoint == "" {
		tb.Skip("needs an S3 server: run it under scripts/seaweed.sh")
	}
	return s3.Config{Endpoint: endpoint, Bucket: cmp.Or(os.Getenv("KILN_TEST_S3_BUCKET"), "kiln-test"), Prefix: "test/" + rand.Text()}
}

func TestServerKeepsTheContract(t *testing.T) {
	for name, clause := range storetest.Contract {
		t.Run(name, func(t *testing.T) { clause(t, open(t, onServer(t))) })
	}
}

func TestServerRefusals(t *testing.T) {
	c := onServer(t)
	missing := c
	missing.Bucket = "kiln-no-such-bucket"
	wantRefusal(t, missing, "NoSuchBucket")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "hunter2")
	wantRefusal(t, c, "SignatureDoesNotMatch")
}

// These files take several pages to list, several requests to delete, and several parts at one sync.
func TestServerHoldsLongAndLargeFiles(t *testing.T) {
	store := open(t, onServer(t))
	var records []string
	for i := range 2100 {
		records = append(records, fmt.Sprintln(i))
	}
	large := make([]byte, 20<<20)
	rand.Read(large)
	testkit.Must(t, errors.Join(storetest.Write(store, "d/1", records...), storetest.Write(store, "d/2", string(large))))
	for name, want := range map[string][]byte{"d/1": []byte(strings.Join(records, "")), "d/2": large} {
		if got, err := nodes.ReadFile(store, name); !bytes.Equal(got, want) || err != nil {
			t.Errorf("%s has %d bytes, %v; want %d", name, len(got), err, len(want))
		}
	}
	for _, want := range [][]string{{"1", "2"}, {"2"}, nil} {
		if names, err := store.List("d"); !slices.Equal(names, want) || err != nil {
			t.Fatalf("listed %q, %v; want %q", names, err, want)
		} else if len(want) > 0 {
			testkit.Must(t, store.Remove("d/"+want[0]))
		}
	}
}

// BenchmarkServerLogSync is what the commit log does for each batch.
func BenchmarkServerLogSync(b *testing.B) {
	store := open(b, onServer(b))
	testkit.Must(b, storetest.Write(store, "LIVE", ""))
	w, err := store.Create("log")
	testkit.Must(b, err)
	for batch := make([]byte, 1000); b.Loop(); {
		_, err := w.Write(batch)
		testkit.Must(b, cmp.Or(err, w.Sync()))
		_, err = store.Exists("LIVE")
		testkit.Must(b, err)
	}
}

// BenchmarkServerLogRead opens and reads a full log file.
func BenchmarkServerLogRead(b *testing.B) {
	store := open(b, onServer(b))
	testkit.Must(b, storetest.Write(store, "log", slices.Repeat([]string{strings.Repeat("x", 1000)}, 2000)...))
	for b.Loop() {
		_, err := nodes.ReadFile(store, "log")
		testkit.Must(b, err)
	}
}
