package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/spell"
	"github.com/kilnsim/kiln/internal/textfile"
	"github.com/kilnsim/kiln/table"
)

// How long a command waits unless it is told.
const (
	rowTimeout    = 15 * time.Second // over a lease, so it outlasts the death of a server
	schemaTimeout = 30 * time.Second
)

const escapes = `In keys, qualifiers and values, \xNN is any byte, and \\, \n, \r and \t are as in C. Put single quotes
around them for the shell. What is printed has the same form, so it can be typed back.`

func tableCommand() *cobra.Command {
	t := new(target)
	cmd := &cobra.Command{
		Use:   "table COMMAND",
		Short: "Make, change, read and write tables",
		Long:  "These commands work on the kilnd dev in --dir, or on the cluster of --config.\n\n" + escapes,
		Example: "  kilnd table create people info\n  kilnd table set people ada info:name='Ada Lovelace' info:born=1815\n" +
			"  kilnd table read people ada\n  kilnd table scan people --prefix a",
		RunE: needsSubcommand,
	}
	t.add(cmd)
	cmd.AddCommand(createCommand(t), listCommand(t), describeCommand(t), familyCommand(t), accessCommand(t), compactCommand(t), dropCommand(t),
		setCommand(t), deleteCommand(t), readCommand(t), scanCommand(t))
	return cmd
}

// needsSubcommand is what a command does that only holds others.
func needsSubcommand(cmd *cobra.Command, args []string) error {
	var names []string
	for _, sub := range cmd.Commands() {
		names = append(names, sub.Name())
	}
	if len(args) == 0 {
		return errors.New("name a command: " + strings.Join(names, ", "))
	}
	return fmt.Errorf("%s has no command %.80q; %s", cmd.Name(), args[0], textfile.Suggest(args[0], names))
}

// retentionFlags say which versions a family keeps.
type retentionFlags struct {
	versions int
	age      time.Duration
}

func (r *retentionFlags) add(cmd *cobra.Command) {
	cmd.Flags().IntVar(&r.versions, "max-versions", 0, "discard all but this many versions of each column; 0 for no limit")
	cmd.Flags().DurationVar(&r.age, "max-age", 0, "discard versions older than this, such as 720h; 0 for no limit")
}

func (r *retentionFlags) rule() table.Retention {
	if r.versions != 0 && r.age != 0 {
		return table.Retention{Union: []table.Retention{{MaxVersions: r.versions}, {MaxAge: r.age}}}
	}
	return table.Retention{MaxVersions: r.versions, MaxAge: r.age}
}

func createCommand(t *target) *cobra.Command {
	var retention retentionFlags
	var splits []string
	cmd := &cobra.Command{
		Use:     "create TABLE [FAMILY]...",
		Short:   "Make a table",
		Example: "  kilnd table create pages contents anchor --max-versions 3 --split g --split p",
		Args:    arguments(1, 1+table.MaxFamilies),
	}
	cmd.RunE = t.run(cmd, schemaTimeout, func(ctx context.Context, c *connection, args []string) (err error) {
		schema := table.Schema{Milliseconds: true} // as the Bigtable API makes them
		for _, name := range args[1:] {
			schema.Families = append(schema.Families, table.Family{Name: name, Retention: retention.rule()})
		}
		for i := range splits {
			if splits[i], err = parseBytes("--split", splits[i]); err != nil {
				return err
			}
		}
		slices.Sort(splits)
		return c.CreateTable(ctx, args[0], schema, slices.Compact(splits)...)
	})
	retention.add(cmd)
	cmd.Flags().StringArrayVar(&splits, "split", nil, "a row `key` at which a tablet begins; may be repeated")
	return cmd
}

func listCommand(t *target) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{Use: "list", Short: "Print the names of the tables", Example: "  kilnd table list", Args: arguments(0, 0)}
	cmd.RunE = t.run(cmd, rowTimeout, func(ctx context.Context, c *connection, _ []string) error {
		names, err := c.Tables(ctx)
		if err == nil && asJSON {
			return printJSON(c.out, append([]string{}, names...))
		}
		for i := 0; i < len(names) && err == nil; i++ {
			_, err = fmt.Fprintln(c.out, spell.Text(names[i]))
		}
		return err
	})
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a JSON array")
	return cmd
}

func familyCommand(t *target) *cobra.Command {
	var retention retentionFlags
	cmd := &cobra.Command{
		Use:   "family TABLE FAMILY",
		Short: "Add a family, or change which versions it keeps",
		Long:  "Family adds the family if the table lacks it. If either limit is given, the two replace the family's whole rule.",
		Example: "  kilnd table family pages language\n" +
			"  kilnd table family pages contents --max-versions 3 --max-age 720h",
		Args: arguments(2, 2),
	}
	cmd.RunE = t.run(cmd, schemaTimeout, func(ctx context.Context, c *connection, args []string) error {
		return c.Table(args[0]).Alter(ctx, func(s *table.Schema) {
			if f, err := familyOf(s, args[1]); err != nil {
				s.Families = append(s.Families, table.Family{Name: args[1], Retention: retention.rule()})
			} else if cmd.Flags().Changed("max-versions") || cmd.Flags().Changed("max-age") {
				f.Retention = retention.rule()
			}
		})
	})
	retention.add(cmd)
	return cmd
}

