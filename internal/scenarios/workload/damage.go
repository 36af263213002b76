package workload

import (
	"context"
	"errors"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/probe"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/table"
)

// getsInTurn is how many rows of a damaged tablet one goroutine reads, one after another.
const getsInTurn = 32

// IsOnlyCopy reports whether a file of the store holds data that no other does. The rest,
// such as a log's sorted copies and its watermarks, can be made again or done without.
func IsOnlyCopy(name string) bool {
	parent, ext := path.Dir(path.Dir(name)), path.Ext(name)
	return parent == metadata.SSTablesDir && ext == ".sst" || parent == metadata.LogsDir && ext == ".log"
}

// ReportsDamage tells whether err is the right answer to the loss of data's only copy: an
// error of corruption that names one of the given files.
func ReportsDamage(err error, rotted []string) bool {
	if f, ok := errors.AsType[*Failure](err); ok {
		err = f.because
	}
	reports := (errors.Is(err, client.ErrCorrupt) || nodes.IsCorruption(err)) &&
		slices.ContainsFunc(rotted, func(name string) bool { return strings.Contains(err.Error(), name) })
	if reports {
		probe.Hit(probe.DamageReported)
	}
	return reports
}

// CheckReport returns nil if report names a damaged file that one of the tablets needs, and
// otherwise a Failure.
func CheckReport(report error, rotted []string, tablets ...*pb.Tablet) error {
	needed := slices.DeleteFunc(slices.Clone(rotted), func(name string) bool {
		return !slices.ContainsFunc(tablets, func(t *pb.Tablet) bool { return needs(t, name) })
	})
	if ReportsDamage(report, needed) {
		return nil
	}
	// The text stands in for the error, so that nobody takes this failure for a report in its turn.
	return Failf(Durable, "rows were refused on account of a file that they do not need: %s", report.Error())
}

// needs reports whether a file is one of a tablet's SSTables, or is in its log from its redo point on.
func needs(t *pb.Tablet, name string) bool {
	if redo := t.Contents.GetRedo(); path.Dir(name) == metadata.DirOf(metadata.LogsDir, redo.GetServer()) {
		number, err := strconv.ParseUint(strings.TrimSuffix(path.Base(name), ".log"), 10, 64)
		return err == nil && number >= redo.GetFile()
	}
	return slices.ContainsFunc(t.Contents.GetFiles(), func(f *pb.SSTable) bool { return f.Name == name })
}

// A Layout is the users' tablets, as far as METADATA can still tell of them.
type Layout struct {
	Tablets map[string][]*pb.Tablet // by table, in order

	// Partial is set if a tablet of METADATA needs a damaged file, and has reported it. The
	// tablets that it describes are then missing.
	Partial bool
}

func (w *Workload) isReport(err error) bool {
	return err != nil && w.Rotted != nil && ReportsDamage(err, w.Rotted())
}

// unlessDamage returns nil in the place of a report of damage, and remembers it.
func (w *Workload) unlessDamage(err error) error {
	if !w.isReport(err) {
		return err
	}
	w.damaged.Store(true)
	return nil
}

// Damaged reports whether some of the workload's data has been lost to a fault, and said to be.
func (w *Workload) Damaged() bool { return w.damaged.Load() }

// acceptReport is unlessDamage for a cluster at rest, where a report must also name a file
// that a tablet of the table needs. It returns the layout if there was a report.
func (w *Workload) acceptReport(ctx context.Context, n Node, tableName string, err error) (*Layout, error) {
	if err == nil || w.unlessDamage(err) != nil {
		return nil, err
	}
	layout, surveyErr := w.Survey(ctx, n)
	if surveyErr != nil || layout.Partial {
		return layout, surveyErr
	}
	return layout, CheckReport(err, w.Rotted(), layout.Tablets[tableName]...)
}

// A salvager is a behaviour that has more to read than its table, even after damage.
type salvager interface {
	salvage(ctx context.Context, n Node, layout *Layout) error
}

// A keyed behaviour knows which rows its table may have. Its check must pass over those in Workload.unread.
type keyed interface{ rowKeys() []string }

// Salvage is ReadBack for a table that cannot be scanned whole. It reads every row but those
// that a damaged file puts out of reach.
func (w *Workload) Salvage(ctx context.Context, n Node, layout *Layout) error {
	var keys []string
	if k, ok := w.behaviour.(keyed); ok {
		keys = k.rowKeys()
	}
	at := w.mark()
	rows, unread, err := w.readAround(ctx, n.Table(w.Table), layout.Tablets[w.Table], keys)
	if err != nil {
		return err
	}
	w.setFinal(rows, unread, at)
	if s, ok := w.behaviour.(salvager); ok {
		return s.salvage(ctx, n, layout)
	}
	return nil
}

// readAround scans each tablet. Of one that rightly reports damage, it reads the given keys
// one by one. It returns the rows in order, and the keys that it could not read.
func (w *Workload) readAround(ctx context.Context, t *client.Table, tablets []*pb.Tablet, keys []string) (rows []table.Row, unread map[string]bool, _ error) {
	var mu sync.Mutex
	unread = make(map[string]bool, len(keys))
	for _, key := range keys {
		unread[key] = true
	}
	// read leaves the keys unread if it gets a report that is right for the tablet.
	read := func(tablet *pb.Tablet, stretch table.Range, keys ...string) (refused bool, _ error) {
		found, err := scan(ctx, t, []table.Range{stretch}, false)
		if err != nil {
			if w.unlessDamage(err) == nil {
				return true, CheckReport(err, w.Rotted(), tablet)
			}
			return false, err
		}
		mu.Lock()
		defer mu.Unlock()
		rows = append(rows, found...)
		for _, key := range keys {
			delete(unread, key)
		}
		return false, nil
	}
	err := atOnce(tablets, func(_ int, tablet *pb.Tablet) error {
		stretch := metadata.Rows(tablet)
		own := slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return !stretch.Contains(key) })
		if refused, err := read(tablet, stretch, own...); !refused || err != nil {
			return err
		}
		return atOnce(slices.Collect(slices.Chunk(own, getsInTurn)), func(_ int, keys []string) error {
			for _, key := range keys {
				if _, err := read(tablet, table.Only(key), key); err != nil {
					return err
				}
			}
			return nil
		})
	})
	slices.SortFunc(rows, func(a, b table.Row) int { return strings.Compare(a.Key, b.Key) })
	return rows, unread, err
}
