package wal

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/cache"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/nodes"
)

const (
	sortsAtOnce = 2 // each holds a log file in memory

	// What is remembered of logs is cached, and one is taken to cost logSize bytes.
	logsSize = 1 << 20
	logSize  = 16 << 10
)

// A Recovery reads fenced logs for one server.
//
// A dead server's tablets go to many heirs. So that each need not read the whole
// log, its files are first sorted by tablet, by whichever servers the master asks.
// An heir sorts any that it finds unsorted. Sorting twice does no harm.
type Recovery struct {
	store  nodes.Store
	copies MarkCopies
	sorts  chan struct{}

	mu   sync.Mutex
	logs *cache.Cache[uint64, *deadLog]
}

// A deadLog remembers what has been read of a log, for the next of its tablets.
type deadLog struct {
	mu     sync.Mutex
	pieces []*piece // nil until the end is known
}

type piece struct {
	*pb.LogFiles_File
	last    bool
	durable int64 // bytes that are known to have been whole records; beyond them the last file may be torn

	mu    sync.Mutex
	index *pb.LogIndex
}

// NewRecovery returns a Recovery that has read nothing.
func NewRecovery(store nodes.Store, copies MarkCopies) *Recovery {
	return &Recovery{store: store, copies: copies, sorts: make(chan struct{}, sortsAtOnce), logs: cache.New[uint64, *deadLog](logsSize)}
}

func (r *Recovery) pieces(server uint64) ([]*piece, error) {
	r.mu.Lock()
	log, ok := r.logs.Get(server)
	if !ok {
		log = new(deadLog)
		r.logs.Put(server, log, logSize)
	}
	r.mu.Unlock()

	log.mu.Lock()
	defer log.mu.Unlock()
	if log.pieces == nil {
		mark, err := Watermark(r.store, r.copies, server)
		if err != nil {
			return nil, err
		}
		end, err := End(r.store, server, mark)
		if err != nil {
			return nil, err
		}
		for i, f := range end.Files {
			p := &piece{LogFiles_File: f, last: i == len(end.Files)-1}
			if f.Number == mark.File {
				p.durable = mark.Size
			}
			log.pieces = append(log.pieces, p)
		}
	}
	return log.pieces, nil
}

// Sort readies one file of a fenced log for its heirs, and returns its index.
func (r *Recovery) Sort(server, file uint64) (*pb.LogIndex, error) {
	return r.sortAgain(server, file, "")
}

// sortAgain is Sort for a caller that has no use for the sorted copy of the given name.
func (r *Recovery) sortAgain(server, file uint64, damagedCopy string) (*pb.LogIndex, error) {
	pieces, err := r.pieces(server)
	if i := slices.IndexFunc(pieces, func(p *piece) bool { return p.Number == file }); i >= 0 {
		return r.index(dirOf(server), pieces[i], damagedCopy)
	}
	return nil, cmp.Or(err, fmt.Errorf("%s is not part of the log", dirOf(server).file(file)))
}

func (r *Recovery) index(dir logDir, p *piece, damagedCopy string) (*pb.LogIndex, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	usable := func(index *pb.LogIndex) bool { return damagedCopy == "" || index.Copy != damagedCopy }
	if p.index == nil || !usable(p.index) {
		index, err := derived[*pb.LogIndex]{
			store: r.store, name: dir.named(p.Number, ".index"), empty: func() *pb.LogIndex { return new(pb.LogIndex) },
			check: usable, build: func() (*pb.LogIndex, error) { return r.sort(dir, p) },
		}.get()
		if err != nil {
			return nil, err
		}
		p.index = index
	}
	return p.index, nil
}

// sort writes a durable copy of a file, in which each tablet's entries are together
// and keep their order.
func (r *Recovery) sort(dir logDir, p *piece) (*pb.LogIndex, error) {
	r.sorts <- struct{}{}
	defer func() { <-r.sorts }()
	byTablet, err := r.entriesByTablet(dir.file(p.Number), p)
	if err != nil || len(byTablet) == 0 {
		return &pb.LogIndex{}, err
	}
	index := &pb.LogIndex{Copy: dir.named(p.Number, "."+rand.Text()[:12]+".sorted")}
	var sorted []byte
	for _, tablet := range slices.Sorted(maps.Keys(byTablet)) {
		payload, err := proto.Marshal(&pb.LogBatch{Entries: byTablet[tablet]})
		if err != nil {
			return nil, err
		}
		offset := int64(len(sorted))
		sorted = record.Append(sorted, index.Copy, offset, payload)
		index.Parts = append(index.Parts, &pb.LogIndex_Part{Tablet: tablet, Offset: offset, Size: int64(len(sorted)) - offset})
	}
	if err := record.WriteFile(r.store, index.Copy, sorted); err != nil {
		return nil, errors.Join(err, r.store.Remove(index.Copy))
	}
	probe.Hit(probe.LogSort)
	return index, nil
}

