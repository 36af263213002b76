package tablet_test

import (
	"context"
	"fmt"
	"time"

	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/tablet"
)

// A server checks its settings before it touches the network or the store. Package cluster
// makes the servers of a whole cluster, and its example runs one.
func ExampleServer() {
	actor := tablet.Server(tablet.Config{
		Address: "tablet-1:7000",
		Lock:    []string{"lock-1:7000", "lock-2:7000", "lock-3:7000"},
		Lease:   10 * time.Second,
		Storage: tablet.Storage{MaxFiles: 100},
	})
	fmt.Println(actor(context.Background(), nodes.Env{}))
	// Output: tablet server: group "default": a limit of 100 files is not 0 to 32
}

func ExampleStorage_WithDefaults() {
	s := tablet.Storage{BlockCache: 1 << 30}.WithDefaults()
	fmt.Println(s.BlockCache>>20, s.MemtableSize>>20, s.MajorInterval)
	// Output: 1024 32 24h0m0s
}
