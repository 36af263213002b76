package mail_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/sim"
)

func TestMain(m *testing.M) { sim.Main(m) }

const (
	addr = "server:1"

	double = mail.Method[int, int]("double")
	hang   = mail.Method[string, int]("hang")
	note   = mail.Notice[int]("note")
	echo   = mail.Method[wrapperspb.BytesValue, wrapperspb.BytesValue]("echo")
	count  = mail.Stream[int, int]("count")

	errNegative mail.Code = "negative"
)

// A fixture is a client's view of a server, and a window into that server.
type fixture struct {
	*mail.Client
	env                   nodes.Env
	server                *sim.Node
	hanging, sent, notice atomic.Int64
}

func (f *fixture) serve(ctx context.Context, env nodes.Env) error {
	var box mail.Box
	double.Handle(&box, func(_ context.Context, n *int) (*int, error) {
		if *n < 0 {
			return nil, fmt.Errorf("%d is %w, and %w", *n, errNegative, mail.ErrNotDelivered)
		}
		time.Sleep(time.Duration(100-*n) * time.Millisecond)
		return new(2 * *n), nil
	})
	hang.Handle(&box, func(ctx context.Context, _ *string) (*int, error) {
		f.hanging.Add(1)
		defer f.hanging.Add(-1)
		<-ctx.Done()
		return nil, ctx.Err()
	})
	echo.Handle(&box, func(_ context.Context, b *wrapperspb.BytesValue) (*wrapperspb.BytesValue, error) {
		time.Sleep(rand.N(10 * time.Millisecond))
		return b, nil
	})
	note.Handle(&box, func(_ context.Context, n *int) { f.notice.CompareAndSwap(int64(*n-1), int64(*n)) })
	count.Handle(&box, func(_ context.Context, n *int, send func(*int) error) error {
		f.hanging.Add(1)
		defer f.hanging.Add(-1)
		for i := range *n {
			if err := send(&i); err != nil {
				return err
			}
			f.sent.Add(1)
		}
		return nil
	})
	l, err := env.Net.Listen(addr)
	if err == nil {
		box.Serve(ctx, l)
	}
	return err
}

func with(t *testing.T, test func(context.Context, *fixture)) {
	t.Helper()
	testkit.Simulate(t, 1, func(w *sim.World) {
		f := new(fixture)
		f.server = w.Start("server", f.serve)
		testkit.On(w, "client", func(ctx context.Context, env nodes.Env) {
			f.Client, f.env = mail.NewClient(env.Net), env
			test(ctx, f)
		})
	})
}

func callFor(ctx context.Context, f *fixture, d time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, d)
	defer cancel()
	_, err := hang.Call(ctx, f.Client, addr, new(""))
	return err
}

func TestRepliesFindTheirCallers(t *testing.T) {
	with(t, func(ctx context.Context, f *fixture) {
		var wg sync.WaitGroup
		for i := range 100 {
			wg.Go(func() {
				if got, err := double.Call(ctx, f.Client, addr, &i); err != nil || *got != 2*i {
					t.Errorf("double(%d) = %v, %v", i, got, err)
				}
			})
		}
		wg.Wait()
	})
}

// Frames and exchanges are used again, and some replies come just as their callers give up.
func TestNoCallerGetsAnothersBytes(t *testing.T) {
	with(t, func(ctx context.Context, f *fixture) {
		var answered, late atomic.Int64
		var wg sync.WaitGroup
		for caller := range 8 {
			wg.Go(func() {
				var sent, got [][]byte
				for i := range 84 {
					want := bytes.Repeat([]byte{byte(caller), byte(i)}, max(0, 1<<(i%21)-rand.N(16)))
					reply, err := echo.CallWithin(ctx, rand.N(100*time.Millisecond), f.Client, addr, wrapperspb.Bytes(want))
					if err == nil {
						answered.Add(1)
						sent, got = append(sent, want), append(got, reply.Value)
					} else if late.Add(1); !errors.Is(err, context.DeadlineExceeded) {
						t.Error(err)
					}
				}
				if !slices.EqualFunc(sent, got, bytes.Equal) {
					t.Errorf("caller %d did not get back what it sent", caller)
				}
			})
		}
		if wg.Wait(); answered.Load() < 100 || late.Load() < 10 {
			t.Errorf("%d were answered and %d late", answered.Load(), late.Load())
		}
	})
}

