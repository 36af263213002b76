package ledger

import (
	"context"
	"errors"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/kilnsim/kiln/faults"
	"github.com/kilnsim/kiln/history"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/sim"
	"github.com/kilnsim/kiln/simtest"
)

func TestMain(m *testing.M) { sim.Main(m) }

var model = history.Model[int, Deposit, int]{
	Key:  func(d Deposit) string { return d.Account },
	Step: func(balance int, d Deposit) (int, int) { return balance + d.Amount, balance + d.Amount },
}

func client(ops *history.Recorder[Deposit, int]) nodes.Actor {
	return func(ctx context.Context, env nodes.Env) error {
		post := mail.NewClient(env.Net)
		for {
			time.Sleep(rand.N(100 * time.Millisecond))
			d := Deposit{Account: string('a' + rand.N[rune](5)), Amount: 1 + rand.N(1000)}
			call := ops.Call(env.Name, d)
			attempt, cancel := context.WithTimeout(ctx, time.Second)
			balance, err := Pay.Call(attempt, post, "server"+Port, &d)
			cancel()
			if err == nil {
				call.Return(*balance)
			} else if errors.Is(err, mail.ErrNotDelivered) {
				call.Refuse()
			} // After any other error, the deposit may or may not have been made.
		}
	}
}

var trouble = faults.Template{
	Kinds:   []faults.Kind{faults.Kill, faults.PowerLoss, faults.Pause, faults.Reset},
	Targets: [][]string{{"server"}},
	For:     sim.Range{Min: 100 * time.Millisecond, Max: time.Second},
}

var underFaults = simtest.Test{
	Plan: func(rng *rand.Rand) faults.Plan {
		return trouble.Repeat(rng, sim.Range{Min: time.Second, Max: 2 * time.Second}, 20*time.Second)
	},
	Run: func(w *simtest.World) error {
		ops := history.NewRecorder[Deposit, int](w.Now)
		w.Start("server", Serve)
		w.Start("ann", client(ops))
		w.Start("bob", client(ops))
		w.Inject(20 * time.Second)
		time.Sleep(3 * time.Second) // for the clients to see what is left
		return model.Check(ops.Ops())
	},
}
