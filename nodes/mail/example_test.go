package mail_test

import (
	"context"
	"fmt"

	"github.com/kilnsim/kiln/nodes/host"
	"github.com/kilnsim/kiln/nodes/mail"
)

func Example() {
	type Order struct{ Loaves int }
	type Bill struct{ Pence int }
	const buy = mail.Method[Order, Bill]("bakery.buy")

	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	network := host.Network() // in an actor, env.Net

	var box mail.Box
	buy.Handle(&box, func(_ context.Context, o *Order) (*Bill, error) { return &Bill{120 * o.Loaves}, nil })
	listener, err := network.Listen("127.0.0.1:0")
	if err != nil {
		panic(err)
	}
	go box.Serve(ctx, listener)

	client := mail.NewClient(network)
	defer client.Close()
	fmt.Println(buy.Call(ctx, client, listener.Addr().String(), &Order{Loaves: 3}))
	// Output: &{360} <nil>
}
