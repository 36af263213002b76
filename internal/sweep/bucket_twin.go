//go:build kilnsim && !kilnrelease

package sweep

import (
	"context"
	"errors"

	"github.com/kilnsim/kiln/internal/scenarios"
	"github.com/kilnsim/kiln/nodes"
)

// openBucket spares a twin the time to compile and link a client of S3. A release has one, since
// its simrun is its own twin.
func openBucket(context.Context, scenarios.Bucket) (nodes.Store, error) {
	return nil, errors.New("a deterministic twin has no client of S3; use a simrun from a plain go build")
}
