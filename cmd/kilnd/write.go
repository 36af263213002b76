package main

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln/internal/spell"
	"github.com/kilnsim/kiln/table"
)

// parseBytes reads an argument that may have escapes.
func parseBytes(what, typed string) (string, error) {
	parsed, err := spell.Parse(typed)
	if err != nil {
		return "", misuse{fmt.Errorf("%s: %w", what, err)}
	}
	return parsed, nil
}

// A column is what FAMILY:QUALIFIER names, or all that FAMILY does.
type column struct {
	family, qualifier string
	whole             bool
}

func parseColumn(typed string) (c column, err error) {
	family, qualifier, found := strings.Cut(typed, ":")
	if err := table.ValidateName(family); err != nil {
		return c, misuse{fmt.Errorf("%.80q does not begin with a family: %w", typed, err)}
	}
	qualifier, err = parseBytes("the qualifier", qualifier)
	return column{family, qualifier, !found}, err
}

func parseCell(typed string, at table.Timestamp) (table.Mutation, error) {
	name, value, found := strings.Cut(typed, "=")
	if !found || !strings.Contains(name, ":") {
		return table.Mutation{}, misuse{fmt.Errorf("%.80q is not FAMILY:QUALIFIER=VALUE", typed)}
	}
	c, err := parseColumn(name)
	if err == nil {
		value, err = parseBytes("the value", value)
	}
	return table.SetAt(c.family, c.qualifier, at, []byte(value)), err
}

func parseTimestamp(typed string) (table.Timestamp, error) {
	micros, err := strconv.ParseInt(typed, 10, 64)
	if at, timeErr := time.Parse(time.RFC3339, typed); timeErr == nil {
		micros, err = at.UnixMicro(), nil
	}
	if err != nil || micros < 0 {
		return 0, misuse{fmt.Errorf("--timestamp must be microseconds since 1970, or a later time such as 2026-01-31T12:00:00Z, not %.80q", typed)}
	}
	return table.Timestamp(micros), nil
}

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
