package tablet

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/internal/wire"
)

const (
	// rowsAtOnce is how many rows of a batch wait for the log together, and so how
	// many can share a sync.
	rowsAtOnce = 256

	// After batchTime a batch starts no more writes. It is then answered well before
	// its client gives up, which would leave every one of them in doubt.
	batchTime = 5 * time.Second
)

var (
	errHeldBack  = fmt.Errorf("%w: an earlier write to the row did not go through", wire.ErrBusy)
	errBatchTime = fmt.Errorf("%w: a batch has taken %v", wire.ErrBusy, batchTime)
)

func (s *server) batch(ctx context.Context, req *pb.BatchRequest) (*pb.BatchReply, error) {
	if n := len(req.Writes); n > wire.MaxBatch {
		return nil, wire.Invalid("a batch of %d writes is over the limit of %d", n, wire.MaxBatch)
	}
	byRow := map[string][]int{}
	for i, w := range req.Writes {
		byRow[string(w.Row)] = append(byRow[string(w.Row)], i)
	}
	results, began := make([]*pb.BatchReply_Result, len(req.Writes)), time.Now()
	writeRow := func(writes []int) {
		var refusal error
		for _, i := range writes {
			if refusal == nil && time.Since(began) >= batchTime {
				refusal = errBatchTime
			}
			err := refusal
			if err == nil {
				// A write that may be sent again must not be overtaken.
				if _, err = s.write(ctx, req.Writes[i]); err != nil && !wire.Final(err) {
					refusal = errHeldBack
				}
			}
			results[i] = wire.ExportResult(err)
		}
	}

	rows := make(chan []int, len(byRow))
	for i, w := range req.Writes {
		if writes := byRow[string(w.Row)]; writes[0] == i {
			rows <- writes
		}
	}
	close(rows)
	var writers sync.WaitGroup
	for range min(len(byRow), rowsAtOnce) {
		writers.Go(func() {
			for writes := range rows {
				writeRow(writes)
			}
		})
	}
	writers.Wait()
	return &pb.BatchReply{Results: results}, nil
}
