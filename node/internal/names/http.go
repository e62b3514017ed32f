// Package names gives a name directory what only a real node has: HTTP and the swarm's channels in both
// directions, timers, a choice among servers, and name: links.
package names

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"time"

	"github.com/peer/peer/internal/fault"
	rpc "github.com/peer/peer/internal/wire/directory"
)

const contentType = "application/json"

// Handler serves a directory or a mirror at any path. Timeouts and a limit on connections are the HTTP server's to set.
func Handler(s rpc.Service, log *slog.Logger) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodPost {
			w.Header().Set("Allow", http.MethodPost)
			http.Error(w, "this is a name directory; POST JSON-RPC to it, or use peer name", http.StatusMethodNotAllowed)
			return
		}
		request, err := io.ReadAll(io.LimitReader(r.Body, rpc.MaxRequestSize+1)) // the extra byte gets it refused
		if err != nil {
			http.Error(w, "the request was cut short", http.StatusBadRequest)
			return
		}
		reply := rpc.Answer(r.Context(), s, request)
		if reply.Hidden != nil && r.Context().Err() == nil {
			log.Warn("the directory could not answer a request", "cause", reply.Hidden)
		}
		if w.Header().Set("Content-Type", contentType); reply.Malformed {
			w.WriteHeader(http.StatusBadRequest)
		}
		_, _ = w.Write(reply.Body) // the client may have gone
	})
}

// Dial returns the directory or mirror at a URL. It connects only when called, through transport, which decides what
// may be reached, and gives each call the timeout or 30 seconds, whichever is less.
// It follows no redirect, since that would let a server choose another host.
func Dial(address string, transport http.RoundTripper, timeout time.Duration) (*rpc.Remote, error) {
	u, err := ParseURL(address)
	if err != nil {
		return nil, err
	}
	client := &http.Client{Transport: transport, Timeout: min(timeout, callTimeout), CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	return rpc.NewRemote(func(ctx context.Context, request []byte) ([]byte, error) {
		r, err := http.NewRequestWithContext(ctx, http.MethodPost, u.String(), bytes.NewReader(request))
		if err != nil {
			return nil, err
		}
		r.Header.Set("Content-Type", contentType)
		response, err := client.Do(r)
		if errors.Is(err, fault.Refused) {
			return nil, err
		} else if err != nil {
			return nil, fault.NotFound.Errorf("the directory cannot be reached: %w; check its address, or try a mirror", err)
		}
		defer response.Body.Close()
		switch code := response.StatusCode; code {
		case http.StatusOK:
		case http.StatusTooManyRequests, http.StatusServiceUnavailable:
			return nil, rpc.ErrRetryLater
		case http.StatusForbidden:
			return nil, fmt.Errorf("%s is private (HTTP status 403); if your node is on its allow-list, name it with --peer", u.Redacted())
		default:
			return nil, fmt.Errorf("%s answered with HTTP status %d; check that it is a directory", u.Redacted(), code)
		}
		body, err := io.ReadAll(io.LimitReader(response.Body, rpc.MaxResponseSize+1))
		if err != nil {
			return nil, fault.NotFound.Errorf("the answer from %s was cut short: %w; try again", u.Redacted(), err)
		}
		return body, nil
	}), nil
}
