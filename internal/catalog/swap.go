package catalog

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/kilnsim/kiln/internal/backoff"
	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/internal/metadata"
	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
)

// swapTimeout is how long a swap may go unanswered before it is sent again. Each
// timeout doubles it.
const swapTimeout = time.Second

// ErrChanged says that the stored states are neither the old ones nor the next. The
// swap may have been made, and then built on by someone else.
var ErrChanged = errors.New("the tablet's state has changed")

// Swap replaces some tablets by others that have the same rows, all at once. With no
// old ones it makes a table's first tablets, and with no next ones it removes those.
// The event, unless empty, goes into the logs of the next.
//
// It tries until it knows the outcome. A state never recurs, so a copy of the swap
// that arrives late finds nothing to match.
func (c *Catalog) Swap(ctx context.Context, old, next []*pb.Tablet, event string) error {
	first, timeout := slices.Concat(next, old)[0], swapTimeout
	return backoff.Retry(ctx, func() error {
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		var err error
		if first.TableId == metadata.RootID {
			err = c.swapRoot(ctx, old, next[0])
		} else {
			err = c.swapRows(ctx, first, &pb.SwapRequest{Old: old, Next: next, Event: event})
		}
		if errors.Is(err, context.DeadlineExceeded) {
			timeout = min(2*timeout, 8*swapTimeout)
		}
		return err
	}, ErrChanged, lock.ErrExpired, lock.ErrInvalid, wire.ErrInvalid, wire.ErrCorrupt)
}

// SwapOne is Swap for one tablet and what change makes of a copy of it, which it returns.
func (c *Catalog) SwapOne(ctx context.Context, old *pb.Tablet, event string, change func(*pb.Tablet)) (*pb.Tablet, error) {
	next := proto.CloneOf(old)
	change(next)
	return next, c.Swap(ctx, []*pb.Tablet{old}, []*pb.Tablet{next}, event)
}

func (c *Catalog) swapRoot(ctx context.Context, old []*pb.Tablet, next *pb.Tablet) error {
	current, version, err := c.readRoot(ctx)
	switch {
	case err != nil:
		return err
	case proto.Equal(current, next):
		return c.markRoot(old, next, version)
	case len(old) == 0 && current != nil, len(old) > 0 && !proto.Equal(current, old[0]):
		return ErrChanged
	}
	data, err := proto.Marshal(next)
	if err == nil {
		version, err = c.Session.Write(ctx, metadata.RootFile, data, version)
	}
	if err != nil {
		return err
	}
	return c.markRoot(old, next, version)
}

// markRoot tells the store of the root's new contents before its server can build on them. A lock
// service that went back to the old ones would lead recovery past all that followed.
func (c *Catalog) markRoot(old []*pb.Tablet, next *pb.Tablet, version uint64) error {
	if len(old) == 0 || proto.Equal(old[0].Contents, next.Contents) {
		return nil
	}
	return c.markLockService(version)
}

func (c *Catalog) swapRows(ctx context.Context, first *pb.Tablet, req *pb.SwapRequest) error {
	parent := metadata.Parent(first.TableId)
	holder, err := c.holder(ctx, parent, metadata.Key(first))
	var reply *pb.SwapReply
	if err == nil {
		req.Tablet = holder.Id
		reply, err = wire.Swap.Call(ctx, c.Mail, holder.Owner.Address, req)
	}
	if err != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.holders, parent)
		return err
	} else if !reply.Done {
		return ErrChanged
	}
	return nil
}

// holder returns the tablet of a system table that has a row, as far as is known.
func (c *Catalog) holder(ctx context.Context, systemTable, row string) (_ *pb.Tablet, err error) {
	c.mu.Lock()
	tablets := c.holders[systemTable]
	c.mu.Unlock()
	if tablets == nil {
		if systemTable == metadata.MetadataName {
			tablets, err = c.Holders(ctx)
		} else {
			tablets = make([]*pb.Tablet, 1)
			tablets[0], err = c.Root(ctx)
		}
		if err != nil {
			return nil, err
		}
		c.mu.Lock()
		c.holders[systemTable] = tablets
		c.mu.Unlock()
	}
	i := metadata.Search(tablets, row)
	if i == len(tablets) || tablets[i].GetOwner() == nil || !metadata.Rows(tablets[i]).Contains(row) {
		return nil, fmt.Errorf("no server has row %.80q of table %s yet", row, systemTable)
	}
	return tablets[i], nil
}
