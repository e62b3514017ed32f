// Package gateway serves what links name over HTTP. It decides who may ask, and keeps each shared page to its own site.
// Where content comes from is the node's affair, which it reaches through [Config.Open].
package gateway

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/peer/peer/internal/fair"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
	"github.com/peer/peer/node/internal/exporter"
	"github.com/peer/peer/node/internal/fetch"
	"github.com/peer/peer/node/internal/httpd"
)

const (
	// Timeout is how long a request may go without progress, or wait for its turn.
	Timeout = 20 * time.Second
	// maxRunning, with readAhead, bounds the memory. Strangers have as many turns again, so they cannot keep this machine waiting.
	maxRunning = 32
)

// Config is what a gateway needs of its node.
type Config struct {
	Policy func() Policy
	// Open calls read with what a query names, perhaps twice. It must use no key or right of the node's own.
	Open func(ctx context.Context, q Query, read func(context.Context, Found) error) error
	// Meter paces what is sent to a stranger.
	Meter func(name string, closed <-chan struct{}) (sent, received func(bytes int), leave func())
	Log   *slog.Logger
}

// Query is what a visitor has asked for, and what that visitor may have the node do.
type Query struct {
	// Link is one that link.Check accepts. Path goes on from it, and is empty unless link.Parse reads the link.
	Link, Path string
	Version    uint64 // of a drive; 0 is the newest
	Ranged     bool   // only a part is wanted, so it is presumably a file

	Fetch  bool // ask peers for what the home lacks
	Dial   bool // and connect to the addresses that the link leads to
	Lately bool // it is for a page that has just been looked up
}

// Found is where a query has led.
type Found struct {
	Item
	// Index returns a folder's index.html, or an error that matches fault.NotFound.
	Index func(context.Context) (Item, error)
	// Name is what a mutable link turned out to be called, as against the path in it.
	Name string
	// Immutable says that the same link will never lead to anything else.
	Immutable bool
}

// Item is a file, a symlink or, if List is set, a folder. A file's Stamp must change with its content.
type Item struct {
	exporter.Entry
	Type string // the media type, if its writer gave one
	// Ready says that a piece has come by the time it is visited, so that reading ahead would only hold it back.
	Ready bool
	List  func(context.Context) ([]Row, error)
}

// Row is one entry of a folder.
type Row struct {
	Name   string
	Folder bool
	Size   uint64
	Target string // of a symlink
}

// Gateway is an http.Handler for the paths that [Serves] accepts.
type Gateway struct {
	cfg            Config
	machine, world audience
}

// audience is what is kept apart for this machine's visitors and for all others.
type audience struct {
	turns *fair.Budget
	sites sites
}

// New returns a gateway that has no listener of its own.
func New(cfg Config) *Gateway {
	g := &Gateway{cfg: cfg}
	g.machine.turns, g.world.turns = fair.NewBudget(maxRunning), fair.NewBudget(maxRunning)
	return g
}

// exchange is one request and its answer.
type exchange struct {
	w http.ResponseWriter
	r *http.Request
	httpd.Visitor
	*audience
	address address
	pace    func(bytes int)
	started bool // the status has been sent
}

// refusal is an error whose status and words are fit for anyone.
type refusal struct {
	status int
	why    string
}

func (r refusal) Error() string { return r.why }

func (g *Gateway) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	x := &exchange{w: w, r: r, Visitor: httpd.VisitorOf(r), audience: &g.world, pace: func(int) {}}
	if x.Local {
		x.audience = &g.machine
	}
	h := w.Header()
	h.Set("Content-Security-Policy", ownPagePolicy)
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Referrer-Policy", "no-referrer") // the URL holds the key
	h.Set("Vary", "Origin")
	switch err := g.answer(x); {
	case err == nil:
	case x.started:
		panic(http.ErrAbortHandler) // so that a part cannot pass for the whole
	case r.Context().Err() != nil:
		x.fail(refusal{http.StatusServiceUnavailable, "the node is stopping"})
	default:
		x.fail(g.explain(err, x.Local))
	}
}

