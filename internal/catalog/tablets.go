package catalog

import (
	"context"

	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
)

// Tablets returns the states of one user table's tablets. They are not all read at one
// moment, so a split or a merge meanwhile can leave a hole or an overlap among them.
func (c *Catalog) Tablets(ctx context.Context, tableID uint64) ([]*pb.Tablet, error) {
	return c.scan(ctx, metadata.MetadataName, metadata.From(tableID, ""))
}
