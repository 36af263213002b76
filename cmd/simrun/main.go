// Simrun runs a Kiln cluster in deterministic simulation, injects faults, and
// checks that no acknowledged write is lost. See docs/simrun.md.
package main

import (
	"errors"
	"fmt"
	"os"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln/internal/cli"
	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/internal/sweep"
)

// The exit statuses.
const (
	exitPass      = 0
	exitFail      = 1
	exitUsage     = 2
	exitNoVerdict = 3
)

// An exit ends the command with a status. Any other error is wrong usage.
type exit struct {
	status int
	cause  error // nil if the results have said it all
}

func (e exit) Error() string { return fmt.Sprint(e.cause) }

func main() {
	err := cli.Execute(rootCommand())
	e, ok := errors.AsType[exit](err)
	if !ok && err != nil {
		e = exit{exitUsage, err}
	}
	if e.cause != nil {
		fmt.Fprintln(os.Stderr, "simrun:", e.cause)
	}
	os.Exit(e.status)
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "simrun",
		Short: "Run a Kiln cluster in deterministic simulation, under faults",
		Long: "Simrun runs a Kiln cluster in deterministic simulation, injects faults, and checks what clients saw.\n\n" +
			"Exit status: 0 all passed; 1 a check failed; 2 wrong usage or a bad file; 3 no verdict.",
		Example: "  simrun list\n  simrun run crash-recovery --seeds 1-100",
		RunE: func(*cobra.Command, []string) error {
			return errors.New("name a command: list, run, replay, shrink or bugs (see simrun --help)")
		},
	}
	root.AddCommand(listCommand(), schemaCommand(), runCommand(), replayCommand(), shrinkCommand(), bugsCommand(), &cobra.Command{
		Use:    sweep.WorkerArg,
		Hidden: true,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return sweep.Work(cmd.Context(), os.Stdin, os.Stdout, os.Stderr)
		},
	})
	return root
}

func listCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "list",
		Short:   "List the built-in scenarios",
		Example: "  simrun list",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			out := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
			for _, name := range scenarios.Builtin() {
				s, err := scenarios.Load(name)
				if err != nil {
					return err
				}
				fmt.Fprintf(out, "%s\t%s\n", name, s.Description())
			}
			return out.Flush()
		},
	}
}

func schemaCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "schema",
		Short: "Print the JSON Schema of scenario files, for editors",
		Example: "  simrun schema > schema.json\n" +
			"  echo '# yaml-language-server: $schema=schema.json' >> my-scenario.yaml",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			schema, err := scenarios.Schema()
			if err == nil {
				_, err = cmd.OutOrStdout().Write(schema)
			}
			return err
		},
	}
}
