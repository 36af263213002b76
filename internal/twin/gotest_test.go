package twin

import (
	"reflect"
	"strings"
	"testing"
)

func TestFlagsThatChangeTheSourceAreKept(t *testing.T) {
	c := testCommand{dir: "/m"}
	c.readFlags(strings.Fields("go test -run overlay --overlay o.json -coverpkg=./... -modfile x.mod ./p -args -mod=theirs"))
	if want := (testCommand{dir: "/m", overlay: "/m/o.json", flags: []string{"-coverpkg=./...", "-modfile=x.mod"}}); !reflect.DeepEqual(c, want) {
		t.Errorf("got %+v", c)
	}
}
