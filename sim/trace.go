package sim

import (
	"encoding/binary"
	"encoding/hex"
	"io"
	"strconv"

	"github.com/cespare/xxhash/v2"

	"github.com/kilnsim/kiln/sim/internal/baton"
)

// A trace is the sequence of everything that nodes did to the world and the
// world did to them. Only its hash is kept.
type trace struct {
	sum    uint64
	events int
	out    io.Writer
	line   []byte
}

// record adds that node did op to object, with the given bytes.
func (t *trace) record(node, op, object string, data []byte) { t.recordIn(node, op, "", object, data) }

// recordIn is record for an object in a volume, if that is not empty.
func (t *trace) recordIn(node, op, volume, object string, data []byte) {
	now, content := baton.Elapsed(), xxhash.Sum64(data)
	what := append(append(append(append(t.line[:0], node...), ' '), op...), ' ')
	if volume != "" {
		what = append(append(what, volume...), ':')
	}
	what = append(what, object...)
	t.sum = mix(mix(mix(t.sum^uint64(now))^xxhash.Sum64(what)) ^ content)
	t.events++
	if t.line = what; t.out == nil {
		return
	}
	t.line = strconv.AppendFloat(t.line, now.Seconds(), 'f', 9, 64)
	t.line = append(append(t.line, ' '), what...)
	if len(data) > 0 {
		t.line = append(strconv.AppendInt(append(t.line, ' '), int64(len(data)), 10), "B "...)
		t.line = hex.AppendEncode(t.line, binary.BigEndian.AppendUint64(make([]byte, 0, 8), content))
	}
	t.line = append(t.line, '\n')
	_, _ = t.out.Write(t.line[len(what):]) // where the trace goes must not affect the run
}

// mix is one step of SplitMix64, a bijection that spreads every bit.
func mix(z uint64) uint64 {
	z += 0x9e3779b97f4a7c15
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}
