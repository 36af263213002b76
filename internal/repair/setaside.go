package repair

import (
	"cmp"
	"context"
	"path"
	"slices"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/nodes"
)

// A repair's report has one name until it has committed, and the other afterwards.
const (
	unfinishedReport = "UNFINISHED"
	finishedReport   = "REPORT"
)

// findUnfinished notes repairs that were interrupted. One may have rebuilt only some of the lock replicas.
func (p *Plan) findUnfinished() error {
	repairs, err := p.cluster.Store.List(metadata.SetAsideDir)
	for _, id := range repairs {
		if _, ok := metadata.ServerOf(id); !ok {
			continue
		}
		name := path.Join(metadata.SetAsideDir, id, unfinishedReport)
		if found, err := p.cluster.Store.Exists(name); err != nil {
			return err
		} else if found {
			p.noteDamage("", &nodes.CorruptionError{File: name, Reason: "a repair was interrupted"})
			p.Losses = append(p.Losses, Loss{What: "the losses that an interrupted repair listed in " + name + " may have taken effect; the next repair sets that file aside"})
		}
	}
	return err
}

// setAside copies the damaged files of the store, and returns their names. If some state was guessed, it
// also copies the files that no tablet names: they may have its data, and the collector would delete them.
func (r *rewrite) setAside(ctx context.Context) (damaged []string, err error) {
	for _, d := range r.Damage {
		if d.Replica == "" && path.Dir(d.File) != metadata.IdentityDir {
			damaged = append(damaged, d.File)
		}
	}
	var unclaimed []string
	if r.guessed {
		if unclaimed, err = r.unclaimed(); err != nil {
			return nil, err
		}
	}
	dir := setAsideDir(r.server)
	for _, name := range slices.Compact(slices.Sorted(slices.Values(slices.Concat(damaged, unclaimed)))) {
		data, err := record.ReadRemains(r.store, name)
		if err == nil || nodes.IsCorruption(err) && len(data) > 0 {
			err = record.WriteFile(r.store, dir+"/"+name, data)
		}
		if err := cmp.Or(ctx.Err(), err); err != nil && !nodes.IsCorruption(err) {
			return nil, err
		}
	}
	return damaged, record.WriteFile(r.store, dir+"/"+unfinishedReport, []byte(r.String()))
}

// unclaimed returns the SSTables that no user's tablet names, and the files of every log.
func (r *rewrite) unclaimed() ([]string, error) {
	claimed := map[string]bool{}
	for _, t := range r.tablets {
		for _, f := range t.state.Contents.GetFiles() {
			claimed[f.Name] = true
		}
	}
	names, err := metadata.DataFiles(r.store)
	return slices.DeleteFunc(names, func(name string) bool { return claimed[name] }), err
}
