// Package blossom is a Blossom server over the store's hashtree blocks, and a client that fetches blocks and pushes trees.
package blossom

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/peer/peer/node/internal/httpd"

	"github.com/peer/peer/internal/fair"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/nostr"
	"github.com/peer/peer/merkle/hashtree"
)

const (
	blobType = "application/octet-stream"
	// maxMoving bounds the memory that uploads take, and again that of downloads. Others wait their turn.
	maxMoving = 4 * hashtree.MaxBlockSize

	reasonHeader = "X-Reason"
	hashHeader   = "X-SHA-256"
	// To a HEAD that names an owner, keptHeader says whether the blob is kept for that key.
	ownerParameter = "owner"
	keptHeader     = "X-Kept"
)

// Config is what a Server needs of its node.
type Config struct {
	Store *store.Disk
	// Private reports that the node has an allow-list. No client of HTTP proves an id, so all are then refused.
	Private  func() bool
	MayWrite func(nostr.PublicKey) bool
	// Stored hears of each upload, whose data it may retain, and Deleted of each deletion.
	Stored  func(hashtree.Hash, *wire.Buffer)
	Deleted func()
	Meter   Meter
	Log     *slog.Logger
}

// Server answers Blossom's requests.
type Server struct {
	cfg                Config
	receiving, sending *fair.Budget
	reading            chan struct{} // has room for the blocks that are read before their size is known
}

// NewServer returns one that has no listener of its own. Dropping a client that stalls is the listener's job.
func NewServer(cfg Config) *Server {
	return &Server{cfg, fair.NewBudget(maxMoving), fair.NewBudget(maxMoving), make(chan struct{}, 4)}
}

func blobOf(path string) (hashtree.Hash, bool) {
	name, extension, _ := strings.Cut(strings.TrimPrefix(path, "/"), ".")
	cid, err := hashtree.ParseCID(name)
	return cid.Hash, err == nil && !cid.Encrypted && !strings.Contains(extension, "/")
}

// refusal is an answer that is no success. Its reason never quotes the request.
type refusal struct {
	status int
	reason string
}

func (r *refusal) Error() string { return r.reason }

var (
	errNoBlob    = &refusal{http.StatusNotFound, "there is no such blob here"}
	errTooLarge  = &refusal{http.StatusRequestEntityTooLarge, fmt.Sprintf("the limit for a blob is %d MiB; store it as a hashtree", hashtree.MaxBlockSize>>20)}
	errBusy      = &refusal{http.StatusServiceUnavailable, "the server is busy"}
	errUncovered = &refusal{http.StatusUnauthorized, "the authorisation is for another blob"}
)

// ServeHTTP serves /upload, /list/<key>, and a hash with any extension.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	h.Set("Access-Control-Allow-Origin", "*") // nothing here goes by a cookie
	h.Set("Access-Control-Expose-Headers", "*")
	h.Set("Content-Security-Policy", "default-src 'none'; sandbox")
	h.Set("X-Content-Type-Options", "nosniff")
	err := s.route(w, r)
	if err == nil {
		return
	}
	refused, known := errors.AsType[*refusal](err)
	if errors.Is(err, store.ErrFull) {
		refused = &refusal{http.StatusInsufficientStorage, "the server's disk is full"}
	} else if !known {
		s.cfg.Log.Warn("cannot answer a Blossom request", "cause", err)
		refused = &refusal{http.StatusInternalServerError, "the server failed; its log says why"}
	}
	if h.Set(reasonHeader, refused.reason); r.ContentLength != 0 {
		h.Set("Connection", "close") // so that the answer does not wait for the body
	}
	if refused.status == http.StatusUnauthorized {
		h.Set("WWW-Authenticate", "Nostr")
	}
	http.Error(w, refused.reason, refused.status)
}

func (s *Server) route(w http.ResponseWriter, r *http.Request) error {
	hash, isBlob := blobOf(r.URL.Path)
	owner, isList := strings.CutPrefix(r.URL.Path, "/list/")
	visitor := httpd.VisitorOf(r)
	switch reads := r.Method == http.MethodGet || r.Method == http.MethodHead; {
	case !isBlob && !isList && r.URL.Path != "/upload":
		return &refusal{http.StatusNotFound, "there is nothing at this path"}
	case s.cfg.Private():
		return &refusal{http.StatusForbidden, httpd.Unlisted}
	case r.Method == http.MethodOptions:
		w.Header().Set("Access-Control-Allow-Methods", "GET, HEAD, PUT, DELETE")
		if w.Header().Set("Access-Control-Allow-Headers", "Authorization, *"); visitor.Local { // a page could else pass for a proxy
			w.Header().Set("Access-Control-Allow-Headers", "Authorization, Content-Type, Range, X-SHA-256, X-Content-Length, X-Content-Type")
		}
		w.Header().Set("Access-Control-Max-Age", "86400")
		w.WriteHeader(http.StatusNoContent)
		return nil
	case (isList || isBlob) && reads && visitor.Local && visitor.Sent: // any site that the user visits could learn what the home has
		return &refusal{http.StatusForbidden, "a page of another site may not read this machine's blobs"}
	case isList && reads:
		return s.list(w, r, owner)
	case isBlob && reads:
		return s.get(w, r, hash)
	case isBlob && r.Method == http.MethodDelete:
		return s.delete(w, r, hash)
	case isBlob && r.Method == http.MethodPost:
		return s.keep(w, r, hash)
	case !isBlob && !isList && r.Method == http.MethodPut:
		return s.upload(w, r)
	case !isBlob && !isList && r.Method == http.MethodHead: // would it be taken?
		size, _ := strconv.ParseInt(r.Header.Get("X-Content-Length"), 10, 64)
		_, err := s.admit(r, size)
		return err
	}
	return &refusal{http.StatusMethodNotAllowed, "Blossom has no such request"}
}

