package repair

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/catalog"
	"github.com/kilnsim/kiln/internal/codec"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/internal/storage/spare"
	"github.com/kilnsim/kiln/internal/storage/sstable"
	"github.com/kilnsim/kiln/internal/wal"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/table"
)

// A rewrite is a repair at work, as a server with an id that none has had.
type rewrite struct {
	*Plan
	store   nodes.Store
	server  uint64
	now     int64
	entries []*pb.LogEntry // for its log
}

// Apply carries out the plan, once. It returns the directory of the store that has the files
// which it set aside, and its report. After an error, examine the cluster and apply that plan.
func (p *Plan) Apply(ctx context.Context) (setAside string, err error) {
	if !p.Needed() {
		return "", nil
	}
	r := &rewrite{Plan: p, store: p.cluster.Store, server: p.locks.index + 1, now: time.Now().UnixMicro()}
	if err := cmp.Or(catalog.StampFormat(r.store), r.fenceAll()); err != nil {
		return "", err
	}
	replaced, err := r.setAside(ctx)
	if err != nil {
		return "", fmt.Errorf("setting files aside: %w", err)
	}
	states, err := r.rewriteTablets(ctx)
	if err == nil {
		err = r.writeLog(ctx)
	}
	if err == nil {
		err = r.commit(states[len(states)-1])
	}
	if err != nil {
		return "", err
	}
	dir := setAsideDir(r.server)
	err = errors.Join(spare.Write(r.store, r.server, 1, &pb.States{Tablets: slices.DeleteFunc(states, metadata.InBackup)}), record.WriteFile(r.store, dir+"/"+finishedReport, []byte(p.String())))
	for _, name := range append(replaced, dir+"/"+unfinishedReport) {
		if err == nil {
			err = r.store.Remove(name)
		}
	}
	return dir, err
}

// fenceAll keeps a server that is running after all from acknowledging anything more.
func (r *rewrite) fenceAll() error {
	names, err := r.store.List(metadata.LogsDir)
	for _, name := range names {
		if server, ok := metadata.ServerOf(name); ok && err == nil {
			err = wal.Fence(r.store, server)
		}
	}
	return err
}

// rewriteTablets returns the states of all the tablets, and last METADATA's and the root's.
func (r *rewrite) rewriteTablets(ctx context.Context) (states []*pb.Tablet, _ error) {
	for _, t := range r.tablets {
		state, err := r.rewriteTablet(t)
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return nil, err
		}
		states = append(states, state)
	}
	holder, err := r.newHolder(metadata.MetadataName, states)
	if err != nil {
		return nil, err
	}
	root, err := r.newHolder(metadata.RootName, []*pb.Tablet{holder})
	return append(states, holder, root), err
}

func (r *rewrite) rewriteTablet(t *tablet) (*pb.Tablet, error) {
	if !t.relog && len(t.remains) == 0 {
		return t.state, nil
	}
	state := proto.CloneOf(t.state)
	contents, clipped := cmp.Or(state.Contents, new(pb.Contents)), t.rows != metadata.Rows(state)
	if clipped {
		state.Id, state.Pinned = rand.Uint64(), state.Pinned && t.rows.Start == string(state.Start)
		state.Start, state.End = []byte(t.rows.Start), []byte(t.rows.End)
	}
	var files []*pb.SSTable
	for _, f := range contents.Files {
		if f.Partial = f.Partial || clipped; t.remains[f.Name] == nil {
			files = append(files, f)
		} else if sound, err := r.rewriteSSTable(t, f); err != nil {
			return nil, err
		} else if sound != nil {
			files = append(files, sound)
		}
	}
	contents.Files, contents.Spotless = files, false
	contents.Commits++
	if metadata.InBackup(state) {
		return state, nil
	}
	state.Owner, state.Epoch = nil, r.epoch+1
	if t.relog && contents.Redo != nil {
		r.log(state, t.entries)
	}
	return state, nil
}

