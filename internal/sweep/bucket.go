//go:build !kilnsim || kilnrelease

package sweep

import (
	"context"

	"github.com/kilnsim/kiln/internal/bucket/s3"
	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/nodes"
)

func openBucket(ctx context.Context, b scenarios.Bucket) (nodes.Store, error) {
	return s3.Open(ctx, s3.Config{Endpoint: b.Endpoint, Bucket: b.Name, Prefix: b.Prefix, Region: b.Region})
}
