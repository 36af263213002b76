// Kilnd runs Kiln's nodes on a real network, and looks after their tables. See docs/kilnd.md.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln/internal/config"
)

// The exit statuses.
const (
	exitOK    = 0
	exitFail  = 1
	exitUsage = 2
)

// A failure is an error of the work, which ends the command with exitFail. Any other is wrong usage.
type failure struct{ error }

// failed marks an error, if there is one, as a failure.
func failed(err error) error {
	if err == nil {
		return nil
	}
	return failure{err}
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills
	err := rootCommand().ExecuteContext(ctx)
	if err == nil {
		os.Exit(exitOK)
	}
	fmt.Fprintln(os.Stderr, "kilnd:", err)
	if _, ok := errors.AsType[failure](err); ok {
		os.Exit(exitFail)
	}
	os.Exit(exitUsage)
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "kilnd",
		Short: "Run a Kiln cluster, and look after it",
		Long: "Kilnd runs Kiln, a durable server of the Cloud Bigtable API. Start with: kilnd dev\n\n" +
			"Exit status: 0 success; 1 the work failed; 2 wrong usage or a bad file.",
		SilenceErrors: true,
		SilenceUsage:  true,
		RunE: func(*cobra.Command, []string) error {
			return errors.New("name a command, such as dev, status or table (see kilnd --help)")
		},
	}
	root.AddCommand(devCommand(), certsCommand())
	for _, role := range config.Roles {
		root.AddCommand(roleCommand(role))
	}
	return root
}
