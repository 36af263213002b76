package gateway

import (
	"context"
	"errors"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/kilnsim/kiln/client"
	"github.com/kilnsim/kiln/internal/wire"
)

// noFamily is the real service's text, which programs look for.
const noFamily = "Requested column family not found"

// A status travels in a header, and clients refuse those past about 8 KiB.
const maxErrorSize = 2 << 10

// statusOf returns the answer to a call that the cluster met with err, or nil for none.
//
// Google's clients send a write again after UNAVAILABLE, DEADLINE_EXCEEDED, ABORTED or
// RESOURCE_EXHAUSTED: Go's even if it adds to a cell, and Node's whatever it does. So one
// that must happen only once, and may have, is UNKNOWN, even when its deadline is the cause.
func statusOf(call context.Context, err error, once bool) *status.Status {
	if err == nil {
		return nil
	} else if s, ok := status.FromError(err); ok {
		return s
	}
	code, text := codes.Unavailable, err.Error()
	switch is := func(target error) bool { return errors.Is(err, target) }; {
	case is(client.ErrOutcomeUnknown) && once:
		code = codes.Unknown
	case is(client.ErrInvalid):
		code = codes.InvalidArgument
	case is(wire.ErrNoTable) || is(wire.ErrNoBackup):
		code = codes.NotFound
	case is(client.ErrNotFound):
		code, text = codes.NotFound, noFamily+": "+text
	case is(client.ErrDenied):
		code = codes.PermissionDenied
	case is(client.ErrExists):
		code = codes.AlreadyExists
	case is(client.ErrPrecondition):
		code = codes.FailedPrecondition
	case is(client.ErrCorrupt):
		code = codes.DataLoss
	case call.Err() != nil:
		code = status.FromContextError(call.Err()).Code()
	}
	return status.New(code, strings.ToValidUTF8(text[:min(len(text), maxErrorSize)], "?"))
}

func invalid(format string, args ...any) error {
	return status.Errorf(codes.InvalidArgument, format, args...)
}

func unimplemented(what string) error {
	return status.Errorf(codes.Unimplemented, "Kiln does not offer %s", what)
}

// unset returns the error for a message whose oneof has nothing.
func unset(what string) error { return invalid("a %s is empty", what) }
