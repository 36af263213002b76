// Package spare keeps a second copy of what METADATA and the lock service say of one server's
// tablets. An SSTable does not name its table, so without the copy, damage to METADATA would
// orphan files that are sound. Only a repair reads it.
//
// A copy is the file durable/SERVER/NUMBER.states, with one record (package record), a pb.States.
// It lags behind by a second or more, and is collected with the server's log.
package spare

import (
	"errors"
	"fmt"
	"io/fs"
	"path"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/nodes"
)

// Suffix ends the name of each copy.
const Suffix = ".states"

// Write durably makes a server's copy, with a number that it has not used, and removes its earlier ones.
func Write(store nodes.Store, server, number uint64, states *pb.States) error {
	dir, own := metadata.DirOf(metadata.DurableDir, server), fmt.Sprintf("%06d%s", number, Suffix)
	payload, err := proto.Marshal(states)
	if err == nil {
		err = record.WriteFile(store, dir+"/"+own, record.Append(nil, dir+"/"+own, 0, payload))
	}
	if err != nil {
		return err
	}
	names, err := store.List(dir)
	for _, name := range names {
		if path.Ext(name) == Suffix && name != own {
			err = errors.Join(err, store.Remove(dir+"/"+name))
		}
	}
	return err
}

// ReadAll returns all that the store's copies have, and passes over those that are torn or damaged.
// A tablet or a table may appear several times, in several versions.
func ReadAll(store nodes.Store) (*pb.States, error) {
	servers, err := store.List(metadata.DurableDir)
	if err != nil {
		return nil, err
	}
	all := new(pb.States)
	for _, server := range servers {
		dir := metadata.DurableDir + "/" + server
		names, err := store.List(dir)
		if err != nil {
			return nil, err
		}
		for _, name := range names {
			if path.Ext(name) != Suffix {
				continue
			}
			states, err := Read(store, dir+"/"+name)
			if err != nil && !nodes.IsCorruption(err) && !errors.Is(err, fs.ErrNotExist) {
				return nil, err
			}
			all.Tablets, all.Tables = append(all.Tablets, states.GetTablets()...), append(all.Tables, states.GetTables()...)
		}
	}
	return all, nil
}

// Read returns one copy.
func Read(from nodes.Opener, name string) (*pb.States, error) {
	data, err := nodes.ReadFile(from, name)
	if err != nil {
		return nil, err
	}
	records, err := record.ParseWhole(name, data)
	if err != nil {
		return nil, err
	}
	states := new(pb.States)
	if err := proto.Unmarshal(records[0].Payload, states); err != nil {
		return nil, &nodes.CorruptionError{File: name, Reason: err.Error()}
	}
	return states, nil
}
