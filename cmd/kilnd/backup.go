package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/spell"
	"github.com/kilnsim/kiln/table"
)

// backupTimeout allows for the flush of every tablet of a table.
const backupTimeout = 10 * time.Minute

func backupCommand() *cobra.Command {
	t := new(target)
	cmd := &cobra.Command{
		Use:   "backup COMMAND",
		Short: "Take, restore and delete backups of tables",
		Long: "A backup shares its table's files in the store, so it is quick to take and to restore, and it guards against mistakes.\n" +
			"To guard against the loss of the store, see kilnd export.",
		Example: "  kilnd backup create people monday --keep 168h\n  kilnd backup list\n  kilnd backup restore monday people-again",
		RunE:    needsSubcommand,
	}
	t.add(cmd)
	cmd.AddCommand(backupCreateCommand(t), backupListCommand(t), backupKeepCommand(t), backupRestoreCommand(t), backupDeleteCommand(t), backupPolicyCommand(t))
	return cmd
}

// parseKeep returns when a backup that is to be kept for so long expires.
func parseKeep(typed string) (time.Time, error) {
	if typed == "forever" {
		return time.Time{}, nil
	}
	keep, err := time.ParseDuration(typed)
	if err != nil || keep <= 0 {
		return time.Time{}, misuse{fmt.Errorf("the time to keep a backup must be above 0, such as 168h, or forever; not %.80q", typed)}
	}
	return time.Now().Add(keep), nil
}

func backupCreateCommand(t *target) *cobra.Command {
	var keep string
	cmd := &cobra.Command{
		Use:     "create TABLE BACKUP",
		Short:   "Take a backup, while reads and writes go on",
		Long:    "The backup holds every write that was acknowledged before this command began.",
		Example: "  kilnd backup create people monday --keep 168h",
		Args:    arguments(2, 2),
	}
	cmd.RunE = t.run(cmd, backupTimeout, func(ctx context.Context, c *connection, args []string) error {
		expires, err := parseKeep(keep)
		if err != nil {
			return err
		}
		// The long timeout is for the work, and not for a cluster that is down.
		starting, cancel := context.WithTimeout(ctx, schemaTimeout)
		defer cancel()
		if _, err := c.Table(args[0]).StartBackup(starting, args[1], expires); starting.Err() != nil && ctx.Err() == nil {
			return fmt.Errorf("no master took the request within %v (see kilnd status): %v", schemaTimeout, err) //nolint:errorlint // it is not the command's timeout
		} else if err != nil {
			return err
		}
		b, err := c.AwaitBackup(ctx, args[1])
		if err != nil {
			return err
		}
		return printBackups(c.out, b)
	})
	cmd.Flags().StringVar(&keep, "keep", "forever", "the `duration` after which it is deleted, such as 168h")
	return cmd
}

// A backupDescription is what "backup list --json" prints of each. A time that it lacks is left out.
type backupDescription struct {
	Name      string `json:"name"`
	Table     string `json:"table"`
	State     string `json:"state"`
	Automated bool   `json:"automated"`
	Started   string `json:"started"`
	Ended     string `json:"ended,omitempty"`
	Expires   string `json:"expires,omitempty"`
	Bytes     int64  `json:"bytes"`
}

func formatTime(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}

func describeBackup(b client.Backup) backupDescription {
	d := backupDescription{
		Name: spell.Text(b.Name), Table: spell.Text(b.Table), State: "creating", Automated: b.Automated,
		Started: formatTime(b.Started), Ended: formatTime(b.Ended), Expires: formatTime(b.Expires), Bytes: b.Size,
	}
	if b.Ready {
		d.State = "ready"
	}
	return d
}

func printBackups(out io.Writer, backups ...client.Backup) error {
	rows := [][]string{{"BACKUP", "TABLE", "STATE", "STARTED", "EXPIRES", "SIZE"}}
	for _, b := range backups {
		d := describeBackup(b)
		rows = append(rows, []string{d.Name, d.Table, d.State, d.Started, cmp.Or(d.Expires, "never"), spell.Size(d.Bytes)})
	}
	return printColumns(out, rows)
}