func familyOf(s *table.Schema, name string) (*table.Family, error) {
	if i := slices.IndexFunc(s.Families, func(f table.Family) bool { return f.Name == name }); i >= 0 {
		return &s.Families[i], nil
	}
	return nil, fmt.Errorf("family %.80q: %w", name, client.ErrNotFound)
}

func accessCommand(t *target) *cobra.Command {
	var given table.Access
	var open bool
	cmd := &cobra.Command{
		Use:   "access TABLE FAMILY",
		Short: "Set who may read, write and change a family",
		Long: "Access replaces the lists that are given, and keeps the others. A family with no lists is open to everyone.\n" +
			"Any other needs an admin, and only an admin can change it again. The name * stands for every user.",
		Example: "  kilnd table access pages contents --admins operator --writers crawler --readers '*'\n" +
			"  kilnd table access pages contents --writers ''\n  kilnd table access pages contents --open",
		Args: arguments(2, 2),
	}
	f := cmd.Flags()
	cmd.RunE = t.run(cmd, schemaTimeout, func(ctx context.Context, c *connection, args []string) error {
		return c.Table(args[0]).Revise(ctx, func(s *table.Schema) ([]string, error) {
			family, err := familyOf(s, args[1])
			if err != nil {
				return nil, err
			}
			replace := func(flag string, list *[]string, users []string) {
				if open || f.Changed(flag) {
					*list = users
				}
			}
			replace("readers", &family.Access.Readers, given.Readers)
			replace("writers", &family.Access.Writers, given.Writers)
			replace("admins", &family.Access.Admins, given.Admins)
			return nil, nil
		})
	})
	f.StringSliceVar(&given.Readers, "readers", nil, "the `users` who may read, with commas between")
	f.StringSliceVar(&given.Writers, "writers", nil, "the `users` who may write")
	f.StringSliceVar(&given.Admins, "admins", nil, "the `users` who may do both, and change or drop the family")
	f.BoolVar(&open, "open", false, "clear the lists, so that everyone has every right")
	cmd.MarkFlagsOneRequired("readers", "writers", "admins", "open")
	for _, list := range []string{"readers", "writers", "admins"} {
		cmd.MarkFlagsMutuallyExclusive("open", list)
	}
	return cmd
}

func compactCommand(t *target) *cobra.Command {
	var flush bool
	cmd := &cobra.Command{
		Use:     "compact TABLE",
		Example: "  kilnd table compact people",
		Short:   "Rewrite a table's files, without what has been deleted",
		Long:    "Compact returns once every tablet has had a major compaction. The old files go at the master's next collection.",
		Args:    arguments(1, 1),
	}
	cmd.RunE = t.run(cmd, time.Hour, func(ctx context.Context, c *connection, args []string) error {
		// The long timeout is for the work, and not for a cluster that is down.
		finding, cancel := context.WithTimeout(ctx, rowTimeout)
		defer cancel()
		if _, err := c.Table(args[0]).Tablets(finding); finding.Err() != nil && ctx.Err() == nil {
			return fmt.Errorf("the cluster did not answer within %v (see kilnd status)", rowTimeout)
		} else if err != nil {
			return err
		} else if flush {
			return c.Table(args[0]).Flush(ctx)
		}
		return c.Table(args[0]).Compact(ctx)
	})
	cmd.Flags().BoolVar(&flush, "flush", false, "only write the memtables to SSTables")
	return cmd
}

func dropCommand(t *target) *cobra.Command {
	var sure bool
	cmd := &cobra.Command{
		Use:     "drop TABLE [FAMILY] --yes",
		Short:   "Remove a table, or one of its families, with all the data",
		Example: "  kilnd table drop pages anchor --yes\n  kilnd table drop pages --yes",
		Args:    arguments(1, 2),
	}
	cmd.RunE = t.run(cmd, schemaTimeout, func(ctx context.Context, c *connection, args []string) error {
		switch {
		case !sure:
			return misuse{fmt.Errorf("that would destroy all the data of %.80q for good; give --yes to go on", args[len(args)-1])}
		case len(args) == 2:
			return c.Table(args[0]).DropFamily(ctx, args[1])
		}
		return c.Table(args[0]).Delete(ctx)
	})
	cmd.Flags().BoolVar(&sure, "yes", false, "confirm it")
	return cmd
}
