package mail

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"math/bits"
	"net"
	"sync"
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

// A frame is its bytes on the wire. It has one owner at a time, and the last may release it.
type frame struct{ bytes []byte }

func (f *frame) kind() frameKind { return frameKind(f.bytes[4]) }
func (f *frame) id() uint64      { return binary.BigEndian.Uint64(f.bytes[5:]) }
func (f *frame) name() []byte    { return f.bytes[headerSize:][:f.bytes[13]] }
func (f *frame) body() []byte    { return f.bytes[headerSize+int(f.bytes[13]):] }

// withID also gives the header the size of the body, which must be complete.
func (f *frame) withID(id uint64) *frame {
	binary.BigEndian.PutUint32(f.bytes, uint32(len(f.body())))
	binary.BigEndian.PutUint64(f.bytes[5:], id)
	return f
}

// newFrame returns a frame with room for a body to be appended. It has yet to get its id.
func newFrame(kind frameKind, name string, room int) *frame {
	name = name[:min(len(name), maxName)]
	f := blankFrame(headerSize + len(name) + room)
	f.bytes = append(f.bytes[:headerSize], name...)
	f.bytes[4], f.bytes[13] = byte(kind), byte(len(name))
	return f
}

func textFrame(kind frameKind, id uint64, name, body string) *frame {
	f := newFrame(kind, name, len(body))
	f.bytes = append(f.bytes, body...)
	return f.withID(id)
}

// Released frames are kept by capacity: smallestSpare, twice that, and so on.
const (
	smallestSpare = 256
	spareSizes    = 13
	largestSpare  = smallestSpare << (spareSizes - 1)
)

var spareFrames [spareSizes]sync.Pool

func spareSize(capacity int) int { return bits.Len(uint(capacity-1) / smallestSpare) }

func blankFrame(capacity int) *frame {
	if capacity <= largestSpare {
		size := spareSize(capacity)
		if f, ok := spareFrames[size].Get().(*frame); ok {
			return f
		}
		capacity = smallestSpare << size
	}
	return &frame{make([]byte, 0, capacity)}
}

// withRoom returns f, or else a copy in its place, with the capacity for n more bytes.
func (f *frame) withRoom(n int) *frame {
	if len(f.bytes)+n <= cap(f.bytes) {
		return f
	}
	larger := blankFrame(len(f.bytes) + n)
	larger.bytes = append(larger.bytes, f.bytes...)
	f.release()
	return larger
}

func (f *frame) release() {
	if size := spareSize(cap(f.bytes)); size < spareSizes && cap(f.bytes) == smallestSpare<<size {
		f.bytes = f.bytes[:0]
		spareFrames[size].Put(f)
	}
}

func readFrame(r *bufio.Reader) (*frame, error) {
	h, err := r.Peek(headerSize)
	if err != nil {
		return nil, err
	}
	body := binary.BigEndian.Uint32(h)
	if body > MaxMessage {
		return nil, fmt.Errorf("a frame of %d bytes is over the limit of %d", body, MaxMessage)
	}
	// Memory grows with the bytes that arrive, not with the size that is claimed.
	size := headerSize + int(h[13]) + int(body)
	for f := blankFrame(min(size, 64<<10)); ; {
		have := len(f.bytes)
		f.bytes = f.bytes[:min(size, cap(f.bytes))]
		if _, err := io.ReadFull(r, f.bytes[have:]); err != nil {
			return nil, err
		} else if have = len(f.bytes); have == size {
			return f, nil
		}
		f = f.withRoom(min(size, max(2*have, largestSpare/2)) - have)
	}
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
