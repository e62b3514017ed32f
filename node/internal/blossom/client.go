package blossom

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wire"
	message "github.com/peer/peer/internal/wire/blossom"
	"github.com/peer/peer/internal/wire/nostr"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/node/internal/names"
)

const (
	atOnce       = 8 // requests of one operation to one server
	stallTimeout = 30 * time.Second
	maxRedirects = 3
	maxReply     = 16 << 10 // of what is not a blob
)

// Clients are a node's connections to servers, which its network mode holds to.
type Clients struct {
	http  http.Client
	key   nostr.SecretKey
	meter Meter
}

// NewClients returns some that write in key's name. The caller closes them.
func NewClients(mode swarm.Network, key nostr.SecretKey, meter Meter) *Clients {
	transport := names.Transport(mode)
	transport.MaxIdleConnsPerHost, transport.DisableCompression = atOnce, true
	return &Clients{http.Client{Transport: transport, CheckRedirect: redirects(mode)}, key, meter}
}

// redirects lets a server send a read elsewhere on its own host or, in the public mode, to a TLS server. A write carries a permission, and stays.
func redirects(mode swarm.Network) func(*http.Request, []*http.Request) error {
	return func(next *http.Request, via []*http.Request) error {
		first := via[0]
		own := next.URL.Scheme == first.URL.Scheme && next.URL.Host == first.URL.Host
		if first.Header.Get("Authorization") != "" || len(via) > maxRedirects || !own && (mode != swarm.Public || next.URL.Scheme != "https") {
			return http.ErrUseLastResponse
		}
		return nil
	}
}

// Close closes the connections that are idle.
func (c *Clients) Close() error {
	c.http.CloseIdleConnections()
	return nil
}

// To returns the client of a server, whose address is from [ParseServer].
func (c *Clients) To(server string) Client { return Client{c, server} }

// Client speaks to one server.
type Client struct {
	*Clients
	server string
}

func (c Client) String() string { return c.server }

// passing marks a failure after which the same request may work.
type passing struct{ error }

func (p passing) Unwrap() error { return p.error }

var errStalled = fmt.Errorf("nothing moved for %s", stallTimeout)

// request is one exchange with a server.
type request struct {
	method, path string
	hash         hashtree.Hash
	signed       bool
	body         []byte
	moved        func(bytes int) // hears of a body's bytes; may be nil
}

// do passes the response to read, and gives up if no byte moves for a while.
func (c Client) do(ctx context.Context, r request, read func(*http.Response, io.Reader) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stall := time.AfterFunc(stallTimeout, func() { cancel(errStalled) })
	defer stall.Stop()
	sent, received, leave := c.meter(c.server, ctx.Done())
	defer leave()
	watched := func(from io.Reader, pace func(int)) io.Reader {
		return counted{from, func(bytes int) {
			if stall.Stop(); r.moved != nil {
				r.moved(bytes)
			}
			pace(bytes)
			stall.Reset(stallTimeout)
		}}
	}
	req, err := http.NewRequestWithContext(ctx, r.method, c.server+r.path, nil)
	if err == nil && r.signed {
		var permit string
		permit, err = message.Authorise(c.key, message.Upload, r.hash, time.Now())
		req.Header = http.Header{"Authorization": {permit}, "Content-Type": {blobType}}
		req.Header.Set(hashHeader, r.hash.String())
	}
	if err != nil {
		return err
	} else if len(r.body) > 0 {
		req.Body, req.ContentLength = io.NopCloser(watched(bytes.NewReader(r.body), sent)), int64(len(r.body))
	}
	response, err := c.http.Do(req)
	if failed, ok := errors.AsType[*url.Error](err); ok {
		return passing{fault.NotFound.Errorf("%s cannot be reached (%w)", c, failed.Err)}
	} else if err != nil {
		return err
	}
	defer response.Body.Close()
	err = read(response, watched(response.Body, received))
	_, _ = io.CopyN(io.Discard, response.Body, maxReply) // so that the connection can be used again
	return err
}

