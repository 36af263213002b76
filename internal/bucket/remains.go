package bucket

import (
	"errors"
	"io/fs"
	"strconv"
	"strings"
)

// largestHole keeps an object with a wild name from making a reader fill its memory with zeros.
const largestHole = 1 << 30

// ReadRemains returns the parts that are left of a damaged file, each at its offset, with zeros between them.
func (s *store) ReadRemains(name string) (data []byte, _ error) {
	err := on("read", name, func() error {
		later, err := s.laterParts(name)
		if err != nil {
			return err
		}
		if data, err = s.getAll(name); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		for _, p := range later {
			offset, err := strconv.ParseInt(strings.TrimPrefix(p.Key, name+separator), 16, 64)
			if err != nil || offset < 0 || offset > int64(len(data))+largestHole {
				continue
			}
			data = append(data, make([]byte, max(0, offset+p.Size-int64(len(data))))...)
			if err := s.get(p.Key, data[offset:][:p.Size], 0); err != nil {
				return err
			}
		}
		return nil
	})
	return data, err
}
