package main

import (
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln/cluster"
	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/internal/daemon"
)

// defaultDir is where "kilnd dev" keeps its data, and other commands look for it.
const defaultDir = "kiln-data"

// serverFlags are those of every command that runs nodes.
type serverFlags struct {
	daemon.Options
	logFormat, logLevel string
}

func (s *serverFlags) add(cmd *cobra.Command, logLevel string) {
	f := cmd.Flags()
	f.BoolVar(&s.Insecure, "insecure", false, "allow addresses beyond loopback without TLS, so that anyone who reaches them has every right")
	f.StringVar(&s.logFormat, "log-format", "text", "text or json")
	f.StringVar(&s.logLevel, "log-level", logLevel, "debug, info, warn or error")
}

func (s *serverFlags) options(cmd *cobra.Command) (daemon.Options, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(s.logLevel)) != nil {
		return s.Options, fmt.Errorf("--log-level must be debug, info, warn or error, not %.80q", s.logLevel)
	} else if s.StopTimeout < 0 {
		return s.Options, errors.New("--stop-timeout is negative")
	}
	switch o := (&slog.HandlerOptions{Level: level}); s.logFormat {
	case "text":
		s.Log = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), o))
	case "json":
		s.Log = slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), o))
	default:
		return s.Options, fmt.Errorf("--log-format must be text or json, not %.80q", s.logFormat)
	}
	slog.SetDefault(s.Log)
	return s.Options, nil
}

// served gives the status of wrong usage to a server that was refused before it began.
func served(err error) error {
	if _, ok := errors.AsType[daemon.UsageError](err); ok {
		return err
	}
	return failed(err)
}

func devCommand() *cobra.Command {
	var flags serverFlags
	var dev daemon.Dev
	var settings string
	cmd := &cobra.Command{
		Use:   "dev",
		Short: "Run a whole durable cluster in one process",
		Example: "  kilnd dev --dir kiln-data --listen 127.0.0.1:8086\n" +
			"  BIGTABLE_EMULATOR_HOST=127.0.0.1:8086 ./your-program",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if dev.Options, err = flags.options(cmd); err == nil && settings != "" {
				dev.Settings, err = config.LoadSettings(settings)
			}
			if err != nil {
				return err
			}
			return served(dev.Run(cmd.Context(), func(f *config.File) {
				api, _ := f.Node(config.Gateway, "") // it has just one
				fmt.Fprintf(cmd.OutOrStdout(), "Kiln is ready, with its data in %s\nlock service: %s\n", f.Data, f.Cluster().LockAddresses()[0])
				if api.HTTP != "" {
					fmt.Fprintf(cmd.OutOrStdout(), "status page: http://%s/\n", api.HTTP)
				}
				fmt.Fprintf(cmd.OutOrStdout(), "export BIGTABLE_EMULATOR_HOST=%s\n", api.Address)
			}))
		},
	}
	flags.add(cmd, "warn")
	f := cmd.Flags()
	f.StringVar(&dev.Dir, "dir", defaultDir, "the directory of all its data, made if missing")
	f.StringVar(&dev.Listen, "listen", "127.0.0.1:8086", "the address of the Bigtable API; port 0 picks a free one")
	f.StringVar(&dev.Lock, "lock", "", "the address of the lock service, for Go's native client (default a free port)")
	f.StringVar(&dev.HTTP, "http", "", "the address of the status page, metrics and health checks (default none)")
	f.StringVar(&settings, "settings", "", "a YAML `file` of what a config has under \"settings\"")
	f.DurationVar(&flags.StopTimeout, "stop-timeout", 10*time.Second, "how long it may spend flushing before it stops")
	return cmd
}

var roleSummaries = map[cluster.Role]string{
	cluster.Lock:   "Run a replica of the lock service",
	cluster.Master: "Run a master, or a standby for it",
	cluster.Tablet: "Run a tablet server",
	config.Gateway: "Run a server of the Cloud Bigtable API",
}

func roleCommand(role cluster.Role) *cobra.Command {
	var flags serverFlags
	var path, name, user, listen string
	cmd := &cobra.Command{
		Use:     string(role) + " --config FILE [--name NAME]",
		Short:   roleSummaries[role],
		Example: fmt.Sprintf("  kilnd %s --config /etc/kiln/cluster.yaml --name %[1]s-1", role),
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			options, err := flags.options(cmd)
			if err != nil {
				return err
			}
			file, err := config.Load(path)
			if err != nil {
				return err
			} else if user != "" {
				return served(daemon.Sidecar(cmd.Context(), file, user, listen, options))
			}
			node, err := file.Node(role, name)
			if err != nil {
				return fmt.Errorf("%s: %w", path, err)
			}
			return served(daemon.Run(cmd.Context(), file, node, options))
		},
	}
	flags.add(cmd, "info")
	f := cmd.Flags()
	f.StringVar(&path, "config", "", "the cluster's YAML `file`")
	f.StringVar(&name, "name", "", "which node of the config this is, if several have the role")
	cobra.CheckErr(cmd.MarkFlagRequired("config"))
	switch role {
	case cluster.Tablet:
		f.DurationVar(&flags.StopTimeout, "stop-timeout", time.Minute, "how long it may spend handing its tablets over before it stops")
	case config.Gateway:
		f.StringVar(&user, "user", "", "be no node, but take plain connections at --listen and act for this user, with that certificate")
		f.StringVar(&listen, "listen", "", "the address for --user")
		cmd.MarkFlagsRequiredTogether("user", "listen")
		cmd.MarkFlagsMutuallyExclusive("user", "name")
	default:
	}
	return cmd
}
