package host_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/host"
)

// Two nodes on this machine settle a claim through the store that they share.
func ExampleNew() {
	dir, err := os.MkdirTemp("", "kiln-example-")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)

	var claim nodes.Actor = func(_ context.Context, env nodes.Env) error {
		winner, err := env.Store.PutOnce("winner", []byte(env.Name))
		fmt.Printf("%s sees %s\n", env.Name, winner)
		return err
	}
	for _, name := range []string{"a", "b"} {
		env, err := host.New(host.Config{Name: name, DiskDir: filepath.Join(dir, name), StoreDir: filepath.Join(dir, "store")})
		if err == nil {
			err = claim(context.Background(), env)
		}
		if err != nil {
			panic(err)
		}
	}
	// Output:
	// a sees a
	// b sees a
}
