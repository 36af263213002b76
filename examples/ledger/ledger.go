// Package ledger is a server that keeps the balances of accounts, with a
// write-ahead log. It has a bug, which Kiln's tutorial finds and fixes.
package ledger

import (
	"context"
	"fmt"
	"hash/crc32"
	"strings"
	"sync"

	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
)

// A Deposit adds an amount to an account.
type Deposit struct {
	Account string
	Amount  int
}

func (d Deposit) String() string { return fmt.Sprintf("deposit of %d to %q", d.Amount, d.Account) }

// Pay makes a deposit, and returns the new balance once that is durable.
const Pay = mail.Method[Deposit, int]("ledger.pay")

// Port is where a server listens.
const Port = ":7000"

type ledger struct {
	mu       sync.Mutex
	balances map[string]int
	log      nodes.Writer
	broken   error // after a failed write, nothing is known of the log's tail
}

// Serve is the server's actor. It stops at the first error from its disk.
func Serve(ctx context.Context, env nodes.Env) error {
	l := &ledger{balances: map[string]int{}}
	if err := l.open(env); err != nil {
		return err
	}
	defer l.log.Close()
	listener, err := env.Net.Listen(Port)
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var box mail.Box
	Pay.Handle(&box, func(_ context.Context, d *Deposit) (*int, error) {
		balance, err := l.pay(*d)
		if err != nil {
			stop()
		}
		return &balance, err
	})
	box.Serve(ctx, listener)
	return l.broken
}

// pay logs a deposit and syncs the log before anyone can see the new balance.
func (l *ledger) pay(d Deposit) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.broken == nil {
		_, l.broken = l.log.Write([]byte(encode(d)))
	}
	if l.broken == nil {
		l.broken = l.log.Sync()
	}
	if l.broken != nil {
		return 0, l.broken
	}
	l.balances[d.Account] += d.Amount
	return l.balances[d.Account], nil
}

// open replays the logs of earlier lives, and starts one for this life.
func (l *ledger) open(env nodes.Env) error {
	names, err := env.Disk.List(".")
	if err != nil {
		return err
	}
	var counts []int
	for _, name := range names {
		data, err := nodes.ReadFile(env.Disk, name)
		if err != nil {
			return err
		}
		counts = append(counts, l.replay(string(data)))
	}
	env.Log.Info("recovered", "deposits_by_log", counts)

	if l.log, err = env.Disk.Create(fmt.Sprintf("log-%06d", len(names))); err != nil {
		return err
	}
	return env.Disk.Sync(".") // or a power loss could take the new log's name
}

// replay applies a log as far as its first torn record, and returns how many
// deposits that was.
func (l *ledger) replay(log string) (deposits int) {
	for line := range strings.Lines(log) {
		d, whole := decode(line)
		if !whole {
			break
		}
		l.balances[d.Account] += d.Amount
		deposits++
	}
	return deposits
}

// A record is a line: a checksum of the rest, the quoted account, and the amount.
func encode(d Deposit) string {
	rest := fmt.Sprintf("%q %d\n", d.Account, d.Amount)
	return fmt.Sprintf("%08x %s", crc32.ChecksumIEEE([]byte(rest)), rest)
}

func decode(line string) (d Deposit, whole bool) {
	var sum uint32
	_, err := fmt.Sscanf(line, "%x %q %d", &sum, &d.Account, &d.Amount)
	return d, err == nil && encode(d) == line
}
