package main

import (
	"cmp"
	"context"
	"errors"
	"io"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln/internal/daemon"
	"github.com/kilnsim/kiln/internal/spell"
	"github.com/kilnsim/kiln/internal/survey"
)

const surveyTimeout = 5 * time.Second

func statusCommand() *cobra.Command {
	var t target
	var asJSON bool
	var wait time.Duration
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show a cluster's nodes and tables, and whether it is healthy",
		Long: "Status asks every node how it is, and reads METADATA. It exits with 0 only if every node of the config\n" +
			"is ready or draining, a master is acting, every tablet is served, and no request has lately met damage.",
		Example: "  kilnd status\n  kilnd status --config cluster.yaml --wait 1m --json",
		Args:    cobra.NoArgs,
	}
	t.add(cmd)
	var giveUp time.Time
	cmd.PreRun = func(*cobra.Command, []string) {
		for giveUp = time.Now().Add(wait); t.config == "" && time.Now().Before(giveUp) && cmd.Context().Err() == nil; time.Sleep(50 * time.Millisecond) {
			if _, err := t.load(); err == nil && daemon.Claimed(t.dir) { // until then a kilnd dev may be starting
				break
			}
		}
	}
	cmd.RunE = t.run(cmd, surveyTimeout, func(ctx context.Context, c *connection, _ []string) error {
		found, err := survey.Take(ctx, c.file, c.network)
		for err == nil && !found.Healthy && time.Now().Before(giveUp) && cmd.Context().Err() == nil {
			time.Sleep(200 * time.Millisecond)
			again, cancel := context.WithTimeout(cmd.Context(), c.timeout)
			found, err = survey.Take(again, c.file, c.network)
			cancel()
		}
		if err != nil {
			return err
		}
		if asJSON {
			err = printJSON(c.out, found)
		} else {
			err = printStatus(c.out, found)
		}
		if err == nil && !found.Healthy {
			err = errors.New("the cluster is not healthy: " + found.Problems[0])
		}
		return err
	})
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	cmd.Flags().DurationVar(&wait, "wait", 0, "look again, for up to this long, until the cluster is healthy")
	return cmd
}

func printStatus(out io.Writer, c *survey.Cluster) error {
	rows := [][]string{{"NODE", "ROLE", "ADDRESS", "STATE"}}
	for _, n := range c.Nodes {
		rows = append(rows, []string{cmp.Or(n.Name, "-"), string(n.Role), n.Address, string(n.State), n.Note()})
	}
	if len(c.Tables) > 0 {
		rows = append(rows, nil, []string{"TABLE", "TABLETS", "SERVED", "SIZE"})
	}
	for _, t := range c.Tables {
		rows = append(rows, []string{t.Name, strconv.Itoa(t.Count), strconv.Itoa(t.Served), spell.Size(t.Bytes)})
	}
	if rows = append(rows, nil); c.Healthy {
		rows = append(rows, []string{"The cluster is healthy."})
	}
	for _, p := range c.Problems {
		rows = append(rows, []string{"Problem: " + p})
	}
	return printColumns(out, rows)
}
