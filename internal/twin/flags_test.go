package twin

import (
	"runtime/debug"
	"strings"
	"testing"
)

func TestBuildFlags(t *testing.T) {
	for _, c := range []struct {
		settings string
		stock    bool
		want     string
	}{
		{"GOOS=linux", false, "-ldflags=-w -gcflags=all=-dwarf=false -tags=kilnsim"},
		{"-race=true -ldflags=-X=a.b=c -tags=x,y", false, "-ldflags=-w -race=true -ldflags=-X=a.b=c -gcflags=all=-dwarf=false -tags=kilnsim,x,y"},
		{"-gcflags=all=-N", false, "-gcflags=all=-N -tags=kilnsim"},
		{"-gcflags=all=-dwarf=false -tags=kilnsim,x", true, "-ldflags=-w -tags=x"},
	} {
		var settings []debug.BuildSetting
		for setting := range strings.FieldsSeq(c.settings) {
			key, value, _ := strings.Cut(setting, "=")
			settings = append(settings, debug.BuildSetting{Key: key, Value: value})
		}
		if got := strings.Join(buildFlags(settings, c.stock), " "); got != c.want {
			t.Errorf("%s: got %s, want %s", c.settings, got, c.want)
		}
	}
}
