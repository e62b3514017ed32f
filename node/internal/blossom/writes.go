package blossom

import (
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wire"
	message "github.com/peer/peer/internal/wire/blossom"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/node/internal/httpd"
)

func permit(r *http.Request, verb message.Verb) (message.Permit, error) {
	p, err := message.Open(r.Header.Get("Authorization"), verb, time.Now())
	if err != nil {
		return p, &refusal{http.StatusUnauthorized, err.Error()}
	}
	return p, nil
}

// admit decides on an upload by its headers alone.
func (s *Server) admit(r *http.Request, size int64) (message.Permit, error) {
	if size > hashtree.MaxBlockSize {
		return message.Permit{}, errTooLarge
	}
	p, err := permit(r, message.Upload)
	if err == nil && !s.cfg.MayWrite(p.Signer) {
		err = &refusal{http.StatusForbidden, p.Signer.Npub() + " may not write here; the server's owner can add it to the setting blossom_writers"}
	}
	return p, err
}

func (s *Server) upload(w http.ResponseWriter, r *http.Request) error {
	p, err := s.admit(r, r.ContentLength)
	if err != nil {
		return err
	}
	weight := r.ContentLength
	if weight < 0 {
		weight = hashtree.MaxBlockSize
	}
	from := httpd.VisitorOf(r).Source
	if s.receiving.Acquire(r.Context(), from, weight) != nil {
		return errBusy
	}
	defer s.receiving.Release(from, weight)
	_, received, leave := s.meter(r)
	defer leave()
	data, err := readBlock(counted{r.Body, received}, r.ContentLength)
	if errors.Is(err, errTooLarge) {
		return err
	} else if err != nil {
		return &refusal{http.StatusBadRequest, "the upload was cut short"}
	}
	defer data.Release()
	h := hashtree.Sum(data.B)
	if claim := r.Header.Get(hashHeader); claim != "" && !strings.EqualFold(claim, h.String()) {
		// Not 409, which hashtree's clients take for success.
		return &refusal{http.StatusBadRequest, "the bytes do not have the hash in " + hashHeader}
	}
	return s.store(w, r, p, h, data)
}

// keep is upload for a blob that the node has already, so that none of it need be sent.
func (s *Server) keep(w http.ResponseWriter, r *http.Request, h hashtree.Hash) error {
	p, err := s.admit(r, 0)
	if err != nil {
		return err
	}
	block, err := s.read(h)
	if err != nil {
		return err
	}
	defer block.Data.Release()
	return s.store(w, r, p, h, block.Data)
}

func (s *Server) store(w http.ResponseWriter, r *http.Request, p message.Permit, h hashtree.Hash, data *wire.Buffer) error {
	if !p.Covers(h) {
		return errUncovered
	}
	lease := s.cfg.Store.Lease()
	u, err := lease.Upload(p.Signer, h, data.B, time.Now())
	if err := errors.Join(err, lease.End()); err != nil {
		return err
	}
	s.cfg.Stored(h, data)
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(describe(r, u)) // the client may have gone
	return nil
}

func describe(r *http.Request, u store.Upload) message.Descriptor {
	scheme := "http://"
	if r.Header.Get("X-Forwarded-Proto") == "https" {
		scheme = "https://"
	}
	return message.Descriptor{URL: scheme + r.Host + "/" + u.Hash.String() + ".bin", SHA256: u.Hash.String(), Size: u.Size, Type: blobType, Uploaded: u.Time}
}

// delete needs no right to write, so that one who has lost that can still take back what is theirs.
func (s *Server) delete(w http.ResponseWriter, r *http.Request, h hashtree.Hash) error {
	p, err := permit(r, message.Delete)
	if err != nil {
		return err
	} else if !p.Covers(h) {
		return errUncovered
	}
	found, err := s.cfg.Store.DeleteUpload(p.Signer, h)
	if err == nil && !found {
		return &refusal{http.StatusNotFound, "that key has uploaded no such blob here"}
	} else if err == nil {
		err = s.cfg.Store.Sync()
	}
	if err == nil {
		s.cfg.Deleted()
		w.WriteHeader(http.StatusOK)
	}
	return err
}
