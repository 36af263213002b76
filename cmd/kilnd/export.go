package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/bucket/s3"
	"github.com/kilnsim/kiln/internal/cli"
	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/internal/daemon"
	"github.com/kilnsim/kiln/internal/export"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/spell"
	"github.com/kilnsim/kiln/nodes"
)

const aboutPlaces = "A PLACE is a directory, or s3://BUCKET/PREFIX. Run this where the cluster's store can be reached, as the user\n" +
	"that the nodes run as. Under TLS it takes a node's certificate, such as the operator's."

// transferFlags are those that export and import share.
type transferFlags struct {
	target
	bucket   config.Store
	patience time.Duration
}

func (flags *transferFlags) add(cmd *cobra.Command) {
	flags.target.add(cmd)
	f := cmd.Flags()
	f.StringVar(&flags.bucket.Endpoint, "endpoint", "", "the `URL` of the server that has the bucket")
	f.StringVar(&flags.bucket.Region, "region", "", "the bucket's `region`")
	f.StringVar(&flags.bucket.Credentials, "credentials", "", "a `file` of the bucket's keys, in AWS's format (default: from the environment)")
	f.DurationVar(&flags.patience, "timeout", 2*time.Minute, "how long to wait for the cluster at any one step")
}

// place reads the name of a directory or a bucket.
func (flags *transferFlags) place(typed string) (config.Store, error) {
	path, isBucket := strings.CutPrefix(typed, "s3://")
	switch {
	case flags.patience <= 0:
		return config.Store{}, fmt.Errorf("--timeout must be above 0, not %v", flags.patience)
	case isBucket && flags.bucket.Endpoint == "":
		return config.Store{}, errors.New("a bucket needs --endpoint, such as https://s3.example.com")
	case isBucket:
		place := flags.bucket
		place.Bucket, place.Prefix, _ = strings.Cut(path, "/")
		return place, nil
	case typed == "" || strings.Contains(typed, "://"):
		return config.Store{}, fmt.Errorf("%.80q is neither a directory nor s3://BUCKET/PREFIX", typed)
	case flags.bucket != config.Store{}:
		return config.Store{}, errors.New("--endpoint, --region and --credentials are only for a place that begins with s3://")
	}
	return config.Store{Dir: typed}, nil
}

func openToRead(ctx context.Context, s config.Store) (nodes.Store, error) {
	if s.Dir == "" {
		return s3.OpenReadOnly(ctx, daemon.BucketOf(s))
	} else if _, err := os.Stat(s.Dir); err != nil {
		return nil, err
	}
	return daemon.OpenStore(ctx, s)
}

// onCluster connects, opens the cluster's store, and does some work with both.
func (flags *transferFlags) onCluster(cmd *cobra.Command, open func(context.Context, config.Store) (nodes.Store, error),
	work func(export.Cluster) error,
) error {
	c, err := flags.connect()
	if err != nil {
		return err
	}
	defer c.Close()
	store, err := open(cmd.Context(), c.file.Store)
	if err != nil {
		return failed(fmt.Errorf("the cluster's store: %w", err))
	}
	err = work(export.Cluster{
		Network: c.network, Lock: c.file.Cluster().LockAddresses(), Store: store, Patience: flags.patience, Report: showProgress(cmd.ErrOrStderr()),
	})
	switch {
	case errors.Is(err, client.ErrInvalid):
		return err
	case errors.Is(err, context.Canceled):
		err = errors.New("interrupted; run the same command again to go on")
	case errors.Is(err, context.DeadlineExceeded):
		err = fmt.Errorf("gave up after %v (see --timeout, and kilnd status); run the same command again to go on: %w", flags.patience, err)
	}
	return failed(err)
}

// showProgress redraws one line on a terminal. Elsewhere it adds a line every few seconds.
func showProgress(out io.Writer) func(export.Progress) {
	interval, redraws := 5*time.Second, cli.IsTerminal(out)
	if redraws {
		interval = 100 * time.Millisecond
	}
	var shown time.Time
	return func(p export.Progress) {
		last := p.Files == p.AllFiles
		if !last && time.Since(shown) < interval {
			return
		}
		shown = time.Now()
		line := fmt.Sprintf("%d of %s, %s of %s", p.Files, spell.Count(p.AllFiles, "file"), spell.Size(p.Bytes), spell.Size(p.AllBytes))
		if redraws {
			line = "\x1b[K" + line
		}
		if redraws && !last {
			fmt.Fprintf(out, "%s\r", line)
		} else {
			fmt.Fprintln(out, line)
		}
	}
}

