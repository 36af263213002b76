// Package stopwatch lets whoever starts an actor hear how its requests went, so that the
// actor needs no library of metrics. With nobody listening, no clock is read.
package stopwatch

import (
	"context"
	"time"
)

// An Observer is called as each request ends, on its goroutine. The method is one that the
// actor handles and the code one of its own, so neither is a caller's to choose.
type Observer func(method, code string, took time.Duration)

type key struct{}

// With returns the context for an actor that is to be observed.
func With(ctx context.Context, o Observer) context.Context { return context.WithValue(ctx, key{}, o) }

// From returns an actor's observer, or nil.
func From(ctx context.Context) Observer {
	o, _ := ctx.Value(key{}).(Observer)
	return o
}
