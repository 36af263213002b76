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
	"time"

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
	b.register(frameCall, string(m), decoding(func(ctx context.Context, req *Request, _ *request) (*frame, error) {
		reply, err := f(ctx, req)
		if err != nil {
			return nil, err
		}
		return encode(frameReply, "", reply)
	}))
}

// Call sends req to the box at addr and waits for the reply.
func (m Method[Request, Reply]) Call(ctx context.Context, c *Client, addr string, req *Request) (*Reply, error) {
	return m.CallWithin(ctx, noLimit, c, addr, req)
}

// CallWithin is [Method.Call] under [context.WithTimeout], but costs less.
func (m Method[Request, Reply]) CallWithin(ctx context.Context, limit time.Duration, c *Client, addr string, req *Request) (*Reply, error) {
	x, err := start(ctx, c, addr, frameCall, string(m), req, limit)
	if err != nil {
		return nil, err
	}
	defer x.close()
	reply, err := x.next(ctx)
	if err != nil {
		return nil, err
	}
	return decode[Reply](reply)
}

// A Notice is a message with no reply. Its value is its name on the wire.
type Notice[Message any] string

// Handle makes b pass n to f. Notices from one Client are handled one at a time,
// in order, and that Client's later messages wait meanwhile.
func (n Notice[Message]) Handle(b *Box, f func(context.Context, *Message)) {
	b.register(frameNotice, string(n), decoding(func(ctx context.Context, msg *Message, _ *request) (*frame, error) {
		f(ctx, msg)
		return nil, nil
	}))
}

// Send queues msg for the box at addr. Success does not mean that it arrives.
func (n Notice[Message]) Send(ctx context.Context, c *Client, addr string, msg *Message) error {
	_, err := start(ctx, c, addr, frameNotice, string(n), msg, noLimit)
	return err
}

// A Stream is a request with any number of replies. Its value is its name on
// the wire.
type Stream[Request, Item any] string

// Handle makes b answer s with f. Its send blocks while the receiver is 16 items behind.
func (s Stream[Request, Item]) Handle(b *Box, f func(ctx context.Context, req *Request, send func(*Item) error) error) {
	b.register(frameOpen, string(s), decoding(func(ctx context.Context, req *Request, r *request) (*frame, error) {
		err := f(ctx, req, func(item *Item) error {
			encoded, err := encode(frameItem, "", item)
			if err != nil {
				return err
			}
			return r.emit(encoded)
		})
		return newFrame(frameEnd, "", 0), err
	}))
}

// Open sends req to the box at addr and yields the items it answers with. An
// error is the last thing yielded. Leaving the loop early stops the handler.
func (s Stream[Request, Item]) Open(ctx context.Context, c *Client, addr string, req *Request) iter.Seq2[*Item, error] {
	return func(yield func(*Item, error) bool) {
		x, err := start(ctx, c, addr, frameOpen, string(s), req, noLimit)
		if err != nil {
			yield(nil, err)
			return
		}
		defer x.close()
		for {
			var item *Item
			f, err := x.next(ctx)
			if err == nil {
				item, err = decode[Item](f)
			}
			if err == io.EOF || !yield(item, err) || err != nil { //nolint:errorlint // a wrapped EOF is a lost connection
				return
			}
		}
	}
}

func start[T any](ctx context.Context, c *Client, addr string, kind frameKind, name string, msg *T, limit time.Duration) (*exchange, error) {
	f, err := encode(kind, name, msg)
	var x *exchange
	if err == nil {
		x, err = c.start(ctx, addr, name, f, limit)
	}
	if err != nil {
		return nil, fmt.Errorf("%s to %s: %w: %w", name, addr, ErrNotDelivered, err)
	}
	return x, nil
}

func decoding[T any](f func(context.Context, *T, *request) (*frame, error)) handler {
	return func(ctx context.Context, in *frame, r *request) (*frame, error) {
		msg, err := decode[T](in)
		if err != nil {
			return nil, err
		}
		return f(ctx, msg, r)
	}
}

func encode[T any](kind frameKind, name string, msg *T) (_ *frame, err error) {
	var text []byte
	var size int
	m, isProto := any(msg).(proto.Message)
	if isProto {
		size = proto.MarshalOptions{Deterministic: true}.Size(m)
	} else {
		text, err = json.Marshal(msg)
		size = len(text)
	}
	if err != nil {
		return nil, err
	} else if size > MaxMessage {
		return nil, fmt.Errorf("a message of %d bytes is over the limit of %d", size, MaxMessage)
	}
	f := newFrame(kind, name, size)
	if f.bytes = append(f.bytes, text...); isProto {
		f.bytes, err = proto.MarshalOptions{Deterministic: true, UseCachedSize: true}.MarshalAppend(f.bytes, m)
	}
	return f, err
}

// decode releases f. Both decoders copy what they keep.
func decode[T any](f *frame) (*T, error) {
	msg := new(T)
	var err error
	if m, ok := any(msg).(proto.Message); ok {
		err = proto.UnmarshalOptions{Merge: true}.Unmarshal(f.body(), m) // it is new, and needs no reset
	} else {
		err = json.Unmarshal(f.body(), msg)
	}
	if err != nil {
		return nil, fmt.Errorf("decoding a %T: %w", *msg, err)
	}
	f.release()
	return msg, nil
}
