package paper

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/kilnsim/kiln/table"
)

const family = "values"

// ErrWrong says that a read gave something other than what was written. It is the cluster's fault.
var ErrWrong = errors.New("wrong result")

func key(row int) string {
	var digits [10]byte
	for i := len(digits) - 1; i >= 0; i-- {
		digits[i], row = '0'+byte(row%10), row/10
	}
	return string(digits[:])
}

// scatter hashes a number to one of so many rows.
func scatter(i, rows int) int { return int(rand.NewPCG(uint64(i), uint64(i)).Uint64() % uint64(rows)) }

// cut returns where part i begins, when total is cut into so many equal parts.
func cut(total, parts, i int) int { return int(int64(total) * int64(i) / int64(parts)) }

// A source gives each row's value, which depends only on the seed and the row. It is for one goroutine.
type source struct {
	seed    uint64
	size    int
	scratch []byte
}

// value returns bytes that are good until the next call.
func (s *source) value(row int) []byte {
	if s.scratch == nil {
		s.scratch = make([]byte, s.size+7)
	}
	random := rand.NewPCG(s.seed, uint64(row))
	for i := 0; i < s.size; i += 8 {
		binary.LittleEndian.PutUint64(s.scratch[i:], random.Uint64())
	}
	return s.scratch[:s.size]
}

// check returns ErrWrong unless got is that row, with its value and nothing else.
func (s *source) check(row int, got table.Row) error {
	switch want := key(row); {
	case got.Key != want:
		return fmt.Errorf("%w: got row %.80q in the place of %s", ErrWrong, got.Key, want)
	case len(got.Cells) == 0:
		return fmt.Errorf("%w: row %s is missing", ErrWrong, want)
	case len(got.Cells) > 1:
		return fmt.Errorf("%w: row %s has %d cells, and one was written", ErrWrong, want, len(got.Cells))
	case got.Cells[0].Family != family || got.Cells[0].Qualifier != "" || !bytes.Equal(got.Cells[0].Value, s.value(row)):
		return fmt.Errorf("%w: row %s does not have the value that was written", ErrWrong, want)
	}
	return nil
}
