package tablet

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/tablet/internal/script"
)

// Scripts says whether clients may run scripts on a server, and within what limits.
// A zero limit takes its default.
type Scripts struct {
	Enabled bool
	AtOnce  int // scripts that run at a time; 4

	// These are for one run of a script, which is on one row.
	Steps  int           // each about one operator, name or element; 10 million
	Time   time.Duration // 2 seconds
	Memory int           // bytes in the row and in all the values made; 64 MiB, and at most 1 GiB
	Output int           // bytes of cells and totals; 4 MiB, and at most 32 MiB
}

func (s Scripts) validate() error {
	if min(s.AtOnce, s.Steps, s.Memory, s.Output) < 0 || s.Time < 0 {
		return fmt.Errorf("a limit on scripts is negative: %+v", s)
	}
	if s.Memory > 1<<30 || s.Output > 32<<20 {
		return fmt.Errorf("scripts may have at most 1 GiB of memory and 32 MiB of output: %+v", s)
	}
	return nil
}

// turnWait is how long a script waits for its turn, which is less than a client waits
// for a reply.
const turnWait = 500 * time.Millisecond

var errScriptsOff = wire.Invalid("scripts are turned off on this tablet server; its operator can set Scripts.Enabled")

// handler returns what answers wire.Script. A reply is one message, so a slow client
// never holds a turn.
func (s Scripts) handler() func(*server, context.Context, *pb.ScriptRequest) (*pb.ScriptReply, error) {
	turns := make(chan struct{}, cmp.Or(s.AtOnce, 4))
	limits := script.Limits{
		Steps: int64(cmp.Or(s.Steps, 10_000_000)), Time: cmp.Or(s.Time, 2*time.Second),
		Memory: int64(cmp.Or(s.Memory, 64<<20)), Output: cmp.Or(s.Output, 4<<20),
	}
	return func(server *server, ctx context.Context, req *pb.ScriptRequest) (*pb.ScriptReply, error) {
		if !s.Enabled {
			return nil, errScriptsOff
		} else if req.Read == nil {
			return nil, wire.Invalid("a script has nothing to read")
		}
		select {
		case turns <- struct{}{}:
			defer func() { <-turns }()
		case <-time.After(turnWait):
			return nil, fmt.Errorf("%w: %d scripts are running", wire.ErrBusy, cap(turns))
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		return script.Run(ctx, req.Source, limits, func(take func(*pb.Page) error) error { return server.scan(ctx, req.Read, take) })
	}
}