// read returns a verified block, whose Data the caller releases.
func (s *Server) read(h hashtree.Hash) (store.Block, error) {
	s.reading <- struct{}{}
	defer func() { <-s.reading }()
	if s.cfg.Store.Withdrawn(h) {
		return store.Block{}, errNoBlob
	}
	block, err := s.cfg.Store.Get(store.HashtreeKey(h))
	if errors.Is(err, store.ErrNotFound) {
		err = errNoBlob // the error may name a file
	}
	return block, err
}

// hold is read for a client that may be slow. A block's size shows only when it is read, so one that finds no room is read again after the wait.
func (s *Server) hold(r *http.Request, h hashtree.Hash) (_ store.Block, done func(), _ error) {
	block, err := s.read(h)
	if err != nil {
		return block, nil, err
	} else if r.Method == http.MethodHead {
		return block, block.Data.Release, nil
	}
	from, size := httpd.VisitorOf(r).Source, int64(len(block.Data.B))
	if !s.sending.TryAcquire(from, size) {
		if block.Data.Release(); s.sending.Acquire(r.Context(), from, size) != nil {
			return store.Block{}, nil, errBusy
		} else if block, err = s.read(h); err != nil {
			s.sending.Release(from, size)
			return block, nil, err
		}
	}
	return block, func() {
		block.Data.Release()
		s.sending.Release(from, size)
	}, nil
}

func (s *Server) get(w http.ResponseWriter, r *http.Request, h hashtree.Hash) error {
	owner, err := ParseKey(r.URL.Query().Get(ownerParameter))
	asksOwner := err == nil
	// A client that hears of a blob does not upload it, so it must not hear of one that may be evicted.
	if r.Method == http.MethodHead && !asksOwner && s.cfg.Store.OnlyCached(h) {
		return errNoBlob
	}
	block, done, err := s.hold(r, h)
	if err != nil {
		return err
	}
	defer done()
	header := w.Header()
	if header.Set("Cache-Control", "public, max-age=31536000, immutable"); asksOwner {
		_, kept, err := s.cfg.Store.Uploaded(owner, h)
		header.Set(keptHeader, strconv.FormatBool(kept && err == nil))
		header.Set("Cache-Control", "no-store")
	}
	header.Set("Content-Type", blobType)
	header.Set("Content-Disposition", "attachment")
	header.Set("ETag", `"`+h.String()+`"`)
	sent, _, leave := s.meter(r)
	defer leave()
	content := bytes.NewReader(block.Data.B)
	http.ServeContent(w, r, "", time.Time{}, struct {
		io.Reader
		io.Seeker
	}{counted{content, sent}, content})
	return nil
}

func (s *Server) meter(r *http.Request) (sent, received func(int), leave func()) {
	return s.cfg.Meter("blossom "+r.RemoteAddr, r.Context().Done())
}

func (s *Server) list(w http.ResponseWriter, r *http.Request, key string) error {
	owner, err := ParseKey(key)
	if err != nil {
		return &refusal{http.StatusBadRequest, "that is not a public key"}
	}
	var (
		query               = r.URL.Query()
		since, until, limit = int64(0), int64(math.MaxInt64), int64(math.MaxInt64)
		past                *store.Upload
	)
	for name, into := range map[string]*int64{"since": &since, "until": &until, "limit": &limit} {
		if text := query.Get(name); text == "" {
			continue
		} else if *into, err = strconv.ParseInt(text, 10, 64); err != nil || *into < 0 {
			return &refusal{http.StatusBadRequest, name + " is not a whole number"}
		}
	}
	if text := query.Get("cursor"); text != "" {
		h, _ := blobOf(text)
		u, found, err := s.cfg.Store.Uploaded(owner, h)
		if past = &u; !found {
			return cmp.Or[error](err, &refusal{http.StatusBadRequest, "the cursor is no blob of this list"})
		}
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	count, out := int64(0), json.NewEncoder(w)
	_, gone := io.WriteString(w, "[")
	if err := s.cfg.Store.EachUpload(owner, past, func(u store.Upload) bool {
		if u.Time < since || count == limit {
			return false
		} else if u.Time <= until {
			if count++; count > 1 {
				_, _ = io.WriteString(w, ",") // the next write fails too
			}
			gone = out.Encode(describe(r, u))
		}
		return gone == nil
	}); err != nil {
		s.cfg.Log.Warn("cannot list Blossom uploads", "cause", err)
		return nil // with the list left open, so that nobody takes it for the whole
	}
	_, _ = io.WriteString(w, "]\n") // the client may have gone
	return nil
}
