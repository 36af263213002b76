package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln/table"
)

func setCommand(t *target) *cobra.Command {
	var timestamp string
	cmd := &cobra.Command{
		Use:     "set TABLE ROW FAMILY:QUALIFIER=VALUE...",
		Short:   "Write cells of one row, atomically and durably",
		Long:    escapes,
		Example: "  kilnd table set people ada info:name='Ada Lovelace' info:born=1815\n" + `  kilnd table set people '\x00\xff' 'info:a\x3db=two\nlines'`,
		Args:    arguments(3, 2+table.MaxMutations),
	}
	cmd.RunE = t.run(cmd, rowTimeout, func(ctx context.Context, c *connection, args []string) error {
		row, err := parseBytes("the row key", args[1])
		at := table.ServerTime
		if err == nil && cmd.Flags().Changed("timestamp") {
			at, err = parseTimestamp(timestamp)
		}
		mutations := make([]table.Mutation, len(args[2:]))
		for i := 0; i < len(mutations) && err == nil; i++ {
			mutations[i], err = parseCell(args[2+i], at)
		}
		if err != nil {
			return err
		}
		return c.Table(args[0]).Apply(ctx, row, mutations...)
	})
	cmd.Flags().StringVar(&timestamp, "timestamp", "", "the cells' `time`: microseconds since 1970, or as 2026-01-31T12:00:00Z (default the server's)")
	return cmd
}

func deleteCommand(t *target) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "delete TABLE ROW [FAMILY[:QUALIFIER]]...",
		Short:   "Delete a row, or some of its families and columns",
		Long:    escapes,
		Example: "  kilnd table delete people ada info:born\n  kilnd table delete people ada",
		Args:    arguments(2, 2+table.MaxMutations),
	}
	cmd.RunE = t.run(cmd, rowTimeout, func(ctx context.Context, c *connection, args []string) error {
		row, err := parseBytes("the row key", args[1])
		if err != nil {
			return err
		}
		var mutations []table.Mutation
		for _, typed := range args[2:] {
			switch named, err := parseColumn(typed); {
			case err != nil:
				return err
			case named.whole:
				mutations = append(mutations, table.DeleteFamily(named.family))
			default:
				mutations = append(mutations, table.DeleteColumn(named.family, named.qualifier))
			}
		}
		if len(mutations) == 0 {
			mutations = append(mutations, table.DeleteRow())
		}
		return c.Table(args[0]).Apply(ctx, row, mutations...)
	})
	return cmd
}
