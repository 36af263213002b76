package s3

import (
	"context"
	"fmt"
	"io/fs"

	"github.com/kilnsim/kiln/internal/bucket"
	"github.com/kilnsim/kiln/nodes"
)

// OpenReadOnly is [Open] for a store that exists, and keys that may only list and get. It sends
// nothing that could change the bucket: the store's writes fail with [fs.ErrPermission].
func OpenReadOnly(ctx context.Context, c Config) (nodes.Store, error) {
	ctx, cancel := context.WithTimeout(ctx, openTimeout)
	defer cancel()
	found := make([]byte, len(marker))
	o, err := connect(c)
	if err == nil {
		err = o.Get(ctx, markerKey, found, 0)
	}
	if err != nil {
		return nil, fmt.Errorf("looking for a store in the bucket %q: %w", c.Bucket, err)
	} else if string(found) != marker {
		return nil, fmt.Errorf("the bucket %q has %q, and this build reads only %q", c.Bucket, found, marker)
	}
	return bucket.New(readOnly{o}, 0), nil
}

type readOnly struct{ bucket.Objects }

func (readOnly) Put(context.Context, string, []byte) error { return fs.ErrPermission }
func (readOnly) Delete(context.Context, []string) error    { return fs.ErrPermission }
