package sim_test

import (
	"context"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/sim"
)

func TestFingerprintCoversEverythingTraced(t *testing.T) {
	type variant struct {
		seed          uint64
		message, file string
		fault         bool
		delay         time.Duration
	}
	fingerprint := func(v variant, trace io.Writer) uint64 {
		config := sim.Config{Seed: v.seed, Trace: trace}
		if trace != nil {
			config.Log = func(r sim.Record) { fmt.Fprintln(trace, r) }
		}
		return testkit.SimulateIn(t, config, func(w *sim.World) {
			server := w.Start("server", echo)
			testkit.On(w, "client", func(ctx context.Context, env nodes.Env) {
				conn, err := env.Net.Dial(ctx, "server:7")
				testkit.Must(t, err)
				time.Sleep(v.delay)
				write(t, conn, v.message)
				env.Log.Info("sent")
				testkit.Must(t, nodes.ReplaceFile(env.Disk, "f", []byte(v.file)))
			})
			if v.fault {
				server.Pause()
			}
		}).Fingerprint
	}
	var trace strings.Builder
	base := fingerprint(variant{message: "a", file: "a"}, nil)
	if fingerprint(variant{message: "a", file: "a"}, &trace) != base {
		t.Error("writing out the trace and the logs changed the run")
	}
	for _, want := range []string{"client send client:32768>server:7 1B", "client rename disk:f", "client INFO sent"} {
		if !strings.Contains(trace.String(), want) {
			t.Errorf("no %q in:\n%s", want, &trace)
		}
	}
	for _, v := range []variant{
		{seed: 1, message: "a", file: "a"}, {message: "b", file: "a"}, {message: "a", file: "b"},
		{message: "a", file: "a", fault: true}, {message: "a", file: "a", delay: 1},
	} {
		if fingerprint(v, nil) == base {
			t.Errorf("%+v has the same fingerprint", v)
		}
	}
}