func TestALimitHoldsWhereverTheCallWaits(t *testing.T) {
	with(t, func(ctx context.Context, f *fixture) {
		const limit = 600 * time.Millisecond
		ctx, cancel := context.WithTimeout(ctx, time.Hour)
		defer cancel()
		call := func(size int) (delivered bool) {
			began := time.Now()
			_, err := hang.CallWithin(ctx, limit, f.Client, addr, new(strings.Repeat("x", size)))
			if took := time.Since(began); !errors.Is(err, context.DeadlineExceeded) || took < limit || took > limit+20*time.Millisecond {
				t.Errorf("after %v: %v", took, err)
			}
			return !errors.Is(err, mail.ErrNotDelivered)
		}
		if !call(0) {
			t.Error("a call that reached its handler is said not to have")
		}
		if time.Sleep(time.Second); f.hanging.Load() != 0 {
			t.Error("the handler was not told")
		}

		_, err := double.Call(ctx, f.Client, addr, new(100))
		testkit.Must(t, err)
		f.server.Pause()
		var queued atomic.Int64
		var wg sync.WaitGroup
		for range 100 {
			wg.Go(func() {
				if call(64 << 10) {
					queued.Add(1)
				}
			})
		}
		if wg.Wait(); queued.Load() < 32 || queued.Load() > 40 {
			t.Errorf("%d calls were queued for a stalled peer", queued.Load())
		}
		if call(0) {
			t.Error("a connection that fell silent was used again")
		}
	})
}

func TestClosingAClientFailsItsCalls(t *testing.T) {
	with(t, func(ctx context.Context, f *fixture) {
		time.AfterFunc(time.Second, f.Close)
		if err := callFor(ctx, f, time.Hour); !errors.Is(err, mail.ErrClosed) || errors.Is(err, mail.ErrNotDelivered) {
			t.Errorf("a call in progress: %v", err)
		}
		if time.Sleep(time.Second); f.hanging.Load() != 0 {
			t.Error("the handler was not told")
		}
	})
}

func TestNoticesArriveInOrder(t *testing.T) {
	with(t, func(ctx context.Context, f *fixture) {
		for i := 1; i <= 500; i++ {
			testkit.Must(t, note.Send(ctx, f.Client, addr, &i))
		}
		time.Sleep(time.Second)
		if got := f.notice.Load(); got != 500 {
			t.Errorf("%d arrived in order", got)
		}
	})
}

func TestStreamsAreBoundedAndStop(t *testing.T) {
	with(t, func(ctx context.Context, f *fixture) {
		next := 0
		for n, err := range count.Open(ctx, f.Client, addr, new(100)) {
			testkit.Must(t, err)
			time.Sleep(time.Second)
			if next++; *n != next-1 || f.sent.Load() > int64(next+16) {
				t.Fatalf("item %d is %d, and %d were sent", next, *n, f.sent.Load())
			}
		}
		for _, err := range count.Open(ctx, f.Client, addr, new(1000)) {
			if err != nil {
				t.Error(err)
			}
			break
		}
		time.Sleep(time.Second)
		if next != 100 || f.hanging.Load() != 0 {
			t.Errorf("got %d items, and %d handlers still run", next, f.hanging.Load())
		}

		var last error
		for _, last = range count.Open(ctx, f.Client, addr, new(1000)) {
			f.server.Kill()
		}
		if last == nil {
			t.Error("a stream that was cut off looked complete")
		}
	})
}