// log moves a tablet's redo point to the new log, and puts entries after it with no hole in their sequence.
func (r *rewrite) log(t *pb.Tablet, entries []*pb.LogEntry) {
	redo := t.Contents.Redo
	redo.Server, redo.File = r.server, 1
	next := redo.Sequence + 1
	for _, e := range entries {
		r.entries = append(r.entries, &pb.LogEntry{Tablet: t.Id, Sequence: next, Clock: e.Clock, Row: e.Row, Mutations: e.Mutations})
		next += uint64(len(e.Mutations))
	}
}

// rewriteSSTable returns a file with the tablet's entries that can be read of f, or nil if there are none.
func (r *rewrite) rewriteSSTable(t *tablet, f *pb.SSTable) (*pb.SSTable, error) {
	var file bytes.Buffer
	remains, entries := t.remains[f.Name], 0
	w, err := sstable.NewWriter(&file, remains.Group(), new(codec.Compressor))
	if err == nil {
		err = remains.Each(func(k *entry.Key, value []byte) error {
			if !t.holds(f, k) {
				return nil
			}
			entries++
			return w.Add(k, value)
		})
	}
	if err != nil || entries == 0 {
		return nil, err
	}
	name := fmt.Sprintf("%s/%016x.sst", metadata.DirOf(metadata.SSTablesDir, r.server), rand.Uint64())
	sound := &pb.SSTable{Name: name, Group: f.Group, Families: f.Families, Shares: f.Shares}
	if sound.Size, err = w.Finish(); err != nil {
		return nil, err
	}
	reader, err := sstable.Open(name, bytes.NewReader(file.Bytes()), sound.Size, sstable.NewShared(0, 0))
	if err != nil {
		return nil, err
	}
	return sound, cmp.Or(reader.Describe(sound), record.WriteFile(r.store, name, file.Bytes()))
}

// newHolder returns the one tablet of a system table that has some states, all in the new log.
func (r *rewrite) newHolder(name string, states []*pb.Tablet) (*pb.Tablet, error) {
	holder := &pb.Tablet{
		Format: metadata.Format, Id: rand.Uint64(), TableId: metadata.SystemTable(name).Id, TableName: name, Pinned: true, Epoch: r.epoch + 1,
		Contents: &pb.Contents{Redo: new(pb.RedoPoint), Compacted: r.now},
	}
	rows := make([]*pb.LogEntry, len(states))
	for i, t := range states {
		data, err := proto.Marshal(t)
		if err != nil {
			return nil, err
		}
		rows[i] = &pb.LogEntry{Row: []byte(metadata.Key(t)), Clock: r.now, Mutations: wire.ExportMutations([]table.Mutation{
			table.SetAt(metadata.Family, metadata.Qualifier, 0, data),
			table.SetAt(metadata.EventFamily, "", table.Timestamp(r.now), []byte("written by a repair")),
		})}
	}
	r.log(holder, rows)
	return holder, nil
}

func (r *rewrite) writeLog(ctx context.Context) error {
	const fileSize, never = 64 << 20, 1 << 62
	log, err := wal.Create(wal.Config{
		Store: r.store, Server: r.server, FileSize: fileSize, FileAge: never, MaxFiles: never, Floor: func(_, _ uint64) uint64 { return 1 },
	})
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	stopped, done := make(chan struct{}), make(chan error, len(r.entries))
	go func() {
		defer close(stopped)
		_ = log.Run(ctx) // the entries that wait are told why
		log.Wait()
	}()
	for i := range r.entries {
		log.Append(r.entries[i:i+1], func(uint64) {}, done)
	}
	for range r.entries {
		err = cmp.Or(err, <-done)
	}
	stop()
	<-stopped
	return cmp.Or(err, wal.Fence(r.store, r.server))
}

// commit founds the lock service anew.
func (r *rewrite) commit(root *pb.Tablet) error {
	err := record.WriteFile(r.store, string(r.locks.files[metadata.StoreFile].Data), nil)
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	data, err := proto.Marshal(root)
	if err != nil {
		return err
	}
	r.locks.put(metadata.RootFile, data)
	return lock.Rebuild(r.cluster.Disks, r.cluster.Peers, slices.Collect(maps.Values(r.locks.files)), r.server, r.locks.term)
}
