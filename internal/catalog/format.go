package catalog

import (
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"strings"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/nodes"
)

// storeFormat is the newest format that this build reads, and the one that it writes.
const storeFormat = 2

// Stamp is what this build puts in the store's file FORMAT. Any later stamp must be a greater number too.
const Stamp = "2\n"

// CheckFormat returns an error for a store to which a later release has laid claim. Each file
// has its own version too, but those are met only one by one.
func CheckFormat(store nodes.Opener) error {
	_, err := readStamp(store)
	return err
}

// readStamp returns nil if there is none, as in format 1. One that is no number is damaged, which is no error.
func readStamp(store nodes.Opener) ([]byte, error) {
	stamp, err := nodes.ReadFile(store, metadata.FormatFile)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil && !nodes.IsCorruption(err) {
		return nil, fmt.Errorf("the store: %w", err)
	}
	if format, _ := strconv.ParseUint(strings.TrimSpace(string(stamp)), 10, 64); format > storeFormat {
		return nil, fmt.Errorf(`the store's file %s says "%d"; this build reads only 1 and %d, so run the release that wrote it; `+
			"if no later release has run on this store, the file is damaged, and can be removed", metadata.FormatFile, format, storeFormat)
	}
	return append([]byte{}, stamp...), nil
}

// StampFormat keeps releases that know only an older format from starting on the store.
func StampFormat(store nodes.Store) error {
	stamp, err := readStamp(store)
	if err != nil || string(stamp) == Stamp {
		return err
	}
	if stamp != nil {
		if err := store.Remove(metadata.FormatFile); err != nil {
			return err
		}
	}
	_, err = store.PutOnce(metadata.FormatFile, []byte(Stamp))
	return err
}