func TestNotDeliveredIsClaimedOnlyWhenCertain(t *testing.T) {
	with(t, func(ctx context.Context, f *fixture) {
		expect := func(what string, err error, certain bool) {
			if err == nil || errors.Is(err, mail.ErrNotDelivered) != certain {
				t.Errorf("%s: %v", what, err)
			}
		}
		_, err := double.Call(ctx, f.Client, addr, new(-1))
		expect("a handler's own error", err, false)
		if !errors.Is(err, errNegative) || !strings.HasPrefix(err.Error(), "-1 is negative") {
			t.Errorf("the handler's error came back as %v", err)
		}
		_, err = mail.Method[int, int]("unheard of").Call(ctx, f.Client, addr, new(0))
		expect("no handler", err, true)
		_, err = mail.Method[wrapperspb.BytesValue, int](hang).Call(ctx, f.Client, addr, wrapperspb.Bytes(make([]byte, mail.MaxMessage)))
		expect("too large", err, true)

		f.server.Pause()
		expect("paused, on an open connection", callFor(ctx, f, time.Second), false)
		expect("still paused", callFor(ctx, f, time.Second), true)
		f.server.Resume()

		time.AfterFunc(time.Second, func() { f.server.Kill() })
		expect("killed while handling", callFor(ctx, f, time.Hour), false)
		expect("dead", callFor(ctx, f, time.Hour), true)
	})
}

func TestFullMailboxRefusesUntilCallersGiveUp(t *testing.T) {
	with(t, func(ctx context.Context, f *fixture) {
		var refused atomic.Int64
		var wg sync.WaitGroup
		for range 5000 {
			wg.Go(func() {
				if errors.Is(callFor(ctx, f, time.Minute), mail.ErrNotDelivered) {
					refused.Add(1)
				}
			})
		}
		wg.Wait()
		time.Sleep(time.Second)
		if refused.Load() != 5000-4096 || f.hanging.Load() != 0 {
			t.Errorf("%d were refused, and %d handlers still run", refused.Load(), f.hanging.Load())
		}
	})
}

func TestStrangersAreHungUpOn(t *testing.T) {
	with(t, func(ctx context.Context, f *fixture) {
		for _, words := range []string{"", "GET / HTTP/1.1\r\n", "KILN\x02\x00", "KILN\x01\x09short", "KILN\x01" + strings.Repeat("\xff", 300), "KILN\x01" + strings.Repeat("\x00", 15)} {
			conn, err := f.env.Net.Dial(ctx, addr)
			testkit.Must(t, err)
			_, err = io.WriteString(conn, words)
			testkit.Must(t, errors.Join(err, conn.SetDeadline(time.Now().Add(time.Minute))))
			if got, err := io.ReadAll(conn); err != nil && !errors.Is(err, syscall.ECONNRESET) || len(got) > 0 && string(got) != "KILN\x01\x00" {
				t.Errorf("%q was answered with %q, %v", words, got, err)
			}
		}
		_, err := double.Call(ctx, f.Client, addr, new(1))
		testkit.Must(t, err)
	})
}

func TestIdleConnectionsAreClosedAndNoRequestMeetsThat(t *testing.T) {
	with(t, func(ctx context.Context, f *fixture) {
		for _, words := range []string{"KILN\x01\x00", "KILN\x01\x00\x00\x00\x10\x00\x02 half a frame"} {
			conn, err := f.env.Net.Dial(ctx, addr)
			testkit.Must(t, err)
			_, err = io.WriteString(conn, words)
			testkit.Must(t, errors.Join(err, conn.SetDeadline(time.Now().Add(5*time.Minute))))
			if _, err := io.ReadAll(conn); err != nil && !errors.Is(err, syscall.ECONNRESET) {
				t.Errorf("after %q: %v", words, err)
			}
		}
		for pause := time.Duration(0); pause < 5*time.Minute; pause += 10 * time.Second {
			time.Sleep(pause)
			_, err := double.Call(ctx, f.Client, addr, new(100))
			testkit.Must(t, err)
		}
		if err := callFor(ctx, f, time.Hour); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("a long request was taken for idleness: %v", err)
		}
	})
}
