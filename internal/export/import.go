package export

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/backup"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
)

const importKind = "import"

// Verify checks that an export is complete, and that every file has its checksum.
func Verify(ctx context.Context, from nodes.Store, report func(Progress)) (Summary, error) {
	manifest, err := readManifest(from)
	if err != nil {
		return Summary{}, err
	}
	return summarize(manifest), eachFile(ctx, manifest.Files, report, func(ctx context.Context, i int) error {
		f := manifest.Files[i]
		sum, err := stream(ctx, from, f.Name, f.Size, io.Discard)
		if err != nil {
			return err
		}
		return checkSum(f, sum)
	})
}

func checkSum(f *pb.Export_File, sum []byte) error {
	if !bytes.Equal(sum, f.Sha256) {
		return fmt.Errorf("the export is damaged: %w", &nodes.CorruptionError{File: f.Name, Reason: "its SHA-256 is not the one in " + manifestFile})
	}
	return nil
}

// An importer makes a backup of each table from the export's files, and then restores those.
type importer struct {
	*connection
	from     nodes.Store
	manifest *pb.Export
	listed   map[string]*pb.Export_File

	done    []bool          // by table: an earlier run made it
	backups []backup.Record // by table, unless it is done

	// These are the copies to be made. Each is of a file of the export, to a new name in the store.
	originals []*pb.Export_File
	targets   []string
}

// Import makes an export's tables in a cluster that has none of those names. No table is made until
// every file has been copied and has passed its checksum. After an interruption, a second call
// goes on from where the first stopped.
func Import(ctx context.Context, from nodes.Store, to Cluster) (Summary, error) {
	manifest, err := readManifest(from)
	if err != nil {
		return Summary{}, err
	}
	c, err := to.connect(ctx)
	if err != nil {
		return Summary{}, err
	}
	defer c.close()
	im := &importer{
		connection: c, from: from, manifest: manifest, listed: map[string]*pb.Export_File{},
		done: make([]bool, len(manifest.Entries)), backups: make([]backup.Record, len(manifest.Entries)),
	}
	for _, f := range manifest.Files {
		im.listed[f.Name] = f
	}
	return summarize(manifest), im.run(ctx)
}

func (im *importer) run(ctx context.Context) error {
	if err := im.eachTable(ctx, im.manifest, importKind, "importing", im.checkName); err != nil {
		return err
	}
	if err := im.eachTable(ctx, im.manifest, importKind, "preparing", im.prepare); err != nil {
		return err
	}
	if err := eachFile(ctx, im.originals, im.Report, im.importFile); err != nil {
		return err
	}
	if err := im.eachTable(ctx, im.manifest, importKind, "making", im.makeTable); err != nil {
		return err
	}
	_, err := im.deleteBackups(ctx, im.manifest, importKind)
	return err
}

func (im *importer) checkName(ctx context.Context, backupName string, i int) error {
	t, err := backup.AwaitTable(ctx, im.Locks, im.manifest.Entries[i].Table.Name)
	if im.done[i] = t != nil; im.done[i] && t.Restored.GetName() != backupName {
		return fmt.Errorf("%w: the cluster has another table of that name", wire.ErrExists)
	}
	return err
}

// prepare makes a table's backup, or finds an earlier run's, and notes the files that it needs.
func (im *importer) prepare(ctx context.Context, backupName string, i int) (err error) {
	if im.done[i] {
		return nil
	}
	entry := im.manifest.Entries[i]
	request := &pb.BackupRequest_Import{Table: entry.Table, Tablets: withNewNames(entry.Tablets), Started: entry.Started, Expires: expiry()}
	if im.backups[i], err = im.BeginImport(ctx, backupName, im.manifest.Id, request); err != nil {
		return err
	}
	if _, err := im.SetExpiry(ctx, backupName, expiry()); err != nil { // an earlier run's may be about to expire
		return err
	}
	if im.backups[i].IsReady() {
		return nil // an earlier run copied all its files
	}
	// The names that count are those in the rows, which an earlier run may have written.
	rows, err := im.rowsOf(ctx, im.backups[i])
	if err != nil {
		return err
	}
	originals, targets := filesOf(entry.Tablets), filesOf(rows)
	if len(originals) != len(targets) {
		return errors.New("its backup " + backupName + " is not of this export; delete that, and import again")
	}
	seen := map[string]bool{}
	for j, f := range targets {
		if !seen[f.Name] {
			seen[f.Name] = true
			im.originals, im.targets = append(im.originals, im.listed[originals[j].Name]), append(im.targets, f.Name)
		}
	}
	return nil
}

// withNewNames returns tablets whose files have random names. A name that an earlier import used
// might be one that the collector has already chosen to delete.
func withNewNames(tablets []*pb.Tablet) []*pb.Tablet {
	renamed := make([]*pb.Tablet, len(tablets))
	for i, t := range tablets {
		renamed[i] = proto.CloneOf(t)
	}
	names := map[string]string{}
	for _, f := range filesOf(renamed) {
		if names[f.Name] == "" {
			names[f.Name] = fmt.Sprintf("%s/%016x.sst", metadata.ImportedDir, rand.Uint64())
		}
		f.Name = names[f.Name]
	}
	return renamed
}

func (im *importer) importFile(ctx context.Context, i int) error {
	f := im.originals[i]
	sum, err := transfer{from: im.from, to: im.Store, fromName: f.Name, toName: im.targets[i], size: f.Size}.run(ctx)
	if err != nil {
		return fmt.Errorf("copying to the cluster's store: %w", err)
	}
	return checkSum(f, sum)
}

func (im *importer) makeTable(ctx context.Context, _ string, i int) error {
	if im.done[i] {
		return nil
	}
	if err := im.EndImport(ctx, im.backups[i]); err != nil {
		return err
	}
	return im.Restore(ctx, im.backups[i], &pb.BackupRequest_Target{Table: im.manifest.Entries[i].Table.Name, KeepSettings: true})
}
