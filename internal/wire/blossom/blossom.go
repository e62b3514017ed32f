// Package blossom is the messages of Blossom, which stores blobs over HTTP by their SHA-256:
// the signed permission that a write carries, and the description of a stored blob.
// Each block of a hashtree is one blob.
package blossom

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/peer/peer/internal/wire/nostr"
	"github.com/peer/peer/merkle/hashtree"
)

// Descriptor describes a stored blob.
type Descriptor struct {
	URL      string `json:"url"`
	SHA256   string `json:"sha256"`
	Size     uint64 `json:"size"`
	Type     string `json:"type"`
	Uploaded int64  `json:"uploaded"` // Unix time
}

// Verb is what a permission is for.
type Verb string

// The verbs.
const (
	Upload Verb = "upload"
	Delete Verb = "delete"
)

const (
	permitKind = 24242
	scheme     = "Nostr"
	lifetime   = 5 * time.Minute
	maxAhead   = time.Minute // of the signer's clock
)

// Authorise returns the value of an Authorization header that lets one blob be uploaded or deleted in key's name.
func Authorise(key nostr.SecretKey, verb Verb, h hashtree.Hash, now time.Time) (string, error) {
	e, err := key.Sign(nostr.Event{
		Kind: permitKind, CreatedAt: now.Unix(), Content: fmt.Sprint(verb, " ", h),
		Tags: []nostr.Tag{{"t", string(verb)}, {"x", h.String()}, {"expiration", strconv.FormatInt(now.Add(lifetime).Unix(), 10)}},
	})
	if err != nil {
		return "", err
	}
	text, err := json.Marshal(e)
	return scheme + " " + base64.StdEncoding.EncodeToString(text), err
}

// Permit is a permission that has been verified.
type Permit struct {
	Signer nostr.PublicKey
	blobs  []string
}

// Covers reports whether the signer named a blob.
func (p Permit) Covers(h hashtree.Hash) bool { return slices.Contains(p.blobs, h.String()) }

// Open verifies the value of an Authorization header. Its errors do not quote it.
func Open(header string, verb Verb, now time.Time) (Permit, error) {
	name, encoded, _ := strings.Cut(strings.TrimSpace(header), " ")
	if !strings.EqualFold(name, scheme) {
		return Permit{}, errors.New("there is no Nostr authorisation")
	}
	// Clients differ in the alphabet, and in whether they pad.
	text, err := base64.RawStdEncoding.DecodeString(strings.NewReplacer("-", "+", "_", "/").Replace(strings.Trim(encoded, " =")))
	var e nostr.Event
	if err != nil || json.Unmarshal(text, &e) != nil {
		return Permit{}, errors.New("the authorisation is not an event in base64")
	}
	expires, err := strconv.ParseInt(e.Tag("expiration"), 10, 64)
	switch {
	case e.Kind != permitKind:
		return Permit{}, fmt.Errorf("the authorisation is not of kind %d", permitKind)
	case e.Tag("t") != string(verb):
		return Permit{}, fmt.Errorf("the authorisation is not to %s", verb)
	case err != nil:
		return Permit{}, errors.New("the authorisation has no expiration")
	case expires < now.Unix():
		return Permit{}, errors.New("the authorisation has expired; check the clock")
	case e.CreatedAt > now.Add(maxAhead).Unix():
		return Permit{}, errors.New("the authorisation is dated in the future; check the clock")
	}
	p := Permit{Signer: e.Pubkey}
	for _, tag := range e.Tags {
		if len(tag) >= 2 && tag[0] == "x" {
			p.blobs = append(p.blobs, strings.ToLower(tag[1]))
		}
	}
	if len(p.blobs) == 0 {
		return Permit{}, errors.New("the authorisation names no blob")
	} else if err := e.Verify(); err != nil {
		return Permit{}, err
	}
	return p, nil
}
