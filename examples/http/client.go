package shop

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/kilnsim/kiln/nodes"
)

// A Client talks to a shop, and tries each request until it succeeds or its
// context ends.
type Client struct {
	// Keyed sends an idempotency key with each order. Without one, an order
	// whose answer is lost is placed again.
	Keyed bool

	web *http.Client
	url string
}

// NewClient returns a Client for the shop on the given host.
func NewClient(network nodes.Network, host string) *Client {
	dial := func(ctx context.Context, _, addr string) (net.Conn, error) { return network.Dial(ctx, addr) }
	return &Client{
		web: &http.Client{Transport: &http.Transport{DialContext: dial}, Timeout: time.Second},
		url: "http://" + host + "/orders",
	}
}

// Place orders an item.
func (c *Client) Place(ctx context.Context, item string) error {
	header := http.Header{"Content-Type": {"application/x-www-form-urlencoded"}}
	if c.Keyed {
		header.Set("Idempotency-Key", rand.Text())
	}
	_, err := c.insist(ctx, http.MethodPost, header, url.Values{"item": {item}}.Encode())
	return err
}

// Orders returns every order that has been placed.
func (c *Client) Orders(ctx context.Context) (orders []Order, err error) {
	body, err := c.insist(ctx, http.MethodGet, http.Header{}, "")
	if err == nil {
		err = json.Unmarshal(body, &orders)
	}
	return orders, err
}

func (c *Client) insist(ctx context.Context, method string, header http.Header, body string) ([]byte, error) {
	for {
		request, err := http.NewRequestWithContext(ctx, method, c.url, strings.NewReader(body))
		if err != nil {
			return nil, err
		}
		request.Header = header
		status, answer, err := c.send(request)
		switch {
		case err == nil && status == http.StatusOK:
			return answer, nil
		case err == nil && status < http.StatusInternalServerError:
			return nil, fmt.Errorf("%s %s: %d %s", method, c.url, status, answer)
		}
		select {
		case <-ctx.Done():
			return nil, fmt.Errorf("%s %s: %w", method, c.url, ctx.Err())
		case <-time.After(200 * time.Millisecond):
		}
	}
}

func (c *Client) send(request *http.Request) (status int, body []byte, err error) {
	response, err := c.web.Do(request)
	if err != nil {
		return 0, nil, err
	}
	defer response.Body.Close()
	body, err = io.ReadAll(response.Body)
	return response.StatusCode, body, err
}
