package engine

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/storage/entry"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/table"
)

// A tablet is moved, split or merged while it is nothing but files. Its caller flushes
// it, seals it and stops it, and then opens whatever it has made of the contents.

// Seal refuses further writes, and flushes the last of them. Reads go on.
func (t *Tablet) Seal(ctx context.Context) error {
	t.setSealed(true)
	return t.Flush(ctx)
}

// Unseal undoes Seal, unless the tablet has been stopped.
func (t *Tablet) Unseal() { t.setSealed(false) }

func (t *Tablet) setSealed(sealed bool) {
	t.writing.Lock()
	defer t.writing.Unlock()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sealed = sealed
	t.announce()
}

// Stop ends reads, writes and commits, and returns the contents as last committed.
// If the tablet was sealed, those lack nothing. Run returns [ErrStopped] soon after.
func (t *Tablet) Stop() (*pb.Contents, error) {
	t.committing.Lock()
	defer t.committing.Unlock()
	if t.inDoubt != nil {
		return nil, t.inDoubt
	}
	t.inDoubt = commitError{ErrStopped}
	t.setSealed(true)
	t.shut()
	contents := proto.CloneOf(t.contents)
	contents.Redo.Server, contents.Redo.File = 0, 0
	return contents, nil
}

// A block is where one of a file's begins, and what share of the file's bytes in this
// tablet it has.
type block struct {
	row   []byte
	file  string
	bytes float64
}

// blocks returns those of all the files, in order. They are valid for good.
func (t *Tablet) blocks() (all []block, _ error) {
	t.mu.Lock()
	files := t.files
	if t.closed {
		files = nil
	}
	for _, f := range files {
		f.users.Add(1)
	}
	t.mu.Unlock()
	defer release(files...)
	for _, f := range files {
		r, err := t.open(f)
		if err != nil {
			return nil, err
		}
		rows, _ := t.rows.Overlap(wire.ImportRange(f.meta.Rows))
		from, total := len(all), 0.0
		for first, size := range r.Blocks([]byte(rows.Start), []byte(rows.End)) {
			all, total = append(all, block{first, f.meta.Name, float64(size)}), total+float64(size)
		}
		for i := from; i < len(all); i++ {
			all[i].bytes *= float64(shareOf(f.meta)) / total
		}
	}
	slices.SortFunc(all, func(a, b block) int { return bytes.Compare(a.row, b.row) })
	return all, nil
}

// A Cut is a place to split a tablet.
type Cut struct {
	Row  []byte             // the first of the second half
	left map[string]float64 // how much of each file is before it, from 0 to 1
}

// FindCut returns a row near the middle of the files' bytes, or nil if there is none
// with a fair part of them on each side.
func (t *Tablet) FindCut(ctx context.Context) (*Cut, error) {
	blocks, err := t.blocks()
	var total, before float64
	sizes := map[string]float64{}
	for _, b := range blocks {
		total, sizes[b.file] = total+b.bytes, sizes[b.file]+b.bytes
	}
	best, smaller := 0, total/10
	for i, b := range blocks {
		if side := min(before, total-before); side > smaller && !bytes.Equal(b.row, blocks[i-1].row) && string(b.row) > t.rows.Start {
			best, smaller = i, side
		}
		before += b.bytes
	}
	if best == 0 {
		return nil, err
	}
	cut := &Cut{Row: bytes.Clone(blocks[best].row), left: map[string]float64{}}
	for i, b := range blocks {
		if i >= best {
			b.bytes = 0
		}
		cut.left[b.file] += b.bytes / max(sizes[b.file], 1)
	}
	if t.config.System {
		cut.Row, err = t.afterLastRow(ctx, cut.Row)
	}
	if cut.Row == nil || err != nil {
		return nil, err
	}
	return cut, nil
}

// afterLastRow returns the key that comes right after the last row before end, if
// there is one. METADATA is cut only at such keys. The rows of a tablet's halves then
// always fall in the same tablet of METADATA as its own, and change in one write.
func (t *Tablet) afterLastRow(ctx context.Context, end []byte) ([]byte, error) {
	v, err := t.view(entry.Selection{Start: []byte(t.rows.Start), End: end, Reverse: true}, nil, retained)
	if err != nil {
		return nil, err
	}
	defer v.close()
	for v.NextRow() && ctx.Err() == nil {
		if v.Next() != nil {
			return successor(v.Row()), nil
		}
	}
	return nil, v.Err()
}

// Halves returns the contents of the two tablets that a cut makes. They share every file.
func (c *Cut) Halves(whole *pb.Contents) (left, right *pb.Contents) {
	left, right = proto.CloneOf(whole), proto.CloneOf(whole)
	for i, f := range whole.Files {
		fraction, known := c.left[f.Name]
		if !known {
			fraction = 0.5 // it is newer than the cut
		}
		for j, share := range f.Shares {
			left.Files[i].Shares[j] = int64(float64(share) * min(fraction, 1))
			right.Files[i].Shares[j] -= left.Files[i].Shares[j]
		}
		left.Files[i].Partial, right.Files[i].Partial = true, true
	}
	left.Spotless, right.Spotless = false, false
	return left, right
}

// Join returns the contents of the tablet that two stopped neighbours make. Each file
// is held to the rows of the side that it came from: the other may have compacted
// away the markers that hide the rest of it.
func Join(left, right *pb.Tablet) *pb.Contents {
	l, r := left.Contents, right.Contents
	joined := &pb.Contents{
		Redo:      &pb.RedoPoint{Sequence: max(l.Redo.Sequence, r.Redo.Sequence), Clock: max(l.Redo.Clock, r.Redo.Clock)},
		Compacted: min(l.Compacted, r.Compacted),
		// One side may have adopted a version whose erasure touches only the other.
		Schema: min(l.Schema, r.Schema),
	}
	for _, side := range []*pb.Tablet{left, right} {
		for _, f := range side.Contents.Files {
			if f.Partial {
				joined.Files = appendWithin(joined.Files, f, metadata.Rows(side))
			} else {
				joined.Files = append(joined.Files, f)
			}
		}
	}
	// Merging takes the last files first, and those should be the small ones.
	slices.SortStableFunc(joined.Files, func(a, b *pb.SSTable) int { return cmp.Compare(shareOf(b), shareOf(a)) })
	return joined
}

// appendWithin appends what a file has of some rows, if it may have any.
func appendWithin(files []*pb.SSTable, f *pb.SSTable, rows table.Range) []*pb.SSTable {
	rows, ok := rows.Overlap(wire.ImportRange(f.Rows))
	if !ok {
		return files
	}
	f = proto.CloneOf(f)
	f.Partial, f.Rows = true, wire.ExportRange(rows)
	return append(files, f)
}

func shareOf(f *pb.SSTable) (size int64) {
	for _, share := range f.Shares {
		size += share
	}
	return size
}
