package lock

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/hashicorp/go-hclog"
)

func TestRaftLoggerExpandsFormats(t *testing.T) {
	var out strings.Builder
	raftLogger(slog.New(slog.NewTextHandler(&out, nil))).Warn("configuration", "servers", hclog.Fmt("%+v", struct{ ID string }{"a"}))
	if want := `level=WARN msg="raft: configuration" servers={ID:a}` + "\n"; !strings.HasSuffix(out.String(), want) {
		t.Errorf("logged %q, want it to end in %q", out.String(), want)
	}
}
