package mail

import (
	"context"
	"errors"
	"time"

	"github.com/kilnsim/kiln/internal/stopwatch"
)

// observed returns h, timed.
func observed(o stopwatch.Observer, name string, h handler) handler {
	return func(ctx context.Context, in *frame, r *request) (*frame, error) {
		began := time.Now()
		reply, err := h(ctx, in, r)
		code, _ := errors.AsType[Code](err)
		switch {
		case err == nil:
			code = "ok"
		case ctx.Err() != nil:
			code = "canceled"
		case code == "":
			code = "error"
		}
		o(name, string(code), time.Since(began))
		return reply, err
	}
}
