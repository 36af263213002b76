package mail

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"
)

// Every order of four steps is taken on both.
func TestLazyContextIsAsWithCancel(t *testing.T) {
	type key struct{}
	gone := errors.New("gone")
	story := func(steps int, derive func(context.Context) (context.Context, func())) (seen string) {
		parent, end := context.WithCancelCause(context.WithValue(t.Context(), key{}, "value"))
		defer end(nil)
		ctx, cancel := derive(parent)
		var children []context.Context
		for range 4 {
			switch steps % 6 {
			case 0:
				cancel()
			case 1:
				end(gone)
			case 2:
				seen += fmt.Sprintln(ctx.Err(), ctx.Value(key{}))
			case 3:
				seen += fmt.Sprintln(context.Cause(ctx))
			case 4:
				select {
				case <-ctx.Done():
					seen += "done\n"
				default:
				}
			default:
				child, stop := context.WithTimeout(ctx, time.Hour)
				t.Cleanup(stop)
				children = append(children, child)
			}
			for _, child := range children {
				seen += fmt.Sprintln("child", child.Err(), context.Cause(child))
			}
			steps /= 6
		}
		return seen
	}
	for steps := range 6 * 6 * 6 * 6 {
		want := story(steps, func(parent context.Context) (context.Context, func()) { return context.WithCancel(parent) })
		got := story(steps, func(parent context.Context) (context.Context, func()) {
			c := &lazyContext{parent: parent}
			return c, c.cancel
		})
		if got != want {
			t.Fatalf("story %d: got\n%swant\n%s", steps, got, want)
		}
	}
}
