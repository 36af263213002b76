package master

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
)

// Steps that are carried out at once. The most is well within what one tablet of METADATA,
// through which they may all go, takes at a time.
const (
	fewestSteps    = 64
	mostSteps      = 1024
	stepsPerServer = 2
)

// inParallel takes more steps at once in a larger cluster, which has more to take.
func (c *census) inParallel(ctx context.Context, n int, step func(i int) error) error {
	return inParallel(ctx, min(max(stepsPerServer*len(c.servers), fewestSteps), mostSteps), n, step)
}

// inParallel returns the errors of step(0) to step(n-1). It begins none once ctx has ended.
func inParallel(ctx context.Context, atOnce, n int, step func(i int) error) error {
	errs := make([]error, n)
	var taken atomic.Int64
	var tasks sync.WaitGroup
	for range min(atOnce, n) {
		tasks.Go(func() {
			for i := int(taken.Add(1)) - 1; i < n; i = int(taken.Add(1)) - 1 {
				if errs[i] = ctx.Err(); errs[i] == nil {
					errs[i] = step(i)
				}
			}
		})
	}
	tasks.Wait()
	if errs = slices.DeleteFunc(errs, func(err error) bool { return err == nil }); len(errs) == 0 {
		return nil
	}
	return failures(errs)
}

// failures wraps any number of errors, and spells out only the first few.
type failures []error

func (f failures) Unwrap() []error { return f }

func (f failures) Error() string {
	const few = 4
	if len(f) <= few {
		return errors.Join(f...).Error()
	}
	return fmt.Sprintf("%v\nand %d more", errors.Join(f[:few]...), len(f)-few)
}
