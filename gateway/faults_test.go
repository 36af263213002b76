package gateway

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	data "cloud.google.com/go/bigtable/apiv2/bigtablepb"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/kilnsim/kiln/internal/testkit"
	"github.com/kilnsim/kiln/internal/wire"
	"github.com/kilnsim/kiln/nodes"
)

// unrepeatable is a write of each kind that would have a further effect if it were sent
// again. Each adds 1 to its row's counter or sum, or else a version to a column.
var unrepeatable = map[string]func(s subject, row string) error{
	"increment": func(s subject, row string) error { return errorOf(s.update(row, increment("f", "n", 1))) },
	"check": func(s subject, row string) error {
		return errorOf(s.check(row, "false_mutations "+set("f", "n", 0, number(1))))
	},
	"add":        func(s subject, row string) error { return s.mutate(row, add("sum", "n", 0, 1)) },
	"add entry":  func(s subject, row string) error { return s.entry(row, add("sum", "n", 0, 1)) },
	"time":       func(s subject, row string) error { return s.mutate(row, set("f", "n", -1, number(1))) },
	"time entry": func(s subject, row string) error { return s.entry(row, set("f", "n", -1, number(1))) },
}

func (s subject) expectNumber(t *testing.T, row string, want int64) {
	t.Helper()
	cells, err := s.read(fmt.Sprintf("rows {row_keys: %q}", row))
	if err != nil || len(cells) != 1 || cells[0].value != number(want) {
		t.Errorf("the row %q has %q, %v; want only %d", row, cells, err, want)
	}
}

func TestCallersSeeNothingOfMoves(t *testing.T) {
	t.Parallel()
	r := plainRig(t, 3)
	s := r.newTable(t, "1", "2", "3")
	var callers sync.WaitGroup
	var moved atomic.Bool
	for i := range 4 {
		callers.Go(func() {
			row, n := fmt.Sprint(i), int64(0)
			for last := false; !last; {
				last, n = moved.Load(), n+1
				expectCode(t, codes.OK, map[string]error{"an addition": unrepeatable[[]string{"add", "add entry"}[i%2]](s, row)})
				s.expectNumber(t, row, n)
			}
		})
	}
	for range 2 {
		tablets, err := r.native.Table(s.id()).Tablets(s.ctx)
		for err == nil && tablets[0].Server == "" {
			tablets, err = r.native.Table(s.id()).Tablets(s.ctx)
		}
		if err == nil {
			err = r.native.Drain(s.ctx, tablets[0].Server)
		}
		expectCode(t, codes.OK, map[string]error{"draining": err})
	}
	moved.Store(true)
	callers.Wait()
}

func TestCallsWaitForAServerToRestartButNotForEver(t *testing.T) {
	t.Parallel()
	r := plainRig(t, 1)
	s, server := r.newTable(t), r.config.Members[2]
	testkit.Must(t, s.mutate("before", set("f", "n", 0, number(1))))
	r.stops[server.Name]()

	hasty := s.through(r.impatient(t, r.network))
	var callers sync.WaitGroup
	refused := func(what string, call func() error) {
		callers.Go(func() { expectCode(t, codes.Unavailable, map[string]error{what: call()}) })
	}
	refused("a read", func() error { return errorOf(hasty.read("")) })
	refused("samples", func() error { return errorOf(hasty.samples("")) })
	for name, write := range unrepeatable {
		refused(name, func() error { return write(hasty, name) })
	}
	callers.Wait()

	for name, write := range unrepeatable {
		callers.Go(func() {
			expectCode(t, codes.OK, map[string]error{name: write(s, name)})
			s.expectNumber(t, name, 1) // so the one that was refused had no effect
		})
	}
	callers.Go(func() { s.expectNumber(t, "before", 1) })
	time.Sleep(100 * time.Millisecond) // most likely they are waiting by now
	r.start(t, server)
	callers.Wait()
}

// A deaf network loses the reply to each write, and then calls lost.
type deaf struct {
	nodes.Network
	lost func(net.Conn)
}

type deafConn struct {
	net.Conn
	lost func(net.Conn)
	id   atomic.Pointer[[]byte] // of the write, once one is sent
}

func (d deaf) Dial(ctx context.Context, addr string) (net.Conn, error) {
	conn, err := d.Network.Dial(ctx, addr)
	if err != nil {
		return nil, err
	}
	return &deafConn{Conn: conn, lost: d.lost}, nil
}

func (c *deafConn) Write(b []byte) (int, error) {
	// In a frame, an id of 8 bytes and the name's length come before the name.
	if at := max(bytes.Index(b, []byte(wire.Write)), bytes.Index(b, []byte(wire.Batch))); at > 0 {
		c.id.Store(new(bytes.Clone(b[at-9 : at-1])))
	}
	return c.Conn.Write(b)
}

