//go:build !kilnsim

package sweep

import (
	"context"

	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/bucket/s3"
	"github.com/kilnsim/kiln/scenarios"
)

func openBucket(ctx context.Context, b scenarios.Bucket) (nodes.Store, error) {
	return s3.Open(ctx, s3.Config{Endpoint: b.Endpoint, Bucket: b.Name, Prefix: b.Prefix, Region: b.Region})
}
