package gateway

import (
	"strings"

	"github.com/kilnsim/kiln/table"
)

// afterInstance returns what follows "projects/P/instances/I" in a name.
func afterInstance(name string) (rest string, ok bool) {
	rest = name
	for _, collection := range [...]string{"projects/", "/instances/"} {
		if rest, ok = strings.CutPrefix(rest, collection); !ok {
			return "", false
		}
		id, _, _ := strings.Cut(rest, "/")
		rest = rest[len(id):]
	}
	return rest, true
}

func checkInstance(name string) error {
	if rest, ok := afterInstance(name); !ok || rest != "" {
		return invalid("the name %.200q is not projects/PROJECT/instances/INSTANCE", name)
	}
	return nil
}

// tableID returns Kiln's name for a table. No system table has a name that it accepts.
func tableID(name string) (string, error) {
	rest, _ := afterInstance(name)
	id, ok := strings.CutPrefix(rest, "/tables/")
	if !ok {
		return "", invalid("the name %.200q is not projects/PROJECT/instances/INSTANCE/tables/TABLE", name)
	} else if err := table.ValidateName(id); err != nil {
		return "", invalid("table: %v", err)
	}
	return id, nil
}
