// Growth shows how the storage engine's time and memory grow with its data. From the
// repository's root:
//
//	go run -C bench ./growth [-mb N] [load] [tenfold]
//
// It exits with 1 if a figure is past its bound.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
)

const mib = 1 << 20

var errMissed = errors.New("a figure is past its bound")

func main() {
	log.SetFlags(0)
	megabytes := flag.Int("mb", 5000, "how many millions of bytes to load")
	flag.Parse()
	parts := flag.Args()
	if len(parts) == 0 {
		parts = []string{"load", "tenfold"}
	}
	if *megabytes < 1 {
		log.Fatal("-mb must be at least 1")
	}
	for _, part := range parts {
		if part != "load" && part != "tenfold" {
			log.Fatalf("there is no part %q, only load and tenfold", part)
		}
	}
	if err := run(parts, *megabytes); err != nil {
		log.Fatal(err)
	}
}

func run(parts []string, megabytes int) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	var v verdicts
	for _, part := range parts {
		dir, err := os.MkdirTemp("", "kiln-growth-")
		if err != nil {
			return err
		}
		if part == "load" {
			err = load(ctx, dir, megabytes, &v)
		} else {
			err = tenfold(ctx, dir, &v)
		}
		if err := errors.Join(err, os.RemoveAll(dir)); err != nil {
			return fmt.Errorf("%s: %w", part, err)
		}
		fmt.Println()
	}
	if v.missed {
		return errMissed
	}
	return nil
}

type verdicts struct{ missed bool }

func (v *verdicts) of(within bool) string {
	if within {
		return "met"
	}
	v.missed = true
	return "missed"
}
