package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln/internal/certs"
	"github.com/kilnsim/kiln/internal/config"
)

// operator is the certificate that commands use unless told another. It has a node's rights.
const operator = "operator"

func certsCommand() *cobra.Command {
	var path string
	var users []string
	cmd := &cobra.Command{
		Use:   "certs --config FILE [--user NAME]...",
		Short: "Make certificates for a test cluster",
		Long: "Certs writes to the config's certs directory an authority, a certificate for each node, one for \"" + operator + "\"\n" +
			"with a node's rights, and one for each user. It makes only those that are missing.",
		Example: "  kilnd certs --config cluster.yaml --user alice --user bob",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			f, err := config.Load(path)
			if err != nil {
				return err
			} else if f.Certs == "" {
				return fmt.Errorf("%s names no directory for certificates; add a line such as \"certs: certs\"", path)
			}
			var holders []certs.Holder
			for _, n := range f.Nodes {
				holders = append(holders, certs.Holder{Name: n.Name, Node: true, Hosts: n.Hosts()})
			}
			holders = append(holders, certs.Holder{Name: operator, Node: true})
			for _, name := range users {
				holders = append(holders, certs.Holder{Name: name})
			}
			made, err := certs.Make(f.Certs, holders...)
			for _, name := range made {
				fmt.Fprintf(cmd.OutOrStdout(), "made %s.crt and %[1]s.key\n", name)
			}
			if err == nil {
				fmt.Fprintf(cmd.OutOrStdout(), "%s has every certificate. Give each machine ca.crt and its own pairs only.\n", f.Certs)
			}
			return failed(err)
		},
	}
	cmd.Flags().StringVar(&path, "config", "", "the cluster's YAML `file`")
	cmd.Flags().StringArrayVar(&users, "user", nil, "a client to make one for; may be repeated")
	cobra.CheckErr(cmd.MarkFlagRequired("config"))
	return cmd
}
