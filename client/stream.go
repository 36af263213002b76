package client

import (
	"context"
	"iter"
	"time"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes/mail"
)

// listen opens a stream, and gives up on it when the server has been silent for a
// while. The time that the caller spends on an item does not count.
func listen[Request, Item any](ctx context.Context, c *mail.Client, m mail.Stream[Request, Item], address string,
	req *Request, patience time.Duration,
) iter.Seq2[*Item, error] {
	return func(yield func(*Item, error) bool) {
		ctx, cancel := context.WithCancelCause(ctx)
		defer cancel(nil)
		silence := time.AfterFunc(patience, func() { cancel(context.DeadlineExceeded) })
		defer silence.Stop()
		for item, err := range m.Open(ctx, c, address, req) {
			if silence.Stop(); !yield(item, err) {
				return
			}
			silence.Reset(patience)
		}
	}
}

// sitThrough waits for the end of a stream of heartbeats.
func sitThrough[Request any](ctx context.Context, c *mail.Client, m mail.Stream[Request, pb.Done], address string, req *Request) error {
	for _, err := range listen(ctx, c, m, address, req, 10*wire.Heartbeat) {
		if err != nil {
			return err
		}
	}
	return nil
}
