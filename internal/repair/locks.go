package repair

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"

	"github.com/kilnsim/kiln/internal/catalog"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/storage/watermark"
	"github.com/kilnsim/kiln/internal/wal"
	"github.com/kilnsim/kiln/nodes"
)

// lockState is the best that the replicas' disks give of the lock service.
type lockState struct {
	files       map[string]lock.File
	index, term uint64 // index is at least every id and version that the store knows of

	incomplete bool // its last changes may be missing
	behind     bool // a change of the root's contents may be
}

func (l *lockState) put(name string, data []byte) {
	l.files[name] = lock.File{Path: name, Data: data}
	if dir := path.Dir(name); dir != "/" {
		l.files[dir] = lock.File{Path: dir, Dir: true}
	}
}

// in returns the files of a directory, in order.
func (l *lockState) in(dir string) (files []lock.File) {
	for _, name := range slices.Sorted(maps.Keys(l.files)) {
		if name != "/" && path.Dir(name) == dir {
			files = append(files, l.files[name])
		}
	}
	return files
}

func (l *lockState) markCopy(server uint64) (watermark.Mark, error) {
	mark, _ := watermark.Parse(string(l.files[metadata.DirOf(metadata.MarksDir, server)].Data))
	return mark, nil
}

func (p *Plan) readLocks() error {
	var best, bestSound lock.Salvaged
	var empty []string
	sound, compare := 0, func(a, b lock.Salvaged) int {
		return cmp.Or(cmp.Compare(a.Term, b.Term), cmp.Compare(a.Index, b.Index))
	}
	for _, peer := range p.cluster.Peers {
		found, err := lock.Salvage(p.cluster.Disks[peer.Name])
		if err != nil {
			return fmt.Errorf("the lock replica %s: %w", peer.Name, err)
		}
		p.noteDamage(peer.Name, found.Damage...)
		if compare(found, best) > 0 || compare(found, best) == 0 && found.Missing < best.Missing {
			best = found
		}
		if len(found.Damage) == 0 && found.Index == 0 {
			empty = append(empty, peer.Name)
		} else if len(found.Damage) == 0 {
			sound, bestSound = sound+1, slices.MaxFunc([]lock.Salvaged{bestSound, found}, compare)
		}
	}
	for _, name := range empty {
		p.noteDamage(name, &nodes.CorruptionError{File: "raft.log", Reason: "the replica's directory has nothing in it"})
	}
	// Every change that took effect is on a majority of the disks, and so on a sound one unless a majority is damaged.
	p.locks = &lockState{files: map[string]lock.File{}, incomplete: len(p.cluster.Peers)-sound > len(p.cluster.Peers)/2}
	if !p.locks.incomplete {
		best = bestSound
	}
	for _, f := range best.Files {
		p.locks.files[f.Path] = f
	}
	p.locks.index, p.locks.term, p.locks.behind = best.Index, best.Term, best.Missing > 0
	if err := p.checkIdentity(); err != nil {
		return err
	}
	if err := p.compareWithStore(); err != nil {
		return err
	}
	if p.locks.incomplete {
		p.Losses = append(p.Losses, Loss{What: "the latest changes to tables, schemas, access lists and backups may be undone, since the lock service has lost entries"})
	}
	return nil
}

// checkIdentity refuses a store that is not this cluster's, in which every file would seem to be lost.
func (p *Plan) checkIdentity() error {
	store := p.cluster.Store
	identities, identitiesErr := store.List(metadata.IdentityDir)
	logs, logsErr := store.List(metadata.LogsDir)
	sstables, sstablesErr := store.List(metadata.SSTablesDir)
	if err := errors.Join(identitiesErr, logsErr, sstablesErr); err != nil {
		return err
	}
	known := string(p.locks.files[metadata.StoreFile].Data)
	switch {
	case slices.Contains(identities, path.Base(known)):
	case len(identities)+len(logs)+len(sstables) == 0:
		return errors.New("the store has none of a cluster's files; is it mounted, and the right one?")
	case known != "" && len(identities) > 0:
		return fmt.Errorf("%w: the store lacks the file %s, and is another cluster's", catalog.ErrWrongStore, known)
	case known != "":
		p.noteDamage("", &nodes.CorruptionError{File: known, Reason: "the file is missing"})
	case len(identities) > 0:
		p.locks.put(metadata.StoreFile, []byte(metadata.IdentityDir+"/"+identities[0]))
	default:
		p.locks.put(metadata.StoreFile, []byte(catalog.NewIdentity()))
	}
	return nil
}

// compareWithStore makes the tests of a node that starts, and raises the index above all that the store knows of.
func (p *Plan) compareWithStore() error {
	l := p.locks
	mark, err := watermark.Read(p.cluster.Store, metadata.LockMarkDir)
	if err != nil {
		return err
	}
	var lastServer uint64
	for _, dir := range []string{metadata.LogsDir, metadata.SSTablesDir, metadata.DurableDir, metadata.SetAsideDir} {
		names, err := p.cluster.Store.List(dir)
		if err != nil {
			return err
		}
		for _, name := range names {
			if server, ok := metadata.ServerOf(name); ok {
				lastServer = max(lastServer, server)
			}
		}
	}
	marked := uint64(mark.Size)
	used, err := wal.FirstUse(p.cluster.Store)
	if err != nil {
		return err
	}
	root, _ := metadata.ParseTablet(l.files[metadata.RootFile].Data) // an error is met again when it is followed
	lostFiles := catalog.LastingVersion(l.in("/")) < marked || used != "" && root.Contents == nil
	if (lostFiles || lastServer > l.index) && !l.incomplete {
		p.noteDamage(p.cluster.Peers[0].Name, &nodes.CorruptionError{
			File: "raft.log", Reason: fmt.Sprintf("the lock service ends at index %d, and lacks changes that the store knows of", l.index),
		})
	}
	// With no watermark, as in format 1, nothing shows that the root is up to date.
	l.behind = l.behind || lostFiles || marked == 0 && (l.incomplete || lastServer > l.index)
	l.incomplete, l.index = l.incomplete || l.behind, max(l.index, marked, lastServer)
	return nil
}
