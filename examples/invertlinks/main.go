// Invertlinks is a batch job that turns a table of each page's links into a table of
// the links to each page.
//
//	pages:     row SOURCE, column link:TARGET, the link's text
//	backlinks: row TARGET, column from:SOURCE, the same text and timestamp
//
// Its arguments are the addresses of a cluster's lock replicas.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"

	"github.com/kilnsim/kiln/batch"
	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/nodes/host"
	"github.com/kilnsim/kiln/table"
)

func main() {
	if len(os.Args) < 2 {
		fmt.Fprintln(os.Stderr, "usage: invertlinks LOCK-ADDRESS...")
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	c := client.New(client.Config{Network: host.Network(), Lock: os.Args[1:]})
	err := invert(ctx, c)
	c.Close()
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "invertlinks:", err)
		os.Exit(1)
	}
}

func invert(ctx context.Context, c *client.Client) error {
	pages := c.Table("pages")
	splits, err := pages.Splits(ctx, table.Range{})
	if err != nil {
		return err
	}
	err = c.CreateTable(ctx, "backlinks", table.Schema{Families: []table.Family{{Name: "from"}}})
	if err != nil && !errors.Is(err, client.ErrExists) {
		return err
	}

	// A cell that keeps its link's timestamp is the same however often it is written.
	// So a write in doubt can be repeated, and so can the whole job.
	out := batch.NewWriter(ctx, c.Table("backlinks"), batch.WriterConfig{Repeatable: true})
	err = batch.Scan(ctx, pages, splits, 8, func(page table.Row) error {
		for _, link := range page.Cells {
			if err := out.Write(link.Qualifier, table.SetAt("from", page.Key, link.Timestamp, link.Value)); err != nil {
				return err
			}
		}
		return nil
	}, client.Where(table.FamilyMatches("link")), client.MaxVersions(1))
	return errors.Join(err, out.Close())
}
