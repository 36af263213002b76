package gateway

import (
	"cmp"
	"context"
	"encoding/base64"
	"slices"
	"strings"
	"time"

	"cloud.google.com/go/bigtable/apiv2/bigtablepb"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/table"
)

func readOptions(req *bigtablepb.ReadRowsRequest) (options []client.ReadOption, _ error) {
	if req.Filter != nil {
		filter, err := importFilter(req.Filter)
		if err != nil {
			return nil, err
		}
		options = append(options, client.Where(filter))
	}
	if req.RowsLimit != 0 {
		options = append(options, client.MaxRows(int(req.RowsLimit)))
	}
	if req.Reversed {
		options = append(options, client.Reverse())
	}
	return options, nil
}

func (s *dataService) ReadRows(req *bigtablepb.ReadRowsRequest, stream bigtablepb.Bigtable_ReadRowsServer) error {
	began := time.Now()
	id, badName := tableID(req.TableName)
	ranges, badRows := importRowSet(req.Rows)
	options, badOption := readOptions(req)
	if err := cmp.Or(refuseViews(req.AuthorizedViewName, req.MaterializedViewName), badName, badRows, badOption); err != nil {
		return err
	}
	c, err := s.borrow(stream.Context())
	if err != nil {
		return err
	}
	defer s.giveBack(c)

	ctx, cancel := context.WithCancel(stream.Context())
	defer cancel()
	r := &reading{stream: stream, reversed: req.Reversed, patience: s.patience, stall: time.AfterFunc(s.patience, cancel)}
	r.chunks.head = r.headRoom[:0]
	defer r.stall.Stop()
	for row, err := range c.Table(id).ScanSet(ctx, ranges, append(options, client.OnProgress(r.progress))...) {
		if err != nil {
			return statusOf(stream.Context(), err, false).Err()
		}
		if r.add(row); r.err != nil {
			break
		}
	}
	if r.err == nil && req.RequestStatsView == bigtablepb.ReadRowsRequest_REQUEST_STATS_FULL {
		r.send(&bigtablepb.ReadRowsResponse{RequestStats: r.stats(time.Since(began))})
	}
	return r.err
}

// A reading is a ReadRows in progress. It sends a message for each reply of a tablet
// server, unless that would be a large one.
type reading struct {
	stream     bigtablepb.Bigtable_ReadRowsServer
	reversed   bool
	err        error // of the stream
	isGoClient *bool // nil until it matters

	// stall ends the read if the cluster is silent. The time that the caller takes does not count.
	stall    *time.Timer
	patience time.Duration

	chunks                           chunks
	headRoom                         [96]byte
	rows, cells, rowsSeen, cellsSeen int64
	rowsBefore                       int64 // what rows was before the present reply
}

func (r *reading) add(row table.Row) {
	r.rows, r.cells = r.rows+1, r.cells+int64(len(row.Cells))
	r.chunks.addRow(row, r.flush, r.cut)
}

func (r *reading) flush() { r.send(r.chunks.take()) }

// cut ends a message in the middle of a row, as the API allows. Google's Go client alone
// takes that for the end of the stream, so it gets a row in one message however large.
func (r *reading) cut() {
	if r.isGoClient == nil {
		r.isGoClient = new(len(r.header(featuresHeader)) > 0 && slices.ContainsFunc(r.header("user-agent"), func(agent string) bool {
			return strings.Contains(agent, "grpc-go/")
		}))
	}
	if !*r.isGoClient {
		r.flush()
	}
}

// featuresHeader is sent by Google's clients, and not by a bare gRPC stub.
const featuresHeader = "bigtable-features"

func (r *reading) header(name string) []string {
	return metadata.ValueFromIncomingContext(r.stream.Context(), name)
}

// send takes a ReadRowsResponse, or the bytes of one.
func (r *reading) send(response any) {
	if r.stall.Stop(); r.err == nil {
		r.err = r.stream.SendMsg(response)
	}
	r.stall.Reset(r.patience)
}

func (r *reading) progress(p client.Progress) {
	r.rowsSeen, r.cellsSeen = r.rowsSeen+p.RowsSeen, r.cellsSeen+p.CellsSeen
	switch {
	case r.chunks.size() > 0:
		r.flush()
	case r.rows == r.rowsBefore && p.Through != "" && r.takesScannedKeys():
		r.send(&bigtablepb.ReadRowsResponse{LastScannedRowKey: []byte(p.Through)})
	default:
		r.stall.Reset(r.patience)
	}
	r.rowsBefore = r.rows
}

// takesScannedKeys reports whether the client has said that it understands
// last_scanned_row_key, which the API defines only for a forward read.
func (r *reading) takesScannedKeys() bool {
	var features bigtablepb.FeatureFlags
	for _, value := range r.header(featuresHeader) {
		if data, err := base64.URLEncoding.DecodeString(value); err != nil || proto.Unmarshal(data, &features) != nil {
			return false
		}
	}
	return features.LastScannedRowResponses && !r.reversed
}

func (r *reading) stats(took time.Duration) *bigtablepb.RequestStats {
	return &bigtablepb.RequestStats{StatsView: &bigtablepb.RequestStats_FullReadStatsView{FullReadStatsView: &bigtablepb.FullReadStatsView{
		ReadIterationStats: &bigtablepb.ReadIterationStats{
			RowsSeenCount: r.rowsSeen, RowsReturnedCount: r.rows,
			// The cells seen include those returned, and so the copies that an interleave makes.
			CellsSeenCount: max(r.cellsSeen, r.cells), CellsReturnedCount: r.cells,
		},
		RequestLatencyStats: &bigtablepb.RequestLatencyStats{FrontendServerLatency: durationpb.New(took)},
	}}}
}

// SampleRowKeys gives the end of each tablet in the range, and last that of the range.
func (s *dataService) SampleRowKeys(req *bigtablepb.SampleRowKeysRequest, stream bigtablepb.Bigtable_SampleRowKeysServer) error {
	rows, err := importRowRange(req.RowRange)
	if err := cmp.Or(refuseViews(req.AuthorizedViewName, req.MaterializedViewName), err); err != nil {
		return err
	}
	var tablets []client.TabletUsage
	err = s.onTable(stream.Context(), req.TableName, effort{}, func(ctx context.Context, t *client.Table) (err error) {
		for _, err := range t.Scan(ctx, noRow) { // the keys are only for a user who may read
			return err
		}
		tablets, err = t.UsageByTablet(ctx, rows)
		return err
	})
	var offset int64
	for i := 0; err == nil && i < len(tablets); i++ {
		for _, family := range tablets[i].Families {
			offset += family.Disk + family.Memory
		}
		key := []byte(tablets[i].Rows.End)
		if closed := req.RowRange.GetEndKeyClosed(); i == len(tablets)-1 && len(closed) > 0 {
			key = closed
		} else if i == len(tablets)-1 {
			key = req.RowRange.GetEndKeyOpen()
		} else if string(key) == string(closed) {
			continue // it comes last
		}
		err = stream.Send(&bigtablepb.SampleRowKeysResponse{RowKey: key, OffsetBytes: offset})
	}
	return err
}
