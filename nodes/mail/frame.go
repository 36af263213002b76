package mail

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"slices"
	"time"
)

// Each side opens a connection by sending the greeting, whose last byte is the
// protocol's version, and then a length (1) and its name, if it is a client that has
// one. Frames follow, with integers big-endian:
//
//	+----------+----------+--------+--------------+------+------+
//	| body (4) | kind (1) | id (8) | name len (1) | name | body |
//	+----------+----------+--------+--------------+------+------+
//
// The sender of a request chooses its id. The name is that of the message, or in
// a frameError that of the Code.
const (
	greeting   = "KILN\x01"
	headerSize = 14
	maxName    = 255

	greetingTimeout = 10 * time.Second
)

type frameKind byte

const (
	frameNotice frameKind = iota + 1 // to the box
	frameCall
	frameOpen
	frameCancel
	frameCredit // the receiver of a stream took one item

	frameReply // to the client
	frameItem
	frameEnd
	frameError
	frameRefused // no handler was run
)

type frame struct {
	kind frameKind
	id   uint64
	name string
	body []byte
}

func (f frame) appendTo(b []byte) []byte {
	name := f.name[:min(len(f.name), maxName)]
	b = binary.BigEndian.AppendUint32(b, uint32(len(f.body)))
	b = append(b, byte(f.kind))
	b = binary.BigEndian.AppendUint64(b, f.id)
	b = append(b, byte(len(name)))
	return append(append(b, name...), f.body...)
}

func readFrame(r *bufio.Reader) (frame, error) {
	h, err := r.Peek(headerSize)
	if err != nil {
		return frame{}, err
	}
	size, nameLen := binary.BigEndian.Uint32(h), int(h[13])
	f := frame{kind: frameKind(h[4]), id: binary.BigEndian.Uint64(h[5:])}
	if size > MaxMessage {
		return frame{}, fmt.Errorf("a frame of %d bytes is over the limit of %d", size, MaxMessage)
	}
	if h, err = r.Peek(headerSize + nameLen); err != nil {
		return frame{}, err
	}
	f.name = string(h[headerSize:])
	if _, err := r.Discard(len(h)); err != nil {
		return frame{}, err
	}
	// Memory grows with the bytes that arrive, not with the size that is claimed.
	for have := 0; have < int(size); have = len(f.body) {
		more := min(int(size)-have, max(have, 64<<10))
		f.body = slices.Grow(f.body, more)[:have+more]
		if _, err := io.ReadFull(r, f.body[have:]); err != nil {
			return frame{}, err
		}
	}
	return f, nil
}

// greet proves that a live process which speaks this protocol is at the other
// end. A kernel accepts connections even for a stopped one.
func greet(conn net.Conn, name string) (peer string, _ error) {
	if err := conn.SetDeadline(time.Now().Add(greetingTimeout)); err != nil {
		return "", err
	}
	if _, err := conn.Write(append(append([]byte(greeting), byte(len(name))), name...)); err != nil {
		return "", err
	}
	var got [len(greeting) + 1 + maxName]byte
	if _, err := io.ReadFull(conn, got[:len(greeting)+1]); err != nil {
		return "", err
	}
	if start := got[:len(greeting)]; string(start) != greeting {
		return "", fmt.Errorf("%s greeted with %q, not %q: another protocol or version", conn.RemoteAddr(), start, greeting)
	}
	rest := got[len(greeting)+1:][:got[len(greeting)]]
	if _, err := io.ReadFull(conn, rest); err != nil {
		return "", err
	}
	return string(rest), conn.SetDeadline(time.Time{})
}
