package wire

import (
	"context"
	"iter"
	"time"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/nodes/mail"
)

// Listen opens a stream, and gives up on it when the server has been silent for a
// while. The time that the caller spends on an item does not count.
func Listen[Request, Item any](ctx context.Context, c *mail.Client, m mail.Stream[Request, Item], address string,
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

// SitThrough waits for the end of a stream of heartbeats.
func SitThrough[Request any](ctx context.Context, c *mail.Client, m mail.Stream[Request, pb.Done], address string, req *Request) error {
	for _, err := range Listen(ctx, c, m, address, req, 10*Heartbeat) {
		if err != nil {
			return err
		}
	}
	return nil
}
