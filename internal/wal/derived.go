package wal

import (
	"errors"
	"io/fs"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/nodes"
)

// A derived file has one record, which can be worked out again from the log's own files.
// END and the indexes are such.
//
// One may be lost with its maker, or replaced, after it has been read. That is harmless:
// two ends differ only in writes that were never acknowledged, and each tablet is
// recovered, for good, by just one of them.
type derived[M proto.Message] struct {
	store nodes.Store
	name  string
	empty func() M
	build func() (M, error)
	check func(M) bool // whether contents that pass their checksum can be used
}

// get returns the file's contents, and makes it first if it is missing or of no use. If build
// fails, the store is left as it was.
func (d derived[M]) get() (M, error) {
	data, err := nodes.ReadFile(d.store, d.name)
	missing := errors.Is(err, fs.ErrNotExist)
	if err != nil && !missing && !nodes.IsCorruption(err) {
		return d.empty(), err
	}
	if stored, ok := d.parse(data); ok {
		return stored, nil
	}
	built, err := d.build()
	if err != nil {
		return built, err
	}
	if data, err = proto.Marshal(built); err == nil && !missing {
		err = d.store.Remove(d.name)
	}
	if err == nil {
		data, err = d.store.PutOnce(d.name, record.Append(nil, d.name, 0, data))
	}
	if rivals, ok := d.parse(data); ok && err == nil {
		return rivals, nil
	} else if nodes.IsCorruption(err) {
		err = nil // the file is damaged again, but this caller does not need it
	}
	return built, err
}

func (d derived[M]) parse(data []byte) (M, bool) {
	m := d.empty()
	records, err := record.ParseWhole(d.name, data)
	return m, err == nil && unmarshal(d.name, records[0], m) == nil && d.check(m)
}
