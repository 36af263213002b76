package audit

import (
	"context"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/scenarios/workload"
)

// grace is how long garbage may stay in a store that is never without any.
const grace = 30 * time.Second

// Tidy waits until the store has nothing but the SSTables that METADATA names and the
// logs and watermarks of live servers, and none of the dead values in any of those. The cluster must
// be at rest. If ctx ends first, the last thing that was left over is a failure.
//
// Tablets whose cells expire are compacted at intervals for ever, so there may be no moment
// without garbage. After twice the grace, it is enough that none has outlasted that.
func (a Auditor) Tidy(ctx context.Context, dead []string) error {
	var leftOver string
	for w := new(watch); ; time.Sleep(time.Second) {
		found, err := a.leftOver(ctx, dead, w)
		switch {
		case err == nil && found == "":
			if err = a.Metadata(ctx); err == nil || workload.IsFailure(err) {
				return err
			}
		case err == nil:
			leftOver = found
		case workload.IsFailure(err):
			return err
		}
		if ctx.Err() != nil && leftOver == "" {
			return err
		} else if ctx.Err() != nil {
			return workload.Failf(workload.Tidy, "with the cluster at rest, %s", leftOver)
		}
	}
}

func (a Auditor) leftOver(ctx context.Context, dead []string, w *watch) (string, error) {
	// Listing comes first, so that nothing which is named afterwards is a mere race.
	files, err := a.walk(".", 3)
	if err != nil {
		return "", err
	}
	p, err := a.look(ctx)
	if err != nil {
		return "", err
	}
	servers, _, err := a.Locks.List(ctx, metadata.ServersDir)
	if err != nil {
		return "", err
	}
	wanted := map[string]bool{metadata.LogsDir: true, metadata.SSTablesDir: true, metadata.DurableDir: true, metadata.LockMarkDir: true}
	for _, t := range p.tablets {
		if !p.lasts(t.TableId) {
			return fmt.Sprintf("METADATA still has a tablet of the deleted table %s", t.TableName), nil
		}
		for _, f := range t.Contents.GetFiles() {
			wanted[f.Name], wanted[path.Dir(f.Name)] = true, true
		}
	}
	for _, s := range servers {
		wanted[metadata.DirOf(metadata.LogsDir, s.Version)], wanted[metadata.DirOf(metadata.SSTablesDir, s.Version)] = true, true
		wanted[metadata.DirOf(metadata.DurableDir, s.Version)] = true
	}
	garbage := garbageAmong(files, wanted)
	if name := w.overdue(garbage, time.Now()); name != "" {
		return name + " is still in the store, though nothing needs it", nil
	}
	slices.Sort(garbage)
	return workload.FindDead(a.Store, slices.DeleteFunc(files, func(name string) bool {
		_, isGarbage := slices.BinarySearch(garbage, name)
		return strings.Count(name, "/") < 2 || isGarbage
	}), dead)
}

// A watch remembers since when each file has been garbage.
type watch struct {
	began time.Time
	since map[string]time.Time
}

// overdue returns one of the garbage that is worth waiting for, if any is.
func (w *watch) overdue(garbage []string, now time.Time) (overdue string) {
	if w.since == nil {
		w.began, w.since = now, map[string]time.Time{}
	}
	for _, name := range garbage {
		if w.since[name].IsZero() {
			w.since[name] = now
		}
		if now.Sub(w.began) < 2*grace || now.Sub(w.since[name]) > grace {
			overdue = name
		}
	}
	return overdue
}

// garbageAmong returns the names that are not wanted, nor in a wanted log or beside its watermark.
func garbageAmong(names []string, wanted map[string]bool) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		inLog := path.Dir(path.Dir(name)) == metadata.LogsDir && wanted[path.Dir(name)] && (path.Ext(name) == ".log" || path.Base(name) == "LIVE")
		isMark := path.Dir(path.Dir(name)) == metadata.DurableDir && wanted[path.Dir(name)]
		return wanted[name] || inLog || isMark
	})
}

// walk lists a directory to the given depth, at which there are only files.
func (a Auditor) walk(dir string, depth int) (all []string, _ error) {
	names, err := a.Store.List(dir)
	if err != nil {
		return nil, fmt.Errorf("listing the store: %w", err)
	}
	for _, name := range slices.DeleteFunc(names, func(name string) bool {
		return dir == "." && (name == metadata.IdentityDir || name == metadata.FormatFile)
	}) {
		all = append(all, path.Join(dir, name))
		if depth > 1 {
			within, err := a.walk(path.Join(dir, name), depth-1)
			if all = append(all, within...); err != nil {
				return nil, err
			}
		}
	}
	return all, nil
}
