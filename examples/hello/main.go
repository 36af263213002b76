// Hello counts its own runs in a table, through the native client.
//
//	kilnd dev --lock 127.0.0.1:7000 &
//	go run ./examples/hello 127.0.0.1:7000
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/nodes/host"
	"github.com/kilnsim/kiln/table"
)

func main() {
	if len(os.Args) < 2 {
		log.Fatal("usage: hello LOCK-ADDRESS...")
	}
	if err := greet(os.Args[1:]); err != nil {
		log.Fatal(err)
	}
}

func greet(lock []string) error {
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	c := client.New(client.Config{Network: host.Network(), Lock: lock})
	defer c.Close()

	err := c.CreateTable(ctx, "hello", table.Schema{Families: []table.Family{{Name: "f"}}})
	if err != nil && !errors.Is(err, client.ErrExists) {
		return err
	}
	hello := c.Table("hello")
	n, err := hello.Increment(ctx, "count", "f", "runs", 1)
	if err != nil {
		return err
	}
	if err := hello.Apply(ctx, fmt.Sprintf("run-%04d", n), table.Set("f", "greeting", []byte("hello"))); err != nil {
		return err
	}
	for row, err := range hello.Scan(ctx, table.WithPrefix("run-")) {
		if err != nil {
			return err
		}
		fmt.Printf("%s: %s\n", row.Key, row.Cells[0].Value)
	}
	return nil
}
