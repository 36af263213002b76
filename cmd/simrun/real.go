package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kilnsim/kiln"
	"github.com/kilnsim/kiln/internal/bugs"
	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/internal/sweep"
	"github.com/kilnsim/kiln/internal/twin"
)

const kilndPackage = "./cmd/kilnd"

// realFlags are those of a run against real processes.
type realFlags struct {
	on, tls           bool
	kilnd, s3, region string
}

func (f *realFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.BoolVar(&f.on, "real", false, "run in real time, against kilnd processes on loopback")
	flags.StringVar(&f.kilnd, "kilnd", "", "with --real, run the kilnd at `PATH` (default the one beside simrun or on PATH, or else built from source)")
	flags.BoolVar(&f.tls, "tls", false, "with --real, use mutual TLS between all the nodes")
	flags.StringVar(&f.s3, "s3", "", "with --real, keep the store under the `URL` https://HOST/BUCKET[/PREFIX], with keys from the environment")
	flags.StringVar(&f.region, "s3-region", "", "the `REGION` of --s3, if its host does not say")
}

// parseReal completes s if it is to be run against real processes.
func (f *runFlags) parseReal(cmd *cobra.Command, s *selection) (err error) {
	given := cmd.Flags().Changed
	for _, flag := range []string{"kilnd", "tls", "s3", "s3-region"} {
		if given(flag) && !f.real.on {
			return fmt.Errorf("--%s is only for --real", flag)
		}
	}
	switch {
	case !f.real.on:
		return nil
	case given("recheck"):
		return errors.New("--recheck is not for --real, since a real run does not repeat")
	case given("kilnd") && f.bug != "":
		return errors.New("--kilnd and --bug cannot be given together: a bug is planted by building kilnd")
	case given("s3-region") && !given("s3"):
		return errors.New("--s3-region is only for --s3")
	case !given("jobs"):
		f.jobs = 1 // runs that starve each other miss their deadlines
	}
	s.real = &sweep.Real{Dir: f.out, TLS: f.real.tls, Keep: f.report}
	if given("kilnd") {
		if f.real.kilnd, err = program(f.real.kilnd); err != nil {
			return fmt.Errorf("--kilnd: %w", err)
		}
	}
	if given("s3") {
		if s.real.Bucket, err = parseBucket(f.real.s3, f.real.region); err != nil {
			return err
		}
	}
	for _, scenario := range s.scenarios {
		if err := scenario.Trial(s.first, s.duration).ValidateReal(); err != nil {
			return err
		}
	}
	return nil
}

// parseBucket does not quote the URL, in case it has a password.
func parseBucket(text, region string) (*scenarios.Bucket, error) {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || strings.Trim(u.Path, "/") == "" || strings.ContainsAny(text, "@?#") {
		return nil, errors.New("--s3 must be https://HOST[:PORT]/BUCKET[/PREFIX], with no password or query")
	}
	if ip, _ := netip.ParseAddr(u.Hostname()); u.Scheme == "http" && !ip.IsLoopback() && u.Hostname() != "localhost" {
		return nil, errors.New("--s3 must be https, unless it is on loopback")
	}
	name, prefix, _ := strings.Cut(strings.Trim(u.Path, "/"), "/")
	return &scenarios.Bucket{Endpoint: u.Scheme + "://" + u.Host, Name: name, Prefix: prefix, Region: region}, nil
}

// program returns the absolute form of a path, if that can be run.
func program(path string) (string, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	return exec.LookPath(path)
}

// prepareReal returns the simrun that is to run the clients, and the kilnd. It finds or builds that unless it is given.
func prepareReal(ctx context.Context, given, bug string, stderr io.Writer) (_ sweep.Twin, kilnd string, _ error) {
	simrun, err := os.Executable()
	switch {
	case err != nil:
	case bug != "":
		planted, unknown := bugs.Find(bug)
		if unknown != nil {
			return "", "", unknown
		}
		if kilnd, err = planted.Program(ctx, kiln.Source(), kilndPackage, stderr); err == nil && !planted.OnlyInServers() {
			simrun, err = planted.Program(ctx, kiln.Source(), "./cmd/simrun", stderr)
		}
	case given != "":
		kilnd = given
	default:
		kilnd, err = findKilnd(ctx, simrun, stderr)
	}
	if err != nil {
		return "", "", exit{exitNoVerdict, err}
	}
	return sweep.Twin(simrun), kilnd, nil
}

func findKilnd(ctx context.Context, simrun string, stderr io.Writer) (string, error) {
	for _, candidate := range []string{filepath.Join(filepath.Dir(simrun), "kilnd"), "kilnd"} {
		if path, err := exec.LookPath(candidate); err == nil {
			fmt.Fprintf(stderr, "simrun: testing %s, which need not be of the same source; --kilnd names another\n", printable(path))
			return path, nil
		}
	}
	path, err := twin.OfVariant(ctx, kiln.Source(), kilndPackage, twin.Variant{Stock: true}, stderr)
	if err != nil {
		return "", fmt.Errorf("there is no kilnd beside simrun or on PATH, and none could be built; name one with --kilnd: %w", err)
	}
	return path, nil
}
