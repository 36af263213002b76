// Package mail carries typed messages between actors: one-way ([Notice]),
// request and reply ([Method]), and streams ([Stream]).
//
// A kind of message is declared once, by name and type, and both sides use the
// declaration. An actor receives through a [Box] and sends through a [Client].
// Messages are encoded as protocol buffers if they are ones, and as JSON
// otherwise. Every queue is bounded.
//
// Nothing here retries, so a message is delivered at most once.
package mail

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"

	"google.golang.org/protobuf/proto"
)

// MaxMessage is the largest encoded message, in bytes.
const MaxMessage = 288 << 20

// ErrNotDelivered is wrapped by a send's error when no handler saw the message
// or ever will, so sending again is safe. After any other error that is not a
// [RemoteError], the handler may have run, or may yet.
var ErrNotDelivered = errors.New("not delivered")

// A Code is an error that keeps its identity on the way from a handler to its
// caller: if the handler's error wraps a Code, so does the caller's.
type Code string

func (c Code) Error() string { return string(c) }

// ErrDenied is a box's answer to a caller that may not send the message, or go by the
// name that it gave. No handler was run. Do not retry.
const ErrDenied Code = "permission denied"

// A RemoteError is an error that a handler returned.
type RemoteError struct {
	Code    Code // empty if it wrapped none
	Message string
}

func (e *RemoteError) Error() string { return e.Message }

// Unwrap returns the error's Code.
func (e *RemoteError) Unwrap() error { return e.Code }

// A Method is a request with one reply. Its value is its name on the wire.
type Method[Request, Reply any] string

// Handle makes b answer m with f. Each request gets a goroutine, and a context
// that ends if the caller gives up.
func (m Method[Request, Reply]) Handle(b *Box, f func(context.Context, *Request) (*Reply, error)) {
	b.register(frameCall, string(m), decoding(func(ctx context.Context, req *Request, _ emitter) ([]byte, error) {
		reply, err := f(ctx, req)
		if err != nil {
			return nil, err
		}
		return encode(reply)
	}))
}

// Call sends req to the box at addr and waits for the reply.
func (m Method[Request, Reply]) Call(ctx context.Context, c *Client, addr string, req *Request) (*Reply, error) {
	x, err := start(ctx, c, addr, frameCall, string(m), req)
	if err != nil {
		return nil, err
	}
	defer x.close()
	body, err := x.next(ctx)
	if err != nil {
		return nil, err
	}
	return decode[Reply](body)
}

// A Notice is a message with no reply. Its value is its name on the wire.
type Notice[Message any] string

// Handle makes b pass n to f. Notices from one Client are handled one at a time,
// in order, and that Client's later messages wait meanwhile.
func (n Notice[Message]) Handle(b *Box, f func(context.Context, *Message)) {
	b.register(frameNotice, string(n), decoding(func(ctx context.Context, msg *Message, _ emitter) ([]byte, error) {
		f(ctx, msg)
		return nil, nil
	}))
}

// Send queues msg for the box at addr. Success does not mean that it arrives.
func (n Notice[Message]) Send(ctx context.Context, c *Client, addr string, msg *Message) error {
	_, err := start(ctx, c, addr, frameNotice, string(n), msg)
	return err
}

// A Stream is a request with any number of replies. Its value is its name on
// the wire.
type Stream[Request, Item any] string

// Handle makes b answer s with f. Its send blocks while the receiver is 16 items behind.
func (s Stream[Request, Item]) Handle(b *Box, f func(ctx context.Context, req *Request, send func(*Item) error) error) {
	b.register(frameOpen, string(s), decoding(func(ctx context.Context, req *Request, emit emitter) ([]byte, error) {
		return nil, f(ctx, req, func(item *Item) error {
			body, err := encode(item)
			if err != nil {
				return err
			}
			return emit(body)
		})
	}))
}

// Open sends req to the box at addr and yields the items it answers with. An
// error is the last thing yielded. Leaving the loop early stops the handler.
func (s Stream[Request, Item]) Open(ctx context.Context, c *Client, addr string, req *Request) iter.Seq2[*Item, error] {
	return func(yield func(*Item, error) bool) {
		x, err := start(ctx, c, addr, frameOpen, string(s), req)
		if err != nil {
			yield(nil, err)
			return
		}
		defer x.close()
		for {
			var item *Item
			body, err := x.next(ctx)
			if err == nil {
				item, err = decode[Item](body)
			}
			if err == io.EOF || !yield(item, err) || err != nil { //nolint:errorlint // a wrapped EOF is a lost connection
				return
			}
		}
	}
}

func start[T any](ctx context.Context, c *Client, addr string, kind frameKind, name string, msg *T) (*exchange, error) {
	body, err := encode(msg)
	var x *exchange
	if err == nil {
		x, err = c.start(ctx, addr, frame{kind: kind, name: name, body: body})
	}
	if err != nil {
		return nil, fmt.Errorf("%s to %s: %w: %w", name, addr, ErrNotDelivered, err)
	}
	return x, nil
}

func decoding[T any](f func(context.Context, *T, emitter) ([]byte, error)) handler {
	return func(ctx context.Context, body []byte, emit emitter) ([]byte, error) {
		msg, err := decode[T](body)
		if err != nil {
			return nil, err
		}
		return f(ctx, msg, emit)
	}
}

func encode[T any](msg *T) (body []byte, err error) {
	if m, ok := any(msg).(proto.Message); ok {
		body, err = proto.MarshalOptions{Deterministic: true}.Marshal(m)
	} else {
		body, err = json.Marshal(msg)
	}
	if len(body) > MaxMessage {
		return nil, fmt.Errorf("a message of %d bytes is over the limit of %d", len(body), MaxMessage)
	}
	return body, err
}

func decode[T any](body []byte) (*T, error) {
	msg := new(T)
	var err error
	if m, ok := any(msg).(proto.Message); ok {
		err = proto.Unmarshal(body, m)
	} else {
		err = json.Unmarshal(body, msg)
	}
	if err != nil {
		return nil, fmt.Errorf("decoding a %T: %w", *msg, err)
	}
	return msg, nil
}
