package gateway

import (
	"path"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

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

// instanceOf returns the "projects/P/instances/I" that a valid name begins with.
func instanceOf(name string) string {
	rest, _ := afterInstance(name)
	return strings.TrimSuffix(name, rest)
}

// checkNewID checks the id of a table or a backup that is to be made.
func checkNewID(what, id string) error {
	if len(id) > maxIDSize {
		return invalid("a %s id of %d characters is over the limit of %d", what, len(id), maxIDSize)
	} else if err := table.ValidateName(id); err != nil {
		return invalid("%s: %v", what, err)
	}
	return nil
}

// instanceOfCluster checks the name of a cluster. Every instance has just the one.
func instanceOfCluster(name string) (string, error) {
	rest, _ := afterInstance(name)
	id, ok := strings.CutPrefix(rest, "/clusters/")
	if !ok || id == "" || id == "-" || strings.Contains(id, "/") {
		return "", invalid("the name %.200q is not projects/PROJECT/instances/INSTANCE/clusters/CLUSTER", name)
	} else if id != clusterID {
		return "", status.Errorf(codes.NotFound, "there is no cluster %.80q; the only one is %q", id, clusterID)
	}
	return instanceOf(name), nil
}

func backupName(instance, id string) string {
	return instance + "/clusters/" + clusterID + "/backups/" + id
}

// parseBackupName is the inverse of backupName.
func parseBackupName(name string) (instance, id string, err error) {
	dir, id := path.Split(name)
	cluster, ok := strings.CutSuffix(dir, "/backups/")
	if !ok {
		return "", "", invalid("the name %.200q is not projects/PROJECT/instances/INSTANCE/clusters/CLUSTER/backups/BACKUP", name)
	} else if err := table.ValidateName(id); err != nil {
		return "", "", invalid("backup: %v", err)
	}
	instance, err = instanceOfCluster(cluster)
	return instance, id, err
}
