package sim

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/kilnsim/kiln/internal/twin"
	"github.com/kilnsim/kiln/sim/internal/baton"
)

// Main runs a package's tests on the deterministic runtime:
//
//	func TestMain(m *testing.M) { sim.Main(m) }
//
// Under a plain "go test" it builds the test binary again on that runtime, with
// the same build flags, and hands the process over to it. Tests that do not call
// [Run] behave as usual. Under -fuzz it stays on the stock runtime, which has the
// fuzzer's instrumentation.
func Main(m *testing.M) {
	fuzzing := slices.ContainsFunc(os.Args, func(arg string) bool {
		return strings.HasPrefix(arg, "-test.fuzz=") || arg == "-test.fuzzworker"
	})
	if baton.Patched || fuzzing {
		os.Exit(m.Run())
	}
	exe, release, err := twin.OfTest(context.Background(), testing.CoverMode(), os.Stderr)
	if err == nil {
		err = syscall.Exec(exe, append([]string{exe}, os.Args[1:]...), os.Environ())
		release()
	}
	fmt.Fprintln(os.Stderr, "sim:", err)
	os.Exit(1)
}

// Available reports whether this binary is on the deterministic runtime, and so
// can call [Run].
func Available() bool { return baton.Patched }
