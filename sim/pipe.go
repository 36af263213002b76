package sim

import (
	"io"
	"math"
	"syscall"
	"time"

	"github.com/kilnsim/kiln/sim/internal/baton"
)

const (
	// window is how many bytes a pipe holds before its writer blocks.
	window = 256 << 10

	// segmentSize is the most that arrives at once. Longer writes are cut up, so
	// that readers meet partial messages and faults can land inside one.
	segmentSize = 1460

	never = time.Duration(math.MaxInt64)
)

// A pipe is one direction of a connection.
//
// Nothing runs to carry its bytes. Each segment is stamped with its time of
// arrival, and the reader sleeps until then: one goroutine switch a message.
type pipe struct {
	w      *World
	link   *link
	queue  []segment
	size   int  // bytes in queue
	broken bool // reset: reads and writes fail

	stranded bool // nothing more will arrive

	reader, writer bell
}

// A segment is bytes, or else the end of the stream.
type segment struct {
	arrives time.Duration
	data    []byte
	end     error // io.EOF or ECONNRESET
}

func (p *pipe) push(s segment) {
	s.arrives = p.w.Now() + p.w.delay(p.link, len(s.data))
	if n := len(p.queue); n > 0 {
		s.arrives = max(s.arrives, p.queue[n-1].arrives)
	}
	p.queue = append(p.queue, s)
	p.size += len(s.data)
	p.wakeReader()
}

func (p *pipe) blocked() bool { return p.stranded || p.link.cuts > 0 }

// nextArrival is when the reader will next have something to read.
func (p *pipe) nextArrival() time.Duration {
	switch {
	case p.broken:
		return 0
	case len(p.queue) == 0 || p.blocked():
		return never
	}
	return p.queue[0].arrives
}

func (p *pipe) wakeReader() { p.reader.ringBy(p.w, p.nextArrival()) }

// take moves what has arrived to b. It returns 0, nil if nothing has.
func (p *pipe) take(b []byte) (n int, err error) {
	if p.broken {
		return 0, syscall.ECONNRESET
	}
	for n < len(b) && p.nextArrival() <= p.w.Now() {
		s := &p.queue[0]
		if s.end != nil {
			if n > 0 {
				break
			}
			if s.end != io.EOF { //nolint:errorlint // never wrapped
				p.reset()
			}
			return 0, s.end
		}
		copied := copy(b[n:], s.data)
		n += copied
		if s.data = s.data[copied:]; len(s.data) > 0 {
			break
		}
		if len(p.queue) == 1 {
			p.queue = p.queue[:0] // keeps the array, for the next message
		} else {
			p.queue = p.queue[1:]
		}
	}
	if n > 0 {
		p.size -= n
		p.writer.ringBy(p.w, 0)
	}
	return n, nil
}

func (p *pipe) reset() {
	p.broken, p.queue, p.size = true, nil, 0
	p.reader.ringBy(p.w, 0)
	p.writer.ringBy(p.w, 0)
}

// A bell is what one goroutine waits on. Others can only make it ring sooner.
type bell struct {
	sleeper baton.Sleeper
	rings   time.Duration // not after the present, unless a goroutine is waiting
}

// wait releases the world's lock until the bell rings, at the latest by then.
func (b *bell) wait(w *World, then time.Duration) {
	b.rings = max(then, w.Now())
	then = b.rings
	w.mu.Unlock()
	b.sleeper.SleepUntil(then)
	w.mu.Lock()
}

func (b *bell) ringBy(w *World, then time.Duration) {
	if then < b.rings && w.Now() < b.rings {
		b.rings = max(then, w.Now())
		b.sleeper.Rouse(b.rings)
	}
}