func (c *deafConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	const reply = 6 // the kind of frame; the ends of earlier lookups may still be arriving
	if id := c.id.Load(); id != nil && bytes.Contains(b[:n], append([]byte{reply}, *id...)) {
		c.lost(c.Conn)
		return 0, io.ErrUnexpectedEOF
	}
	return n, err
}

func hangUp(net.Conn) {}

func staySilent(conn net.Conn) { _, _ = io.Copy(io.Discard, conn) }

func TestWriteInDoubtIsNeverInvitedAgain(t *testing.T) {
	t.Parallel()
	r := plainRig(t, 1)
	s := r.newTable(t)
	s.expect(t, "") // until its tablet has opened, the reply that is lost could be a refusal
	through := func(b bounds, lost func(net.Conn)) (subject, func()) {
		address, stop := r.gateway(t, Config{}, b, deaf{r.network, lost})
		return s.through(dial(t, address, insecure.NewCredentials())), stop
	}
	broken, _ := through(usualBounds, hangUp)
	for name, write := range unrepeatable {
		expectCode(t, codes.Unknown, map[string]error{name + " with a broken connection": write(broken, name)})
		s.expectNumber(t, name, 1)
	}
	expectCode(t, codes.Unavailable, map[string]error{
		"a write that can be repeated": broken.mutate("plain", set("f", "q", 0, "")), "such an entry": broken.entry("plain", set("f", "q", 0, "")),
	})

	var callers sync.WaitGroup
	for name, write := range unrepeatable {
		hasty := s.through(r.impatient(t, deaf{r.network, staySilent}))
		callers.Go(func() {
			err := write(hasty, "silent "+name)
			for giveUp := time.Now().Add(time.Minute); status.Code(err) == codes.Unavailable && time.Now().Before(giveUp); { // as Google's clients may
				err = write(hasty, "silent "+name)
			}
			expectCode(t, codes.Unknown, map[string]error{name + " with a silent server": err})
			if cells, err := s.read(fmt.Sprintf("rows {row_keys: %q}", "silent "+name)); err != nil || len(cells) > 0 {
				s.expectNumber(t, "silent "+name, 1)
			}
		})
	}
	callers.Wait()

	b, applied, result := usualBounds, make(chan struct{}), make(chan error)
	b.grace = time.Millisecond
	stopping, stop := through(b, func(conn net.Conn) { close(applied); staySilent(conn) })
	go func() { result <- unrepeatable["add"](stopping, "stopping") }()
	select {
	case <-applied:
	case err := <-result:
		t.Fatalf("the write ended before its reply could be lost: %v", err)
	}
	stop()
	expectCode(t, codes.Unknown, map[string]error{"a gateway that is stopped": <-result})
}

func TestFullDiskGivesErrorsUntilThereIsRoom(t *testing.T) {
	t.Parallel()
	r := plainRig(t, 1)
	s := r.newTable(t)
	testkit.Must(t, s.mutate("before", set("f", "n", 0, number(1))))
	hasty := s.through(r.impatient(t, r.network))
	r.full.Store(true)
	// Writes are in doubt until the server whose log has failed stops, and are refused from then on.
	for giveUp := time.Now().Add(time.Minute); ; {
		err := hasty.mutate("during", add("sum", "n", 0, 1))
		if status.Code(err) == codes.Unavailable {
			break
		} else if status.Code(err) != codes.Unknown || time.Now().After(giveUp) {
			t.Fatalf("a write to a full disk gave %v", err)
		}
	}
	r.full.Store(false)
	s.expectNumber(t, "before", 1)
	testkit.Must(t, s.mutate("after", add("sum", "n", 0, 1)))
	s.expectNumber(t, "after", 1)
}

func TestSlowReaderIsNotTakenForASilentCluster(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	r := plainRig(t, 1)
	s := r.newTable(t)
	const rows = 2000
	testkit.Must(t, s.fill(rows, 1, 10_000))
	b := usualBounds
	b.patience = 2 * time.Second
	address, _ := r.gateway(t, Config{}, b, r.network)
	stream, err := dial(t, address, insecure.NewCredentials()).ReadRows(s.ctx, &data.ReadRowsRequest{TableName: s.name})
	time.Sleep(b.patience * 3 / 2)
	responses, err := all(stream, err)
	chunks := 0
	for _, response := range responses {
		chunks += len(response.Chunks)
	}
	if err != nil || chunks != rows {
		t.Errorf("it read %d rows of %d: %v", chunks, rows, err)
	}
}
