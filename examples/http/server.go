// Package shop is a web service and its client, on the standard net/http. They
// differ from any others in two lines: the listener and the dialer come from a
// nodes.Env, so that they run on a real machine and in a simulation alike.
package shop

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/kilnsim/kiln/nodes"
	"github.com/kilnsim/kiln/nodes/expect"
)

const ordersFile = "orders.json"

var repeated = expect.Sometimes("shop: a key stops a repeated order")

// An Order is an item that was bought, and the idempotency key that came with it.
type Order struct {
	Item string `json:"item"`
	Key  string `json:"key,omitempty"`
}

type server struct {
	env nodes.Env

	mu     sync.Mutex
	orders []Order
}

// Serve is the server's actor. On port 80, POST /orders places an order and
// GET /orders lists them all.
func Serve(ctx context.Context, env nodes.Env) error {
	s := &server{env: env}
	saved, err := nodes.ReadFile(env.Disk, ordersFile)
	if err == nil {
		// The last life may have been killed between renaming the file and syncing that.
		err = errors.Join(json.Unmarshal(saved, &s.orders), env.Disk.Sync("."))
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("reading %s: %w", ordersFile, err)
	}
	listener, err := env.Net.Listen(":80")
	if err != nil {
		return err
	}
	mux := http.NewServeMux()
	mux.HandleFunc("POST /orders", s.place)
	mux.HandleFunc("GET /orders", s.list)
	web := &http.Server{Handler: mux, ReadTimeout: 5 * time.Second}
	defer context.AfterFunc(ctx, func() { _ = web.Close() })()
	if err := web.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// place saves an order and its key in one step, so no crash can part them.
func (s *server) place(w http.ResponseWriter, r *http.Request) {
	order := Order{Item: r.PostFormValue("item"), Key: r.Header.Get("Idempotency-Key")}
	if order.Item == "" {
		http.Error(w, "the form has no item", http.StatusBadRequest)
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if order.Key != "" && slices.Contains(s.orders, order) {
		repeated.Reach()
		return
	}
	orders := append(slices.Clip(s.orders), order)
	data, err := json.Marshal(orders)
	if err == nil {
		err = nodes.ReplaceFile(s.env.Disk, ordersFile, data)
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	s.orders = orders
	s.env.Log.Info("placed", "item", order.Item)
}

func (s *server) list(w http.ResponseWriter, _ *http.Request) {
	s.mu.Lock()
	orders := s.orders
	s.mu.Unlock()
	_ = json.NewEncoder(w).Encode(orders) // a client that has gone needs no answer
}
