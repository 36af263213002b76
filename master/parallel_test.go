package master

import (
	"context"
	"errors"
	"fmt"
	"io"
	"testing"
)

func TestManyFailuresMakeAShortError(t *testing.T) {
	err := inParallel(t.Context(), 8, 1000, func(i int) error {
		if i == 999 {
			return io.EOF
		} else if i%2 == 1 {
			return fmt.Errorf("step %d", i)
		}
		return nil
	})
	if want := "step 1\nstep 3\nstep 5\nstep 7\nand 496 more"; !errors.Is(err, io.EOF) || err.Error() != want {
		t.Errorf("got %q, want %q and all the rest wrapped", err, want)
	}
}

func TestStepsThatWereNotTakenAreAnError(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	taken := 0
	err := inParallel(ctx, 1, 10, func(int) error { taken++; cancel(); return nil })
	if taken != 1 || !errors.Is(err, context.Canceled) {
		t.Errorf("took %d steps, and got %v", taken, err)
	}
}
