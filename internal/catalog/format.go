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

// CheckFormat returns an error for a store to which a later release has laid claim. Each file
// has its own version too, but those are met only one by one.
func CheckFormat(store nodes.Opener) error {
	format, err := readFormat(store)
	if err == nil && format > storeFormat {
		return fmt.Errorf(`the store's file %s says "%d"; this build reads only 1 and %d, so run the release that wrote it`, metadata.FormatFile, format, storeFormat)
	}
	return err
}

// readFormat returns 0 if there is no stamp, as in format 1, or it is no number, and so is damaged.
func readFormat(store nodes.Opener) (uint64, error) {
	stamp, err := nodes.ReadFile(store, metadata.FormatFile)
	if err != nil && !errors.Is(err, fs.ErrNotExist) && !nodes.IsCorruption(err) {
		return 0, fmt.Errorf("the store: %w", err)
	}
	format, _ := strconv.ParseUint(strings.TrimSpace(string(stamp)), 10, 64)
	return format, nil
}

// StampFormat keeps releases that know only an older format from starting on the store.
func StampFormat(store nodes.Store) error {
	format, err := readFormat(store)
	if err != nil || format >= storeFormat {
		return err
	}
	if exists, err := store.Exists(metadata.FormatFile); err != nil {
		return err
	} else if exists {
		if err := store.Remove(metadata.FormatFile); err != nil {
			return err
		}
	}
	_, err = store.PutOnce(metadata.FormatFile, fmt.Appendln(nil, storeFormat))
	return err
}
