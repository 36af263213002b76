package sim

import (
	"fmt"
	"io"

	"github.com/cespare/xxhash/v2"

	"github.com/kilnsim/kiln/sim/internal/baton"
)

// A trace is the sequence of everything that nodes did to the world and the
// world did to them. Only its hash is kept.
type trace struct {
	sum    uint64
	events int
	out    io.Writer
}

// record adds that node did op to object, with the given bytes.
func (t *trace) record(node, op, object string, data []byte) {
	now, content := baton.Elapsed(), xxhash.Sum64(data)
	for _, word := range [...]uint64{
		uint64(now), xxhash.Sum64String(node), xxhash.Sum64String(op), xxhash.Sum64String(object), content,
	} {
		t.sum = mix(t.sum ^ word)
	}
	t.events++
	if t.out == nil {
		return
	}
	line := fmt.Sprintf("%.9f %s %s %s", now.Seconds(), node, op, object)
	if len(data) > 0 {
		line += fmt.Sprintf(" %dB %016x", len(data), content)
	}
	fmt.Fprintln(t.out, line)
}

// mix is one step of SplitMix64, a bijection that spreads every bit.
func mix(z uint64) uint64 {
	z += 0x9e3779b97f4a7c15
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}