func backupListCommand(t *target) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "list [TABLE]",
		Short:   "Show the backups, or those of one table, oldest first",
		Example: "  kilnd backup list\n  kilnd backup list people --json",
		Args:    arguments(0, 1),
	}
	cmd.RunE = t.run(cmd, rowTimeout, func(ctx context.Context, c *connection, args []string) error {
		backups, err := c.Backups(ctx)
		if err != nil {
			return err
		}
		backups = slices.DeleteFunc(backups, func(b client.Backup) bool { return len(args) > 0 && b.Table != args[0] })
		slices.SortStableFunc(backups, func(a, b client.Backup) int { return a.Started.Compare(b.Started) })
		if !asJSON {
			return printBackups(c.out, backups...)
		}
		described := []backupDescription{}
		for _, b := range backups {
			described = append(described, describeBackup(b))
		}
		return printJSON(c.out, described)
	})
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a JSON array")
	return cmd
}

func backupKeepCommand(t *target) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "keep BACKUP DURATION",
		Short:   "Change when a backup expires, counting from now",
		Example: "  kilnd backup keep monday 720h\n  kilnd backup keep monday forever",
		Args:    arguments(2, 2),
	}
	cmd.RunE = t.run(cmd, schemaTimeout, func(ctx context.Context, c *connection, args []string) error {
		expires, err := parseKeep(args[1])
		if err != nil {
			return err
		}
		b, err := c.SetBackupExpiry(ctx, args[0], expires)
		if err != nil {
			return err
		}
		return printBackups(c.out, b)
	})
	return cmd
}

func backupRestoreCommand(t *target) *cobra.Command {
	var keepRules bool
	cmd := &cobra.Command{
		Use:   "restore BACKUP TABLE",
		Short: "Make a new table from a backup",
		Long: "The table has the backup's families and access lists. It is not protected, and has no backup policy. Its families\n" +
			"keep every version, since a rule on age would discard the cells of an old backup at once.",
		Example: "  kilnd backup restore monday people-again",
		Args:    arguments(2, 2),
	}
	cmd.RunE = t.run(cmd, schemaTimeout, func(ctx context.Context, c *connection, args []string) error {
		return c.RestoreBackup(ctx, args[0], args[1], client.RestoreOptions{DropRetention: !keepRules})
	})
	cmd.Flags().BoolVar(&keepRules, "with-retention", false, "give the families their rules on which versions to discard")
	return cmd
}

func backupDeleteCommand(t *target) *cobra.Command {
	var sure bool
	cmd := &cobra.Command{
		Use:     "delete BACKUP --yes",
		Short:   "Delete a backup",
		Example: "  kilnd backup delete monday --yes",
		Args:    arguments(1, 1),
	}
	cmd.RunE = t.run(cmd, schemaTimeout, func(ctx context.Context, c *connection, args []string) error {
		if !sure {
			return misuse{fmt.Errorf("that would destroy the backup %.80q for good; give --yes to go on", args[0])}
		}
		return c.DeleteBackup(ctx, args[0])
	})
	cmd.Flags().BoolVar(&sure, "yes", false, "confirm it")
	return cmd
}

func describePolicy(p table.BackupPolicy) string {
	if p == (table.BackupPolicy{}) {
		return "The table has no automated backups."
	}
	return fmt.Sprintf("The table is backed up every %v, and each backup is kept for %v.", p.Every, p.Keep)
}

func backupPolicyCommand(t *target) *cobra.Command {
	var policy table.BackupPolicy
	var off bool
	cmd := &cobra.Command{
		Use:     "policy TABLE",
		Short:   "Show or set a table's automated backups",
		Example: "  kilnd backup policy people --every 24h --keep 168h\n  kilnd backup policy people --off",
		Args:    arguments(1, 1),
	}
	f := cmd.Flags()
	cmd.RunE = t.run(cmd, schemaTimeout, func(ctx context.Context, c *connection, args []string) (err error) {
		if f.Changed("every") && policy.Every <= 0 {
			return misuse{errors.New("--every must be above 0; to stop automated backups, give --off")}
		} else if off || f.Changed("every") {
			err = c.Table(args[0]).Alter(ctx, func(s *table.Schema) { s.Backups = policy })
		}
		if err != nil {
			return err
		}
		schema, err := c.Table(args[0]).Schema(ctx)
		if err == nil {
			_, err = fmt.Fprintln(c.out, describePolicy(schema.Backups))
		}
		return err
	})
	f.DurationVar(&policy.Every, "every", 0, "how often to take one")
	f.DurationVar(&policy.Keep, "keep", 0, "how long to keep each")
	f.BoolVar(&off, "off", false, "take no more; those that exist last until they expire")
	cmd.MarkFlagsRequiredTogether("every", "keep")
	cmd.MarkFlagsMutuallyExclusive("every", "off")
	return cmd
}
