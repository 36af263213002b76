package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/spell"
	"github.com/kilnsim/kiln/internal/survey"
)

func drainCommand() *cobra.Command {
	var t target
	cmd := &cobra.Command{
		Use:   "drain NODE",
		Short: "Move every tablet off a tablet server",
		Long: "Drain returns once the server, given by name or address, has no tablets. It is given no more until it is\n" +
			"restarted, unless no other server can take them. A drain goes on if this command is stopped.",
		Example: "  kilnd drain tablet-2 --config cluster.yaml",
		Args:    arguments(1, 1),
	}
	t.add(cmd)
	cmd.RunE = t.run(cmd, 10*time.Minute, func(ctx context.Context, c *connection, args []string) error {
		looking, cancel := context.WithTimeout(ctx, surveyTimeout)
		defer cancel()
		found, err := survey.Take(looking, c.file, c.network)
		if err != nil {
			return err
		}
		server, err := toDrain(c, found, args[0])
		if err == nil {
			err = c.Drain(ctx, server.Address)
		}
		if err == nil {
			fmt.Fprintf(c.out, "%s has no tablets, and can be stopped\n", spell.Text(server.Label()))
		}
		return err
	})
	return cmd
}

// toDrain refuses a drain that could not end, since none can be called off.
func toDrain(c *connection, found *survey.Cluster, name string) (server survey.Node, _ error) {
	var heir, master bool
	for _, n := range found.Nodes {
		if n.Role == cluster.Tablet && name != "" && (n.Name == name || n.Address == name) {
			server = n
		} else {
			heir, master = heir || n.Role == cluster.Tablet && n.State == survey.Serving, master || n.State == survey.Active
		}
	}
	switch {
	case server.Address == "":
		_, err := c.file.Node(cluster.Tablet, cmp.Or(name, " "))
		return server, misuse{err}
	case server.State == survey.Down:
		return server, fmt.Errorf("%s is down: %s", name, server.Detail)
	case !master:
		return server, errors.New("no master is acting, so no tablet can be moved")
	case !heir:
		return server, fmt.Errorf("no other tablet server is in service to take the tablets of %s", name)
	}
	return server, nil
}
