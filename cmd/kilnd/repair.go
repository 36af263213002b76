package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/internal/daemon"
	"github.com/kilnsim/kiln/internal/repair"
	"github.com/kilnsim/kiln/internal/spell"
)

type repairFlags struct {
	config, dir   string
	apply, asJSON bool
}

func repairCommand() *cobra.Command {
	var flags repairFlags
	cmd := &cobra.Command{
		Use:   "repair [--apply]",
		Short: "Bring a stopped cluster back from damage, with all that can still be read",
		Long: "Repair verifies every file that the cluster needs, and says which tables and rows may have lost what. It changes\n" +
			"nothing without --apply, and then exits with 1 if there is damage. With --apply it sets damaged files aside, keeps\n" +
			"every record and block that can be read, and leaves a cluster that serves.\n\n" +
			"If you have a sound copy of a damaged file, put that back instead: then nothing is lost.",
		Example: "  kilnd repair --dir kiln-data\n  kilnd repair --config cluster.yaml --apply",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			work := func(c repair.Cluster) error { return flags.run(cmd.Context(), cmd.OutOrStdout(), c) }
			if flags.config == "" {
				return failed(daemon.WithStoppedDev(cmd.Context(), flags.dir, work))
			}
			file, err := config.Load(flags.config)
			if err != nil {
				return err
			}
			return failed(daemon.WithStoppedCluster(cmd.Context(), file, flags.apply, work))
		},
	}
	f := cmd.Flags()
	f.StringVar(&flags.config, "config", "", "the YAML `file` of a cluster; the directories of all its lock replicas must be on this machine")
	f.StringVar(&flags.dir, "dir", defaultDir, "the directory of a kilnd dev")
	f.BoolVar(&flags.apply, "apply", false, "carry the repair out")
	f.BoolVar(&flags.asJSON, "json", false, "print one JSON object")
	cmd.MarkFlagsMutuallyExclusive("config", "dir")
	return cmd
}

func (flags *repairFlags) run(ctx context.Context, out io.Writer, c repair.Cluster) error {
	plan, err := repair.Examine(ctx, c)
	if err != nil {
		return err
	}
	if !flags.asJSON {
		if _, err := fmt.Fprint(out, plan); err != nil {
			return err
		}
	}
	var setAside string
	if flags.apply {
		if setAside, err = plan.Apply(ctx); err != nil {
			return fmt.Errorf("%w; run the repair again before you start the cluster", err)
		}
	}
	if flags.asJSON {
		err = printJSON(out, repairAsJSON(plan, setAside))
	} else {
		_, err = fmt.Fprint(out, repairOutcome(plan, setAside))
	}
	if err == nil && plan.Needed() && !flags.apply {
		return errors.New("the cluster is damaged, and nothing was changed; put sound copies of the files back, or run this again with --apply")
	}
	return err
}

func repairOutcome(plan *repair.Plan, setAside string) (text string) {
	if !plan.Needed() {
		return "Nothing that the cluster needs is damaged.\n"
	} else if len(plan.Losses) == 0 {
		text = "Every acknowledged write can still be read.\n"
	}
	if setAside == "" {
		return text
	}
	return text + fmt.Sprintf("Repaired; the cluster can be started. The old files are in %s of the store, and in damaged of each lock replica's directory.\n", setAside)
}

type repairJSON struct {
	Damage   []damageJSON `json:"damage"`
	Losses   []lossJSON   `json:"losses"`
	Applied  bool         `json:"applied"`
	SetAside string       `json:"set_aside,omitempty"`
}

type damageJSON struct {
	Replica string `json:"replica,omitempty"`
	File    string `json:"file"`
	Offset  int64  `json:"offset"`
	Reason  string `json:"reason"`
}

type lossJSON struct {
	Table  string `json:"table,omitempty"`
	Backup string `json:"backup,omitempty"`
	Start  string `json:"start"`
	End    string `json:"end"`
	What   string `json:"what"`
}

func repairAsJSON(plan *repair.Plan, setAside string) repairJSON {
	all := repairJSON{Damage: []damageJSON{}, Losses: []lossJSON{}, Applied: setAside != "", SetAside: setAside}
	for _, d := range plan.Damage {
		all.Damage = append(all.Damage, damageJSON{d.Replica, spell.Bytes(d.File), d.Offset, spell.Text(d.Reason)})
	}
	for _, l := range plan.Losses {
		loss := lossJSON{Table: l.Table, Start: spell.Bytes(l.Rows.Start), End: spell.Bytes(l.Rows.End), What: spell.Text(l.What)}
		if l.Backup {
			loss.Table, loss.Backup = "", l.Table
		}
		all.Losses = append(all.Losses, loss)
	}
	return all
}
