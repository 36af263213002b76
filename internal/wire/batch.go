package wire

import (
	"errors"

	"github.com/kilnsim/kiln/internal/pb"
	"github.com/kilnsim/kiln/nodes/mail"
)

// Batch is many Writes to one server. Once a write has failed with an error that is
// not [Final], the server refuses the request's later writes to that row.
const Batch = mail.Method[pb.BatchRequest, pb.BatchReply]("tablet.v1.batch")

// MaxBatch is the most writes in one request.
const MaxBatch = 1000

// ExportResult returns the message for the outcome of a write.
func ExportResult(err error) *pb.BatchReply_Result {
	if err == nil {
		return &pb.BatchReply_Result{Applied: true}
	}
	code, _ := errors.AsType[mail.Code](err)
	return &pb.BatchReply_Result{Code: string(code), Message: []byte(err.Error())}
}

// ImportResult returns the error that the write would have had as a call of its own.
func ImportResult(r *pb.BatchReply_Result) error {
	if r.Applied {
		return nil
	}
	return &mail.RemoteError{Code: mail.Code(r.Code), Message: string(r.Message)}
}
