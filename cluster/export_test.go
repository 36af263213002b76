package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kilnsim/kiln/internal/export"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/table"
)

func (s simulated) forExport() export.Cluster {
	return export.Cluster{Network: s.env.Net, Lock: s.config.LockAddresses(), Store: s.env.Store, Patience: time.Minute, Report: func(export.Progress) {}}
}

// interrupted runs some work again and again, each time for a little longer, until it succeeds.
func interrupted(ctx context.Context, t *testing.T, between func(), work func(context.Context) error) {
	t.Helper()
	for runs, limit := 1, time.Millisecond; ; runs, limit = runs+1, limit+limit/4 {
		brief, cancel := context.WithTimeout(ctx, limit)
		err := work(brief)
		if cancel(); err == nil && runs < 10 {
			t.Errorf("it was interrupted only %d times", runs-1)
		}
		if !errors.Is(err, context.DeadlineExceeded) || ctx.Err() != nil {
			testkit.Must(t, err)
			return
		}
		between()
	}
}

// The table is compacted and its files are collected between the runs.
func TestExportAndImportGoOnAfterInterruptions(t *testing.T) {
	for seed := range uint64(3) {
		config := collecting(2)
		config.Storage.SplitSize, config.Storage.BlockSize, config.Upkeep.MergeSize = 4<<10, 256, 1
		simulateAs(t, seed, config, func(ctx context.Context, s simulated) {
			testkit.Must(t, errors.Join(s.CreateTable(ctx, "t", schema), s.CreateTable(ctx, "u", schema, "m")))
			tbl := s.Table("t")
			for i := range 300 {
				putRows(ctx, t, tbl, fmt.Sprintf("%016x", uint64(i)*0x9e3779b97f4a7c15))
			}
			testkit.Must(t, tbl.DropRows(ctx, table.Range{Start: "4", End: "6"}))
			putRows(ctx, t, s.Table("u"), "a", "z")
			want, place := keys(ctx, t, tbl, table.Range{}), nodes.DirStore(s.env.Disk)

			interrupted(ctx, t, func() {
				testkit.Must(t, tbl.Compact(ctx))
				time.Sleep(1500 * time.Millisecond)
			}, func(ctx context.Context) error {
				_, err := export.Export(ctx, s.forExport(), place, nil)
				if err != nil && strings.Contains(err.Error(), "already holds a complete export") {
					return nil // the last run was cut short after its last step
				}
				return err
			})
			testkit.Must(t, errors.Join(tbl.Delete(ctx), s.Table("u").Delete(ctx)))
			interrupted(ctx, t, func() { time.Sleep(1500 * time.Millisecond) }, func(ctx context.Context) error {
				return errOf(export.Import(ctx, place, s.forExport()))
			})
			time.Sleep(5 * time.Second)
			if got, other := keys(ctx, t, tbl, table.Range{}), keys(ctx, t, s.Table("u"), table.Range{}); !slices.Equal(got, want) || len(other) != 2 {
				t.Errorf("seed %d: the tables have %d and %d rows, want %d and 2", seed, len(got), len(other), len(want))
			}
			if left, err := s.Backups(ctx); len(left) > 0 || err != nil {
				t.Errorf("seed %d: the backups are %+v, %v", seed, left, err)
			}
			testkit.Must(t, errors.Join(tbl.Delete(ctx), s.Table("u").Delete(ctx)))
			time.Sleep(5 * time.Second)
			if left, err := s.env.Store.List(metadata.ImportedDir); len(left) > 0 || err != nil {
				t.Errorf("seed %d: the imported files %q were not collected: %v", seed, left, err)
			}
		})
	}
}

// rotten is a store in which every SSTable reads with one byte changed.
type rotten struct{ nodes.Store }

type rottenFile struct{ nodes.Reader }

func (r rotten) Open(name string) (nodes.Reader, error) {
	f, err := r.Store.Open(name)
	return rottenFile{f}, err
}

func (f rottenFile) ReadAt(p []byte, at int64) (int, error) {
	n, err := f.Reader.ReadAt(p, at)
	if at == 0 && n > 3 {
		p[3] ^= 0x55
	}
	return n, err
}

func TestADamagedSSTableIsNotExported(t *testing.T) {
	simulate(t, 1, 1, func(ctx context.Context, s simulated) {
		testkit.Must(t, s.CreateTable(ctx, "t", schema))
		putRows(ctx, t, s.Table("t"), "a")
		from, place := s.forExport(), nodes.DirStore(s.env.Disk)
		from.Store = place
		if _, err := export.Export(ctx, from, place, nil); !strings.Contains(fmt.Sprint(err), "not the one that the cluster uses") {
			t.Errorf("with another store: %v", err)
		}
		from.Store = rotten{s.env.Store}
		if _, err := export.Export(ctx, from, place, nil); !nodes.IsCorruption(err) || !strings.Contains(err.Error(), filesOf(ctx, t, s, "t")[0]) {
			t.Errorf("with a damaged store: %v", err)
		}
		if _, err := export.Verify(ctx, place, from.Report); !strings.Contains(fmt.Sprint(err), "incomplete") {
			t.Errorf("verifying what that left: %v", err)
		}
		if _, err := export.Export(ctx, s.forExport(), place, []string{"other"}); !strings.Contains(fmt.Sprint(err), "unfinished export of the tables") {
			t.Errorf("with other tables: %v", err)
		}
		testkit.Must(t, errOf(export.Export(ctx, s.forExport(), place, nil)))
		testkit.Must(t, errOf(export.Verify(ctx, place, from.Report)))
	})
}
