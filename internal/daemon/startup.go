package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/catalog"
	"github.com/kilnsim/kiln/internal/config"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/storage/watermark"
	"github.com/kilnsim/kiln/nodes/host"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/table"
)

const (
	// startNotice is how often a kilnd dev says what its start is waiting for.
	startNotice = 5 * time.Second

	// assignPatience is how long a start waits for users' tablets to be assigned, once METADATA is served.
	assignPatience = 20 * time.Second
)

// A startStep is one part of the start of a kilnd dev.
type startStep struct {
	awaits string
	run    func() error
}

// take runs the step, and says what it waits for if it is slow.
func (s startStep) take(log *slog.Logger) error {
	done, began := make(chan error, 1), time.Now()
	go func() { done <- s.run() }()
	for notices := time.Tick(startNotice); ; {
		select {
		case err := <-done:
			return err
		case <-notices:
			log.Warn("still starting", "waiting_for", s.awaits, "waited", time.Since(began).Round(time.Second))
		}
	}
}

// checkWritable refuses a store in which no log could ever be started. A full one is waited for.
func checkWritable(dir string) error {
	f, err := os.CreateTemp(dir, "*.tmp")
	if isFull(err) {
		return nil
	} else if err != nil {
		return fmt.Errorf("the store cannot be written: %w", err)
	}
	return errors.Join(f.Close(), os.Remove(f.Name()))
}

// checkOldDisk compares a lock replica's disk of format 1 with the store, before a start raises its index.
func (r *devRun) checkOldDisk(ctx context.Context, replica config.Node) error {
	store, err := OpenStore(ctx, r.file.Store)
	if err != nil {
		return err
	}
	disk, err := host.Dir(filepath.Join(r.Dir, replica.Name))
	if err != nil {
		return err
	}
	if mark, err := watermark.Read(store, metadata.LockMarkDir); err != nil || mark.Size > 0 {
		return err
	}
	found, err := lock.Salvage(disk)
	if err != nil || len(found.Damage) > 0 || found.Index == 0 {
		return nil //nolint:nilerr // the replica, or the first session, says what is wrong
	}
	return catalog.CheckIndex(store, func() (uint64, error) { return found.Index, nil })
}

// breakLocks saves waiting out the leases of the last run. The claim on the directory proves it dead.
func breakLocks(ctx context.Context, locks *lock.Client) error {
	held, _, err := locks.List(ctx, metadata.ServersDir)
	if err != nil && !errors.Is(err, lock.ErrNotFound) {
		return err
	}
	for _, f := range append(held, lock.File{Path: metadata.MasterLock}) {
		if err := locks.Break(ctx, f.Path); err != nil {
			return err
		}
	}
	return nil
}

func awaitServer(ctx context.Context, m *mail.Client, locks *lock.Client) error {
	for pause := (backoff.Backoff{}); !hasWillingServer(ctx, m, locks, ""); {
		if err := pause.Wait(ctx, nil); err != nil {
			return err
		}
	}
	return nil
}

// awaitService returns once every tablet is the server's. One that is too damaged to open, or
// whose row of METADATA is lost, must not keep the others from being served.
func (r *devRun) awaitService(ctx context.Context, server string) error {
	c := r.file.Cluster().Client(r.network)
	defer c.Close()
	names, err := c.Tables(ctx)
	if err == nil {
		_, err = metadata.ParseTablets(c.Table(metadata.MetadataName).Scan(ctx, table.Range{}, client.Where(metadata.States())))
	}
	assigning, cancel := context.WithTimeout(ctx, assignPatience)
	defer cancel()
	for len(names) > 0 && err == nil {
		var tablets []client.Tablet
		tablets, err = c.Table(names[0]).Tablets(assigning)
		switch {
		case assigning.Err() != nil && ctx.Err() == nil:
			r.Log.Error("a table is not served yet; see kilnd status", "table", names[0], "error", err)
			return nil
		case slices.ContainsFunc(tablets, func(t client.Tablet) bool { return t.Server != server }):
			time.Sleep(10 * time.Millisecond)
			continue
		case errors.Is(err, client.ErrNotFound):
			err = nil
		}
		names = names[1:]
	}
	if errors.Is(err, client.ErrCorrupt) {
		return fmt.Errorf("%w; put a sound copy of the file back, or run kilnd repair", err)
	}
	return err
}
