package overlay

import (
	"strings"
	"testing"
	"testing/fstest"
)

func TestUnknownRuntimesAreRefused(t *testing.T) {
	changed := fstest.MapFS{"runtime/runtime2.go": {Data: []byte("package runtime")}}
	for version, want := range map[string]string{
		"go1.25.4": "not one that Kiln knows",
		"devel":    "not one that Kiln knows",
		"go1.26.8": "runtime/runtime2.go has",
	} {
		_, err := Patch(changed, version)
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "go1.26 and go1.27") {
			t.Errorf("%s: %v", version, err)
		}
	}
}
