package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/spell"
	"github.com/kilnsim/kiln/table"
)

// A description is what "table describe --json" prints. Its text is all spelled.
type description struct {
	Name      string              `json:"name"`
	Protected bool                `json:"protected"`
	Families  []familyDescription `json:"families"`
	Tablets   []tabletDescription `json:"tablets"`
}

type familyDescription struct {
	Name      string   `json:"name"`
	Group     string   `json:"group"`
	Discards  string   `json:"discards"`
	Aggregate string   `json:"aggregate,omitempty"`
	Readers   []string `json:"readers"`
	Writers   []string `json:"writers"`
	Admins    []string `json:"admins"`
}

type tabletDescription struct {
	Start  string `json:"start"`
	End    string `json:"end"`
	Server string `json:"server"`
}

func describeCommand(t *target) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "describe TABLE",
		Short:   "Show a table's families, their access lists, and its tablets",
		Example: "  kilnd table describe people",
		Args:    arguments(1, 1),
	}
	cmd.RunE = t.run(cmd, rowTimeout, func(ctx context.Context, c *connection, args []string) error {
		schema, err := c.Table(args[0]).Schema(ctx)
		if err != nil {
			return err
		}
		tablets, err := c.Table(args[0]).Tablets(ctx)
		if err != nil {
			return err
		} else if asJSON {
			return printJSON(c.out, describe(args[0], schema, tablets))
		}
		return printDescription(c.out, schema, tablets)
	})
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	return cmd
}

func describe(name string, schema table.Schema, tablets []client.Tablet) description {
	d := description{Name: name, Protected: schema.Protected, Families: []familyDescription{}}
	for _, f := range schema.Families {
		d.Families = append(d.Families, describeFamily(f))
	}
	for _, t := range tablets {
		d.Tablets = append(d.Tablets, tabletDescription{spell.Bytes(t.Rows.Start), spell.Bytes(t.Rows.End), spell.Text(t.Server)})
	}
	return d
}

func describeFamily(f table.Family) familyDescription {
	spelled := func(users []string) []string {
		all := []string{}
		for _, user := range users {
			all = append(all, spell.Text(user))
		}
		return all
	}
	return familyDescription{
		Name: f.Name, Group: cmp.Or(f.Group, table.DefaultGroup), Discards: discards(f.Retention), Aggregate: string(f.Aggregate),
		Readers: spelled(f.Access.Readers), Writers: spelled(f.Access.Writers), Admins: spelled(f.Access.Admins),
	}
}

// discards puts a rule in words.
func discards(r table.Retention) string {
	join := func(rules []table.Retention, word string) string {
		var parts []string
		for _, rule := range rules {
			part := discards(rule)
			if len(rule.Union)+len(rule.Intersection) > 1 {
				part = "(" + part + ")"
			}
			parts = append(parts, part)
		}
		return strings.Join(parts, word)
	}
	switch {
	case r.MaxVersions > 0:
		return fmt.Sprint("versions > ", r.MaxVersions)
	case r.MaxAge > 0:
		return fmt.Sprint("age > ", r.MaxAge)
	case len(r.Intersection) > 0:
		return join(r.Intersection, " and ")
	}
	return cmp.Or(join(r.Union, " or "), "nothing")
}

func printDescription(out io.Writer, schema table.Schema, tablets []client.Tablet) error {
	rows := [][]string{{"FAMILY", "GROUP", "DISCARDS", "READERS", "WRITERS", "ADMINS"}}
	for _, family := range schema.Families {
		f, nobody := describeFamily(family), "-"
		if len(f.Admins) == 0 {
			nobody = table.Everyone
		}
		if f.Aggregate != "" {
			f.Name += " (" + f.Aggregate + ")"
		}
		list := func(users []string) string { return cmp.Or(strings.Join(users, ","), nobody) }
		rows = append(rows, []string{f.Name, f.Group, f.Discards, list(f.Readers), list(f.Writers), list(f.Admins)})
	}
	rows = append(rows, nil, []string{"TABLET FROM", "UP TO", "SERVER"})
	for _, t := range tablets {
		start, end := spell.Range(t.Rows.Start, t.Rows.End, shownKey)
		rows = append(rows, []string{start, end, cmp.Or(t.Server, "-")})
	}
	if schema.Protected {
		rows = append(rows, nil, []string{"The table is protected against deletion."})
	}
	if schema.Backups != (table.BackupPolicy{}) {
		rows = append(rows, nil, []string{describePolicy(schema.Backups)})
	}
	return printColumns(out, rows)
}
