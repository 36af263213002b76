package sim

import (
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// A stuck goroutine spoils its process for good, so the test gets one of its own.
func TestSpinningGoroutineIsReported(t *testing.T) {
	const child = "KILN_TEST_SPIN"
	if os.Getenv(child) == "" {
		cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
		cmd.Env = append(os.Environ(), child+"=1")
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		return
	}
	stuckAfter = 200 * time.Millisecond
	var spins atomic.Int64
	_, err := Run(Config{}, func(*World) {
		for {
			spins.Add(1)
		}
	})
	if err == nil || !strings.Contains(err.Error(), "without blocking") {
		t.Errorf("got %v", err)
	}
}

func TestWakingFromOutsideIsReported(t *testing.T) {
	wake := make(chan struct{})
	var waiting, woken atomic.Bool
	go func() {
		for !waiting.Load() {
			time.Sleep(time.Millisecond)
		}
		close(wake)
		woken.Store(true)
	}()
	_, err := Run(Config{}, func(*World) {
		go func() { <-wake }()
		time.Sleep(time.Second)
		for waiting.Store(true); !woken.Load(); {
			time.Sleep(time.Microsecond)
		}
		time.Sleep(time.Second)
	})
	if err == nil || !strings.Contains(err.Error(), "outside the simulation") {
		t.Errorf("got %v", err)
	}
}
