// Package export copies tables out of a running cluster, and into another.
//
// An export is a directory, or a prefix in a bucket:
//
//	PLAN                      written first: the export's id, and which tables it is to have
//	sstables/SERVER/NAME.sst  the tables' SSTables, byte for byte and under their own names
//	MANIFEST                  written last: schemas, tablets, and each SSTable's size and SHA-256
//
// PLAN and MANIFEST are each one record of package record, which holds a pb.Export. The export
// is complete once MANIFEST exists, and from then on PLAN is not needed.
//
// Both directions go through backups, which keep the collector from the files while they are
// copied. The backups' names come from the export's id, so a second run finds those of the first.
package export

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/record"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
)

const (
	planFile     = "PLAN"
	manifestFile = "MANIFEST"

	// format is the version of pb.Export that this build reads and writes.
	format = 2
)

// A Summary says what an export has.
type Summary struct {
	Started time.Time // it has every write that was acknowledged before this
	Tables  []string
	Files   int
	Bytes   int64
}

func summarize(e *pb.Export) Summary {
	s := Summary{Started: time.UnixMicro(e.Started), Tables: tableNames(e), Files: len(e.Files)}
	for _, f := range e.Files {
		s.Bytes += f.Size
	}
	return s
}

func tableNames(e *pb.Export) (names []string) {
	for _, entry := range e.Entries {
		names = append(names, entry.Table.GetName())
	}
	return names
}

// putOnce writes PLAN or MANIFEST, and returns what the file holds for good.
func putOnce(to nodes.Store, name string, e *pb.Export) (*pb.Export, error) {
	payload, err := proto.Marshal(e)
	if err != nil {
		return nil, err
	}
	data, err := to.PutOnce(name, record.Append(nil, name, 0, payload))
	if err != nil {
		return nil, fmt.Errorf("writing %s: %w", name, err)
	}
	return decode(name, data)
}

// readIfAny returns nil if there is no such file.
func readIfAny(from nodes.Store, name string) (*pb.Export, error) {
	data, err := nodes.ReadFile(from, name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return decode(name, data)
}

func decode(name string, data []byte) (*pb.Export, error) {
	records, err := record.ParseWhole(name, data)
	if err != nil {
		return nil, err
	}
	e := new(pb.Export)
	if len(records) != 1 || proto.Unmarshal(records[0].Payload, e) != nil {
		return nil, &nodes.CorruptionError{File: name, Reason: "it is not the one record of an export"}
	}
	if e.Format != format {
		return nil, fmt.Errorf("%s has format %d; this build reads only %d", name, e.Format, format)
	}
	if name == manifestFile {
		if err := validateManifest(e); err != nil {
			return nil, &nodes.CorruptionError{File: name, Reason: err.Error()}
		}
	}
	return e, nil
}

func validateManifest(e *pb.Export) error {
	sizes := map[string]int64{}
	for _, f := range e.Files {
		if !fs.ValidPath(f.Name) || !strings.HasPrefix(f.Name, metadata.SSTablesDir+"/") || f.Size <= 0 || len(f.Sha256) != sha256.Size {
			return fmt.Errorf("the file %.80q has no valid name, size or checksum", f.Name)
		}
		sizes[f.Name] = f.Size
	}
	seen := map[string]bool{}
	for _, entry := range e.Entries {
		name := entry.Table.GetName()
		if entry.Table == nil || seen[name] {
			return fmt.Errorf("table %.80q is missing, or is listed twice", name)
		}
		seen[name] = true
		if err := errors.Join(wire.ValidateTable(entry.Table), metadata.Whole(name, entry.Tablets)); err != nil {
			return err
		}
		for _, f := range filesOf(entry.Tablets) {
			if size, listed := sizes[f.Name]; !listed || size != f.Size {
				return fmt.Errorf("table %s needs the file %.80q, which is not listed with that size", name, f.Name)
			}
		}
	}
	return nil
}

// filesOf returns each tablet's SSTables in turn. A file that tablets share comes more than once.
func filesOf(tablets []*pb.Tablet) (files []*pb.SSTable) {
	for _, t := range tablets {
		files = append(files, t.Contents.GetFiles()...)
	}
	return files
}

// readManifest fails unless the export is complete, and has every file at its full size.
func readManifest(from nodes.Store) (*pb.Export, error) {
	manifest, err := readIfAny(from, manifestFile)
	if err != nil {
		return nil, err
	} else if manifest == nil {
		return nil, whyNoManifest(from)
	}
	for _, f := range manifest.Files {
		r, err := openWhole(from, f.Name, f.Size)
		if err != nil {
			return nil, fmt.Errorf("the export is damaged: %w", err)
		}
		r.Close()
	}
	return manifest, nil
}

func whyNoManifest(from nodes.Store) error {
	begun, err := from.Exists(planFile)
	if err != nil {
		return err
	} else if begun {
		return fmt.Errorf("the export is incomplete: it has no %s; run the same export again to finish it", manifestFile)
	}
	return fmt.Errorf("there is no export: neither %s nor %s is there", manifestFile, planFile)
}