// unexpected describes a response that is no success.
func (c Client) unexpected(r *http.Response) error {
	text := fmt.Sprintf("%s answered with HTTP status %d", c, r.StatusCode)
	if reason := r.Header.Get(reasonHeader); reason != "" {
		text += fmt.Sprintf(", %.300q", reason)
	}
	switch code := r.StatusCode; {
	case code == http.StatusTooManyRequests || code/100 == 5 && code != http.StatusInsufficientStorage:
		return passing{errors.New(text)}
	case code/100 == 3:
		return fmt.Errorf("%s; name the server that it points to", text)
	case code == http.StatusNotFound || code == http.StatusMethodNotAllowed:
		return fmt.Errorf("%s; check that it is a Blossom server", text)
	}
	return fault.Refused.Errorf("%s", text)
}

func blobPath(h hashtree.Hash) string { return "/" + h.String() + ".bin" }

// Get returns a verified block, which the caller releases, or nil if the server lacks it. It calls received
// with bytes as they come. The error matches fault.Refused if the server will not, or cannot be believed.
func (c Client) Get(ctx context.Context, h hashtree.Hash, received func(bytes int)) (block *wire.Buffer, err error) {
	err = c.do(ctx, request{method: http.MethodGet, path: blobPath(h), moved: received}, func(r *http.Response, body io.Reader) error {
		if r.StatusCode == http.StatusNotFound || r.StatusCode == http.StatusGone {
			return nil
		} else if r.StatusCode != http.StatusOK {
			return c.unexpected(r)
		}
		data, err := readBlock(body, r.ContentLength)
		switch {
		case err != nil && !errors.Is(err, errTooLarge):
			return fmt.Errorf("the answer from %s was cut short (%w)", c, err)
		case err != nil || hashtree.Sum(data.B) != h:
			data.Release()
			return fault.Refused.Errorf("%s sent wrong bytes for block %s", c, h.Short())
		}
		block = data
		return nil
	})
	return block, err
}

// standing is what a server says of a block.
type standing struct {
	held      bool
	forOthers bool  // one of our nodes has it for another reason than our upload, which may lapse
	size      int64 // -1 if it is not given
}

func (c Client) head(ctx context.Context, h hashtree.Hash) (s standing, _ error) {
	path := fmt.Sprint(blobPath(h), "?", ownerParameter, "=", c.key.Public())
	err := c.do(ctx, request{method: http.MethodHead, path: path}, func(r *http.Response, _ io.Reader) error {
		// A web site that answers every path with a page has no blob.
		s.held = r.StatusCode == http.StatusOK && !strings.HasPrefix(r.Header.Get("Content-Type"), "text/html")
		s.size, s.forOthers = r.ContentLength, r.Header.Get(keptHeader) == "false"
		return nil // after any other answer, the upload finds out what is wrong
	})
	return s, err
}

// holds reports whether the server has a block and will keep it for us, which it asks of one that has it for others.
func (c Client) holds(ctx context.Context, h hashtree.Hash) (held bool, size int64, _ error) {
	s, err := c.head(ctx, h)
	if held, size = s.held, s.size; err == nil && held && s.forOthers {
		err = c.do(ctx, request{method: http.MethodPost, path: blobPath(h), hash: h, signed: true}, func(r *http.Response, _ io.Reader) error {
			held = r.StatusCode == http.StatusOK
			return nil
		})
	}
	return held, size, err
}

// upload sends a block, which must stay as it is even after the call: a server may answer before it has all been sent.
func (c Client) upload(ctx context.Context, h hashtree.Hash, data []byte, sent func(bytes int)) error {
	return c.do(ctx, request{http.MethodPut, "/upload", h, true, data, sent}, func(r *http.Response, _ io.Reader) error {
		if r.StatusCode == http.StatusConflict { // hashtree's servers say so of a blob that they have
			held, _, err := c.holds(ctx, h)
			if held {
				return err
			}
			return cmp.Or(err, c.unexpected(r))
		} else if r.StatusCode/100 != 2 {
			return c.unexpected(r)
		}
		var stored struct{ SHA256 string }
		if err := json.NewDecoder(io.LimitReader(r.Body, maxReply)).Decode(&stored); err != nil || stored.SHA256 == "" {
			return fmt.Errorf("%s did not say what it stored; check that it is a Blossom server", c)
		} else if !strings.EqualFold(stored.SHA256, h.String()) {
			return fault.Refused.Errorf("%s stored other bytes than those of block %s; use another server", c, h.Short())
		}
		return nil
	})
}