func (g *Gateway) answer(x *exchange) (err error) {
	ctx, policy := x.r.Context(), g.cfg.Policy()
	if err := policy.admit(x.r, x.Visitor); err != nil {
		return err
	}
	if x.address, err = parseAddress(x.r.URL); err != nil {
		return err
	}
	opened := x.sites.cover(x.address.segments)
	if opened && x.r.Header.Get("Origin") == "null" { // as a shared page's own scripts and fonts are asked for
		x.w.Header().Set("Access-Control-Allow-Origin", "null")
		x.w.Header().Set("Access-Control-Expose-Headers", "Accept-Ranges, Content-Range, ETag")
	}
	switch foreign := x.Local && x.Sent && !opened; {
	case foreign && x.r.Header.Get("Sec-Fetch-Dest") == "document":
		return x.confirm()
	case foreign:
		return refusal{http.StatusForbidden, "a page may load only what belongs to a site that you have opened"}
	case x.r.Method != http.MethodGet && x.r.Method != http.MethodHead:
		x.w.Header().Set("Allow", "GET, HEAD")
		return refusal{http.StatusMethodNotAllowed, "the gateway only reads"}
	}
	waiting, stop := context.WithTimeout(ctx, Timeout)
	defer stop()
	if x.turns.Acquire(waiting, x.Source, 1) != nil {
		return refusal{http.StatusServiceUnavailable, "the gateway is busy; try again"}
	}
	defer x.turns.Release(x.Source, 1)
	if !x.Local {
		sent, _, leave := g.cfg.Meter("the gateway", ctx.Done())
		defer leave()
		x.pace = sent
	}
	q := x.address.Query
	q.Fetch = policy.Mode == Open || policy.Mode == Auto && x.Local
	q.Dial, q.Lately, q.Ranged = q.Fetch && x.Local, opened && x.Sent && !x.Navigates, x.r.Header.Get("Range") != ""
	return g.cfg.Open(ctx, q, x.serve)
}

// explain gives a stranger no error's own words, which may have paths and addresses.
func (g *Gateway) explain(err error, local bool) refusal {
	if known, ok := errors.AsType[refusal](err); ok {
		return known
	}
	var r refusal
	switch kind := fault.Of(err); {
	case errors.Is(err, fetch.ErrGaveUp):
		return refusal{http.StatusGatewayTimeout, "no peer sent it in time; check that it is still shared, or put a ticket in place of the link"}
	case kind == fault.Usage:
		r = refusal{http.StatusBadRequest, "that is no link to a file or folder"}
	case kind == fault.NotFound:
		r = refusal{http.StatusNotFound, "this node does not have that"}
	case kind == fault.Refused:
		r = refusal{http.StatusForbidden, "that is not for everyone to read, or it failed verification"}
	default:
		g.cfg.Log.Warn("the gateway cannot answer a request", "cause", err)
		r = refusal{http.StatusInternalServerError, "the gateway failed; its log says why"}
	}
	if local {
		r.why = err.Error()
	}
	return r
}

func (x *exchange) fail(r refusal) {
	h := x.w.Header()
	h.Del("Content-Disposition")
	h.Del("ETag")
	if h.Set("Cache-Control", "no-store"); r.status != http.StatusRequestedRangeNotSatisfiable {
		h.Del("Content-Range")
	}
	http.Error(x.w, plaintext.Line(r.why), r.status)
}

func (x *exchange) serve(ctx context.Context, f Found) error {
	if x.started {
		return errors.New("the content turned out to be another")
	}
	site, slash := x.address.site(f.Name), strings.HasSuffix(x.r.URL.Path, "/")
	switch {
	case f.List != nil && !slash:
		return x.redirect(x.address.segments[len(x.address.segments)-1] + "/")
	case f.List != nil:
		switch index, err := f.Index(ctx); {
		case err == nil && index.Pieces != nil:
			return x.file(ctx, index, site, f.Immutable)
		case err == nil && index.List == nil:
			return x.redirect(IndexName)
		case err != nil && (!errors.Is(err, fault.NotFound) || errors.Is(err, fetch.ErrAbsent) || ctx.Err() != nil):
			return err
		}
		return x.listing(ctx, f.Item, site)
	case f.Pieces == nil:
		to, inside := x.address.follow(site, f.Target)
		if !inside {
			return refusal{http.StatusNotFound, "that is a symlink that leads out of the shared folder"}
		}
		return x.redirect(to)
	}
	return x.file(ctx, f.Item, site, f.Immutable)
}

// redirect goes to a relative path, and keeps the query.
func (x *exchange) redirect(to string) error {
	if to = "./" + escape(to); x.r.URL.RawQuery != "" {
		to += "?" + x.r.URL.Query().Encode()
	}
	return x.moveTo(to)
}

func (x *exchange) moveTo(location string) error {
	x.w.Header().Set("Location", location)
	x.w.WriteHeader(http.StatusFound)
	return nil
}
