// Kilnd runs Kiln's nodes on a real network, and looks after their tables. See docs/kilnd.md.
package main

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln/internal/cli"
	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/internal/spell"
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
	err := cli.Execute(rootCommand())
	if err == nil {
		os.Exit(exitOK)
	}
	fmt.Fprintln(os.Stderr, "kilnd:", printable(err))
	if _, ok := errors.AsType[failure](err); ok {
		os.Exit(exitFail)
	}
	os.Exit(exitUsage)
}

// printable keeps an error's lines, and lets no other control character through.
func printable(err error) string {
	lines := strings.Split(strings.TrimSpace(strings.ReplaceAll(err.Error(), "\n\t", "\n  ")), "\n")
	for i, line := range lines {
		lines[i] = spell.Text(line)
	}
	return strings.Join(lines, "\n")
}

// arguments is cobra.RangeArgs with an error that shows what is wanted.
func arguments(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most {
			return fmt.Errorf("got %s; usage: %s", spell.Count(len(args), "argument"), cmd.UseLine())
		}
		return nil
	}
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "kilnd",
		Short: "Run a Kiln cluster, and look after it",
		Long: "Kilnd runs Kiln, a durable server of the Cloud Bigtable API. Start with: kilnd dev\n\n" +
			"Exit status: 0 success; 1 the work failed; 2 wrong usage or a bad file.",
		Example: "  kilnd dev &\n  kilnd status --wait 10s\n  kilnd table create people info",
		RunE: func(*cobra.Command, []string) error {
			return errors.New("name a command, such as dev, status or table (see kilnd --help)")
		},
	}
	root.AddCommand(devCommand(), certsCommand(), statusCommand(), drainCommand(), tableCommand(), benchCommand(), inspectCommand(), repairCommand())
	root.AddCommand(backupCommand(), exportCommand(), importCommand())
	for _, role := range config.Roles {
		root.AddCommand(roleCommand(role))
	}
	return root
}
