package lock_test

import (
	"context"
	"fmt"
	"time"

	"github.com/kilnsim/kiln/internal/lock"
	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/mail"
	"github.com/kilnsim/kiln/sim"
)

// A standby takes over once the leader's lease has run out.
func Example() {
	candidate := func(ctx context.Context, env nodes.Env) error {
		session, err := lock.NewClient(mail.NewClient(env.Net), []string{"lock:1"}).OpenSession(ctx, 5*time.Second)
		if err != nil {
			return err
		}
		if _, err := session.Lock(ctx, "/leader", []byte(env.Name)); err != nil {
			return err
		}
		fmt.Println(env.Name, "leads")
		<-session.Done()
		return nil
	}
	_, err := sim.Run(sim.Config{}, func(w *sim.World) {
		w.Start("lock", lock.Replica(lock.Config{Peers: []lock.Peer{{Name: "lock", Address: "lock:1", RaftAddress: "lock:2"}}}))
		first := w.Start("a", candidate)
		time.Sleep(time.Minute)
		w.Start("b", candidate)
		time.Sleep(time.Minute)
		fmt.Println("a dies:", first.Kill())
		time.Sleep(time.Minute)
	})
	fmt.Println(err)
	// Output:
	// a leads
	// a dies: true
	// b leads
	// <nil>
}
