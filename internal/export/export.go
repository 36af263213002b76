package export

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/backup"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/internal/storage/sstable"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/table"
)

const exportKind = "export"

// Export copies the named tables, or all of them if none is named, to an empty place. Given the
// place of an export that was interrupted, it finishes that one.
func Export(ctx context.Context, from Cluster, to nodes.Store, tables []string) (Summary, error) {
	c, err := from.connect(ctx)
	if err != nil {
		return Summary{}, err
	}
	defer c.close()
	manifest, err := readIfAny(to, manifestFile)
	if err != nil {
		return Summary{}, err
	}
	wasComplete := manifest != nil
	if !wasComplete {
		if manifest, err = c.export(ctx, to, slices.Compact(slices.Sorted(slices.Values(tables)))); err != nil {
			return Summary{}, err
		}
	}
	// An export that was interrupted at the very end is complete, but still has backups. Any other
	// complete one is an error, or a job that reused its directory would seem to go on working.
	hadBackups, err := c.deleteBackups(ctx, manifest, exportKind)
	if err == nil && wasComplete && !hadBackups {
		err = fmt.Errorf("it already holds a complete export, begun at %s; name an empty place",
			time.UnixMicro(manifest.Started).UTC().Format(time.RFC3339))
	}
	return summarize(manifest), err
}

func (c *connection) export(ctx context.Context, to nodes.Store, tables []string) (*pb.Export, error) {
	plan, err := c.plan(ctx, to, tables)
	if err != nil {
		return nil, err
	}
	manifest, err := c.takeBackups(ctx, plan)
	if err != nil {
		return nil, err
	}
	described := map[string]*pb.SSTable{}
	for _, e := range manifest.Entries {
		for _, f := range filesOf(e.Tablets) {
			described[f.Name] = f
		}
	}
	for _, name := range slices.Sorted(maps.Keys(described)) {
		manifest.Files = append(manifest.Files, &pb.Export_File{Name: name, Size: described[name].Size})
	}
	err = eachFile(ctx, manifest.Files, c.Report, func(ctx context.Context, i int) (err error) {
		f := manifest.Files[i]
		f.Sha256, err = c.exportFile(ctx, to, described[f.Name])
		return err
	})
	if err != nil {
		return nil, err
	}
	if err := validateManifest(manifest); err != nil {
		return nil, err
	}
	return putOnce(to, manifestFile, manifest)
}

// plan returns the plan that an earlier run left, or else writes one.
func (c *connection) plan(ctx context.Context, to nodes.Store, tables []string) (*pb.Export, error) {
	plan, err := readIfAny(to, planFile)
	if err == nil && plan == nil {
		plan, err = c.newPlan(ctx, to, tables)
	}
	switch {
	case err != nil:
		return nil, err
	case plan.Cluster != c.identity:
		return nil, fmt.Errorf("its %s is that of an unfinished export of another cluster; name an empty place", planFile)
	case len(tables) > 0 && !slices.Equal(tables, tableNames(plan)):
		return nil, fmt.Errorf("its %s is that of an unfinished export of the tables %q; name those, or an empty place", planFile, tableNames(plan))
	case len(tables) == 0 && !plan.Whole:
		return nil, fmt.Errorf("its %s is that of an unfinished export of only the tables %q; name those, or an empty place", planFile, tableNames(plan))
	}
	return plan, nil
}

func (c *connection) newPlan(ctx context.Context, to nodes.Store, tables []string) (*pb.Export, error) {
	names, err := to.List(".")
	if err != nil {
		return nil, err
	}
	if names = slices.DeleteFunc(names, func(name string) bool { return name == "lost+found" }); len(names) > 0 {
		return nil, fmt.Errorf("it is not empty: it has %.80q, and is not an export", names[0])
	}
	plan := &pb.Export{Format: format, Id: rand.Uint64(), Cluster: c.identity, Started: time.Now().UnixMicro(), Whole: len(tables) == 0}
	err = c.step(ctx, "finding the tables", func(ctx context.Context) (err error) {
		if plan.Whole {
			if tables, err = c.client.Tables(ctx); err != nil {
				return err
			}
		}
		for _, name := range tables {
			if err := table.ValidateName(name); err != nil {
				return wire.Invalid("%v", err)
			}
			switch t, err := backup.AwaitTable(ctx, c.Locks, name); {
			case err != nil:
				return err
			case t != nil:
				plan.Entries = append(plan.Entries, &pb.Export_Entry{Table: &pb.Table{Id: t.Id, Name: t.Name}})
			case !plan.Whole:
				return fmt.Errorf("table %s: %w", name, wire.ErrNoTable)
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return putOnce(to, planFile, plan)
}

// takeBackups returns a manifest that lacks its list of files. It starts all the backups before
// it waits for any, so that they are of nearly the same time.
func (c *connection) takeBackups(ctx context.Context, plan *pb.Export) (*pb.Export, error) {
	manifest := proto.CloneOf(plan)
	err := c.eachTable(ctx, plan, exportKind, "starting a backup of", func(ctx context.Context, name string, i int) error {
		b, err := backup.Read(ctx, c.Locks, name)
		if err == nil && b.Exists() {
			_, err = c.SetExpiry(ctx, name, expiry())
		} else if err == nil {
			_, err = c.Start(ctx, name, plan.Entries[i].Table, expiry())
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	err = c.eachTable(ctx, plan, exportKind, "taking a backup of", func(ctx context.Context, name string, i int) error {
		if _, err := c.client.AwaitBackup(ctx, name); err != nil {
			return err
		}
		b, err := backup.Get(ctx, c.Locks, name)
		if err != nil {
			return err
		}
		rows, err := c.rowsOf(ctx, b)
		taken := &pb.Export_Entry{Table: b.Table, Started: b.Started}
		for _, row := range rows {
			taken.Tablets = append(taken.Tablets, &pb.Tablet{Start: row.Start, End: row.End, Pinned: row.Pinned, Contents: row.Contents})
		}
		manifest.Entries[i] = taken
		return err
	})
	return manifest, err
}

// exportFile copies an SSTable, and returns its SHA-256. It also checks the SSTable's own
// checksums, since a faithful copy of a damaged file would restore nothing.
func (c *connection) exportFile(ctx context.Context, to nodes.Store, f *pb.SSTable) ([]byte, error) {
	sum, err := transfer{from: c.Store, to: to, fromName: f.Name, toName: f.Name, size: f.Size}.run(ctx)
	if err != nil {
		return nil, fmt.Errorf("copying from the cluster's store: %w", err)
	}
	if err = checkSSTable(to, f); nodes.IsCorruption(err) {
		return nil, fmt.Errorf("the cluster's store is damaged: %w", err)
	}
	return sum, err
}

// checkSSTable reads every entry of a file, which must be the one that METADATA describes.
func checkSSTable(in nodes.Store, f *pb.SSTable) error {
	file, err := openWhole(in, f.Name, f.Size)
	if err != nil {
		return err
	}
	defer file.Close()
	r, err := sstable.Open(f.Name, file, f.Size, sstable.NewShared(0, 0))
	if err != nil {
		return err
	}
	if err := r.CheckFingerprint(f.Fingerprint); err != nil {
		return err
	}
	c := r.Sweep()
	key, err := c.Seek(&entry.Key{})
	for ; key != nil; key, err = c.Next() {
		if _, err := c.Value(); err != nil {
			return err
		}
	}
	return err
}
