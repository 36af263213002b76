package mail

import (
	"context"
	"errors"
	"time"

	"github.com/kilnsim/kiln/internal/stopwatch"
)

// observed returns h, timed if there is an observer.
func observed(o stopwatch.Observer, name string, h handler) handler {
	if o == nil {
		return h
	}
	return func(ctx context.Context, body []byte, emit emitter) ([]byte, error) {
		began := time.Now()
		reply, err := h(ctx, body, emit)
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
