// Package gateway serves the Cloud Bigtable data and table admin APIs, so that
// Google's clients can use a Kiln cluster.
//
// A gateway keeps nothing, and a cluster may have any number. Each request becomes
// calls of package client, made as the user whom its connection has proved to be.
// Projects and instances are ignored: every one of them has all the cluster's tables.
package gateway

import (
	"context"
	"errors"
	"fmt"
	"time"

	"cloud.google.com/go/bigtable/admin/apiv2/adminpb"
	"cloud.google.com/go/bigtable/apiv2/bigtablepb"
	"cloud.google.com/go/longrunning/autogen/longrunningpb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"

	"github.com/kilnsim/kiln/nodes"
)

// Config describes a gateway.
type Config struct {
	Address string   // to listen on
	Lock    []string // addresses of the lock service's replicas

	// Observe, if set, is called as each call ends, on its goroutine. The method is
	// one of a fixed set, such as "/google.bigtable.v2.Bigtable/ReadRows".
	Observe func(method string, code codes.Code, took time.Duration)
}

// bounds are a gateway's own limits. Those of the API are in limits.go.
type bounds struct {
	patience  time.Duration // with a cluster that makes no progress
	grace     time.Duration // for the calls in hand when the gateway is stopped
	handshake time.Duration
	idle      time.Duration // after which a connection with no calls is closed

	connections int
	users       int // with calls in hand
}

var usualBounds = bounds{
	patience: 30 * time.Second, grace: 5 * time.Second, handshake: 10 * time.Second, idle: 10 * time.Minute,
	connections: 4096, users: 256,
}

const (
	maxStreams    = 1024 // of one connection; a client queues the rest
	maxHeaderSize = 64 << 10
)

// Gateway returns the program of a gateway. When its context ends it takes no more
// calls, and gives those in hand five seconds.
func Gateway(c Config) nodes.Actor { return c.within(usualBounds) }

func (c Config) within(b bounds) nodes.Actor {
	return func(ctx context.Context, env nodes.Env) error {
		if len(c.Lock) == 0 {
			return errors.New("a gateway needs the addresses of the lock replicas")
		}
		listener, err := env.Net.Listen(c.Address)
		if err != nil {
			return err
		}
		cluster := newBackend(env.Net, c.Lock, b)
		defer cluster.close()
		server, checks := grpc.NewServer(serverOptions(b)...), health.NewServer()
		bigtablepb.RegisterBigtableServer(registrar{server, c.Observe}, &dataService{backend: cluster})
		adminpb.RegisterBigtableTableAdminServer(registrar{server, c.Observe}, &adminService{backend: cluster})
		longrunningpb.RegisterOperationsServer(registrar{server, c.Observe}, &operationService{backend: cluster})
		for name := range server.GetServiceInfo() {
			checks.SetServingStatus(name, grpc_health_v1.HealthCheckResponse_SERVING)
		}
		grpc_health_v1.RegisterHealthServer(server, checks)

		served := make(chan error, 1)
		go func() { served <- server.Serve(listener) }()
		env.Log.Info("gateway ready", "address", listener.Addr().String())
		select {
		case err = <-served:
			err = fmt.Errorf("serving at %s: %w", c.Address, err)
		case <-ctx.Done():
		}
		checks.Shutdown()

		// Clients take a lost connection as leave to send a write again. So the calls that
		// outlast the grace are first made to fail, and say what is known of their outcome.
		failCalls, hangUp := time.AfterFunc(b.grace, cluster.close), time.AfterFunc(b.grace+time.Second, server.Stop)
		defer failCalls.Stop()
		defer hangUp.Stop()
		server.GracefulStop()
		return err
	}
}

func serverOptions(b bounds) []grpc.ServerOption {
	return []grpc.ServerOption{
		grpc.ForceServerCodecV2(screeningCodec{encoding.GetCodecV2(proto.Name)}),
		grpc.Creds(&doorway{room: make(chan struct{}, b.connections)}),
		grpc.MaxRecvMsgSize(maxRequestSize),
		grpc.MaxHeaderListSize(maxHeaderSize),
		grpc.MaxConcurrentStreams(maxStreams),
		grpc.ConnectionTimeout(b.handshake),
		grpc.KeepaliveParams(keepalive.ServerParameters{MaxConnectionIdle: b.idle, Time: time.Minute, Timeout: 20 * time.Second}),
		// Google's clients ping every 30 seconds, and gRPC's default hangs up on that.
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}),
		// Fixed windows spare small calls the pings that would size them, and workers the growing of a stack.
		grpc.StaticStreamWindowSize(1 << 20),
		grpc.StaticConnWindowSize(4 << 20),
		grpc.NumStreamWorkers(64),
	}
}
