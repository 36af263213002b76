package client_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/nodes/host"
	"github.com/kilnsim/kiln/table"
)

// This needs a running cluster. The example of package cluster brings its own.
func Example() {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	c := client.New(client.Config{Network: host.Network(), Lock: []string{"127.0.0.1:7000"}})
	defer c.Close()
	web := c.Table("web")

	switch visits, err := web.Increment(ctx, "com.example", "stats", "visits", 1); {
	case errors.Is(err, client.ErrOutcomeUnknown):
		fmt.Println("this visit may or may not have been counted")
	case err != nil:
		fmt.Println("this visit was not counted:", err)
	default:
		fmt.Println("visit number", visits)
	}

	for row, err := range web.Scan(ctx, table.Range{Start: "com.", End: "com/"}, client.MaxVersions(1)) {
		if err != nil {
			fmt.Println(err)
			break
		}
		fmt.Println(row.Key, len(row.Cells))
	}
}

// A split reaches a worker unchanged, though its keys are not text.
func ExampleSplit() {
	message, err := json.Marshal(client.Split{Start: []byte("a"), End: []byte("a\xff")})
	if err != nil {
		panic(err)
	}
	var split client.Split
	if err := json.Unmarshal(message, &split); err != nil {
		panic(err)
	}
	fmt.Printf("%q to %q\n", split.Range().Start, split.Range().End)
	// Output: "a" to "a\xff"
}
