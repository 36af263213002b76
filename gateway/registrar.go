package gateway

import (
	"context"
	"slices"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// A registrar gives a server services whose requests are screened, and whose calls are observed.
type registrar struct {
	server  *grpc.Server
	observe func(method string, code codes.Code, took time.Duration) // or nil
}

func (r registrar) RegisterService(given *grpc.ServiceDesc, service any) {
	d := *given
	d.Methods, d.Streams = slices.Clone(d.Methods), slices.Clone(d.Streams)
	for i, m := range d.Methods {
		ended := r.observer(d.ServiceName, m.MethodName)
		d.Methods[i].Handler = func(service any, ctx context.Context, decode func(any) error, _ grpc.UnaryServerInterceptor) (any, error) {
			began := time.Now()
			reply, err := m.Handler(service, ctx, func(request any) error { return receive(decode, request) }, nil)
			return reply, ended(began, err)
		}
	}
	for i, s := range d.Streams {
		ended := r.observer(d.ServiceName, s.StreamName)
		d.Streams[i].Handler = func(service any, stream grpc.ServerStream) error {
			began := time.Now()
			return ended(began, s.Handler(service, screenedStream{stream}))
		}
	}
	r.server.RegisterService(&d, service)
}

func (r registrar) observer(service, method string) func(began time.Time, err error) error {
	name := "/" + service + "/" + method
	return func(began time.Time, err error) error {
		if r.observe != nil {
			r.observe(name, status.Code(err), time.Since(began))
		}
		return err
	}
}