func (r *Recovery) entriesByTablet(name string, p *piece) (map[uint64][]*pb.LogEntry, error) {
	data, err := readPart(r.store, name, 0, p.Size)
	if err != nil {
		return nil, record.Needed(name, err)
	}
	var records []record.Record
	var whole int64
	if !p.last {
		records, err = record.ParseWhole(name, data)
	} else if records, whole, err = record.Parse(name, data); err == nil && whole < p.Size {
		if whole < p.durable {
			return nil, endsEarly(name, whole, p.durable)
		}
		probe.Hit(probe.TornTail)
	}
	byTablet := map[uint64][]*pb.LogEntry{}
	for i := 0; err == nil && i < len(records); i++ {
		var batch pb.LogBatch
		err = unmarshal(name, records[i], &batch)
		for _, e := range batch.Entries {
			byTablet[e.Tablet] = append(byTablet[e.Tablet], e)
		}
	}
	return byTablet, err
}

// Replay calls apply with a tablet's entries after its redo point, in order. The
// log must have been fenced. Parts may be nil.
func (r *Recovery) Replay(tablet uint64, redo *pb.RedoPoint, parts *pb.LogParts, apply func(*pb.LogEntry)) (err error) {
	dir := dirOf(redo.Server)
	var pieces []*piece
	if parts.GetLog() == redo.Server {
		for _, f := range parts.Files {
			pieces = append(pieces, &piece{LogFiles_File: &pb.LogFiles_File{Number: f.Number}, index: cmp.Or(f.Index, new(pb.LogIndex))})
		}
	} else if pieces, err = r.pieces(redo.Server); err != nil {
		return err
	}
	if n := len(pieces); n == 0 || pieces[n-1].Number < redo.File {
		return &nodes.CorruptionError{File: dir.file(redo.File), Reason: "the log ends before a redo point in this file"}
	}
	probe.Hit(probe.MidRecovery)
	next := redo.Sequence + 1
	for _, p := range pieces {
		if p.Number < redo.File {
			continue
		}
		entries, err := r.entries(redo.Server, p, tablet)
		if err != nil {
			return err
		}
		for _, e := range entries {
			if e.Sequence <= redo.Sequence {
				continue
			}
			if reason := flaw(e, next); reason != "" {
				return &nodes.CorruptionError{File: dir.file(p.Number), Reason: fmt.Sprintf("tablet %016x %s", tablet, reason)}
			}
			next += uint64(len(e.Mutations))
			apply(e)
		}
	}
	return nil
}

// entries returns what one file of a log has for a tablet. If the file's sorted copy is
// damaged, it makes another.
func (r *Recovery) entries(server uint64, p *piece, tablet uint64) ([]*pb.LogEntry, error) {
	index, err := r.index(dirOf(server), p, "")
	if err != nil {
		return nil, err
	}
	entries, err := r.part(index, tablet)
	if !nodes.IsCorruption(err) {
		return entries, err
	}
	if index, err = r.sortAgain(server, p.Number, index.Copy); err != nil {
		return nil, err
	}
	if entries, err = r.part(index, tablet); nodes.IsCorruption(err) {
		// This is not reported as corruption, since the next attempt can sort the file again.
		return nil, errors.New("a second sorted copy is damaged: " + err.Error())
	}
	return entries, err
}

func (r *Recovery) part(index *pb.LogIndex, tablet uint64) ([]*pb.LogEntry, error) {
	part := metadata.PartOf(index, tablet)
	if part == nil {
		return nil, nil
	}
	data, err := readPart(r.store, index.Copy, part.Offset, part.Size)
	if err != nil {
		return nil, record.Needed(index.Copy, err)
	}
	records, err := record.ParsePart(index.Copy, part.Offset, data)
	if err != nil {
		return nil, err
	}
	var batch pb.LogBatch
	err = unmarshal(index.Copy, records[0], &batch)
	return batch.Entries, err
}

// flaw says why an entry cannot be the one with the given sequence number, if it cannot.
func flaw(e *pb.LogEntry, sequence uint64) string {
	unknown := func(m *pb.Mutation) bool {
		return m.Kind < pb.Mutation_KIND_DELETE_FAMILY || m.Kind > pb.Mutation_KIND_SET
	}
	if e.Sequence != sequence {
		return fmt.Sprintf("goes on at sequence %d, not %d", e.Sequence, sequence)
	} else if len(e.Row) == 0 || len(e.Mutations) == 0 || slices.ContainsFunc(e.Mutations, unknown) {
		return "has an entry that no server writes"
	}
	return ""
}
