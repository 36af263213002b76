package raftstore

import (
	"context"
	"errors"
	"io/fs"

	"github.com/kilnsim/kiln/internal/storage/watermark"
	"github.com/kilnsim/kiln/nodes"
)

// watermarkDir holds the log's watermark, in which a file's number is its generation.
const watermarkDir = "durable"

// readWatermark returns the zero Mark if there is none, as in format 1, or if disk cannot list.
func readWatermark(disk nodes.Opener) (watermark.Mark, error) {
	lister, ok := disk.(watermark.Lister)
	if !ok {
		return watermark.Mark{}, nil
	}
	mark, err := watermark.Read(lister, watermarkDir)
	if errors.Is(err, fs.ErrNotExist) {
		return mark, nil
	}
	return mark, err
}

func newRecorder(disk nodes.FS) *watermark.Recorder {
	store := nodes.DirStore(namesOnly{disk})
	return watermark.NewRecorder(func(m watermark.Mark) error { return watermark.Write(store, watermarkDir, m) })
}

// namesOnly is a disk for empty files. They have no bytes to make durable, so only their
// directory is synced. That halves the time for which a vote waits for the watermark.
type namesOnly struct{ nodes.FS }

func (d namesOnly) Create(name string) (nodes.Writer, error) {
	w, err := d.FS.Create(name)
	if err != nil {
		return nil, err
	}
	return emptyFile{w}, nil
}

type emptyFile struct{ nodes.Writer }

func (emptyFile) Sync() error { return nil }

// startRecording keeps the watermark close behind the log, until stopRecording is called.
func (l *Log) startRecording() {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := l.marks.Run(ctx); err != nil {
			l.onFail(err)
		}
	}()
	l.stopRecording = func() { cancel(); <-done }
}

// flushAfter makes the watermark exact after a write, unless that write failed with err.
func (l *Log) flushAfter(err error) error {
	if err != nil {
		return err
	}
	if err = l.marks.Flush(); err != nil {
		l.onFail(err)
	}
	return err
}
