package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/bucket/s3"
	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/internal/daemon"
	"github.com/kilnsim/kiln/internal/inspect"
	"github.com/kilnsim/kiln/internal/spell"
)

type inspectFlags struct {
	config, dir       string
	dump, all, asJSON bool
}

func inspectCommand() *cobra.Command {
	var flags inspectFlags
	cmd := &cobra.Command{
		Use:   "inspect [PATH]...",
		Short: "Verify and dump logs and SSTables, with no cluster running",
		Long: "Inspect checks every byte of the files and directories named, and changes nothing. With no PATH, or with --dir or\n" +
			"--config, it checks a whole cluster: it also follows a lock replica's directory to METADATA, to find whether the\n" +
			"store has every file that a tablet needs. It exits with 1 if anything is damaged, missing or in doubt.",
		Example: "  kilnd inspect --dir kiln-data\n  kilnd inspect --config cluster.yaml /backup/lock-1\n" +
			"  kilnd inspect --dump kiln-data/store/logs/7/000001.log",
		RunE: func(cmd *cobra.Command, paths []string) error {
			if flags.config == "" && (len(paths) == 0 || cmd.Flags().Changed("dir")) {
				return flags.run(cmd, append(paths, flags.dir), true)
			}
			return flags.run(cmd, paths, flags.config != "")
		},
	}
	f := cmd.Flags()
	f.StringVar(&flags.config, "config", "", "the YAML `file` of a cluster: its store, and the lock replicas' directories on this machine")
	f.StringVar(&flags.dir, "dir", defaultDir, "the directory of a kilnd dev")
	f.BoolVar(&flags.dump, "dump", false, "print every entry of every file")
	f.BoolVar(&flags.all, "all", false, "list the files that are sound too")
	f.BoolVar(&flags.asJSON, "json", false, "print a JSON object for each entry and file, and last one for them all")
	cmd.MarkFlagsMutuallyExclusive("config", "dir")
	return cmd
}

// addCluster adds a config's store if it is a bucket, and returns the directories that it has here.
func addCluster(ctx context.Context, in *inspect.Inspection, path string) (dirs []string, _ error) {
	f, err := config.Load(path)
	if err != nil {
		return nil, err
	}
	for _, n := range f.Nodes {
		if _, err := os.Stat(filepath.Join(f.Data, n.Name)); n.Role == cluster.Lock && !errors.Is(err, os.ErrNotExist) {
			dirs = append(dirs, filepath.Join(f.Data, n.Name))
		}
	}
	if f.Store.Dir != "" {
		return append(dirs, f.Store.Dir), nil
	}
	store, err := s3.OpenReadOnly(ctx, daemon.BucketOf(f.Store))
	if err == nil {
		in.AddStore(store)
	}
	return dirs, failed(err)
}

// run holds a whole cluster to more than it does some files: nothing may be left unchecked.
func (flags *inspectFlags) run(cmd *cobra.Command, paths []string, whole bool) error {
	out := bufio.NewWriter(cmd.OutOrStdout())
	var firstAlarm string
	in := &inspect.Inspection{OnFile: func(f inspect.File) {
		if firstAlarm == "" && f.Verdict.Alarming() {
			firstAlarm = describeFile(f)
		}
		flags.printFile(out, f)
		_ = out.Flush() // an error stays, for the last flush
	}}
	if flags.dump {
		in.OnEntry = func(e inspect.Entry) { flags.printEntry(out, e) }
	}
	if flags.config != "" {
		dirs, err := addCluster(cmd.Context(), in, flags.config)
		if err != nil {
			return err
		}
		paths = append(paths, dirs...)
	}
	for _, path := range paths {
		if err := in.AddPath(path); err != nil {
			return failed(err)
		} else if daemon.Claimed(path) && isDir(path) {
			fmt.Fprintf(cmd.ErrOrStderr(), "kilnd: %s is in use, so files that change meanwhile may be reported as missing or damaged\n", spell.Text(path))
		}
	}
	summary, err := in.Run(cmd.Context())
	if err != nil {
		return failed(err)
	}
	sound := summary.Sound() && (summary.Traced || !whole)
	flags.printSummary(out, summary, sound)
	switch err := out.Flush(); {
	case err != nil || sound:
		return failed(err)
	case firstAlarm != "":
		return failed(errors.New(firstAlarm))
	case summary.Files[inspect.OK]+summary.Files[inspect.Torn] == 0:
		return failed(errors.New("found none of Kiln's files"))
	}
	return failed(errors.New("cannot tell whether files are missing: " + summary.Untraced))
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}