func printExport(out io.Writer, done string, s export.Summary) error {
	_, err := fmt.Fprintf(out, "%s %s (%s, %s) as of %s: %s\n", done, spell.Count(len(s.Tables), "table"), spell.Count(s.Files, "file"),
		spell.Size(s.Bytes), formatTime(s.Started), spell.Text(cmp.Or(strings.Join(s.Tables, " "), "none")))
	return err
}

func exportCommand() *cobra.Command {
	var flags transferFlags
	cmd := &cobra.Command{
		Use:   "export PLACE [TABLE]...",
		Short: "Copy tables out of a running cluster",
		Long: "Export copies the tables that are named, or else all, with their schemas and access lists, to an empty place. The copy\n" +
			"holds every write that was acknowledged before it began. After an interruption, the same command finishes it.\n\n" + aboutPlaces,
		Example: "  kilnd export /mnt/safe/monday\n  kilnd export s3://safe/monday people --endpoint https://s3.example.com --config cluster.yaml",
		Args:    arguments(1, math.MaxInt),
		RunE: func(cmd *cobra.Command, args []string) error {
			place, err := flags.place(args[0])
			if err != nil {
				return err
			}
			return flags.onCluster(cmd, openToRead, func(c export.Cluster) error {
				var summary export.Summary
				to, err := daemon.OpenStore(cmd.Context(), place)
				if err == nil {
					summary, err = export.Export(cmd.Context(), c, to, args[1:])
				}
				if err != nil {
					return fmt.Errorf("exporting to %s: %w", args[0], err)
				}
				return printExport(cmd.OutOrStdout(), "exported", summary)
			})
		},
	}
	flags.add(cmd)
	return cmd
}

func importCommand() *cobra.Command {
	var flags transferFlags
	var check bool
	cmd := &cobra.Command{
		Use:   "import PLACE",
		Short: "Load an export into a running cluster",
		Long: "Import makes the export's tables in a cluster that has none of their names, such as a new one. It makes none until\n" +
			"every file has passed its checksum. After an interruption, the same command finishes it.\n\n" + aboutPlaces,
		Example: "  kilnd import /mnt/safe/monday\n  kilnd import /mnt/safe/monday --check",
		Args:    arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			place, err := flags.place(args[0])
			if err != nil {
				return err
			}
			from, err := openToRead(cmd.Context(), place)
			if err != nil {
				return failed(err)
			}
			if check {
				summary, err := export.Verify(cmd.Context(), from, showProgress(cmd.ErrOrStderr()))
				if err != nil {
					return failed(fmt.Errorf("checking %s: %w", args[0], err))
				}
				return failed(printExport(cmd.OutOrStdout(), "checked", summary))
			}
			return flags.onCluster(cmd, openAsOwner, func(c export.Cluster) error {
				summary, err := export.Import(cmd.Context(), from, c)
				if err != nil {
					return fmt.Errorf("importing from %s: %w", args[0], err)
				}
				return printExport(cmd.OutOrStdout(), "imported", summary)
			})
		},
	}
	flags.add(cmd)
	cmd.Flags().BoolVar(&check, "check", false, "only verify the export, with no cluster")
	return cmd
}

// openAsOwner refuses a directory whose files are another user's, since the nodes could neither
// read nor delete what this process wrote there.
func openAsOwner(ctx context.Context, s config.Store) (nodes.Store, error) {
	if s.Dir != "" {
		info, err := os.Stat(filepath.Join(s.Dir, metadata.IdentityDir))
		if err != nil {
			return nil, fmt.Errorf("is it mounted on this machine? %w", err)
		}
		if stat, ok := info.Sys().(*syscall.Stat_t); ok && int(stat.Uid) != os.Geteuid() {
			return nil, fmt.Errorf("the files in %s belong to user %d; run this as that user, or the nodes could not read what it writes", s.Dir, stat.Uid)
		}
	}
	return daemon.OpenStore(ctx, s)
}
