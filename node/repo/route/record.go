// Package route finds where a group's content is and whose it is, what key a name
// has, and what others attest of them. These are conventions on top of HPPR: each
// fact is a Seal at a known coordinate, which counts only while its conditions hold.
package route

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/peer/peer/internal/fault"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/repo"
)

// The headers of records.
const (
	Upstream         = "Upstream"
	UpstreamVerifier = "Upstream-Verifier"
	AuthorityKey     = "Route-Authority-Key"
	HomeAPI          = "Home-API"
	ContentAuthority = "Content-Authority"
	ContentRoot      = "Content-Root"
	Auth             = "Auth"

	State      = "State"
	NameKey    = "Name-Key"
	CurrentKey = "Current-Key"
	NodeType   = "Node-Type"

	TargetName     = "Target-Name"
	RequestSubject = "Request-Subject"
	Scope          = "Scope"
	Expires        = "Expires"
	Label          = "Label"
	Link           = "+Link"
)

// Public is the group at the root, which has the top-level groups and all attestations.
const Public = "u"

const (
	groupAPI   = "route/group"
	apiAPI     = "route/api"
	authAPI    = "route/auth"
	pointerAPI = "admin/deploy"
	nameAPI    = "name"

	verifierStateAPI = "attest/state/verifier"
	nameStateAPI     = "attest/state/name"
	requestAPI       = "attest/request"
	meaningAPI       = "attest/meaning"
)

// Record is one to publish. The functions whose names end in At give its coordinate.
type Record struct {
	At    hppr.Coordinate
	Extra hppr.Headers
	Note  string
}

type field struct {
	name        string
	least, most int
	check       func(string) error
}

func parses[T any](parse func(string) (T, error)) func(string) error {
	return func(text string) error { _, err := parse(text); return err }
}

func oneOf(words ...string) func(string) error {
	return func(text string) error {
		if !slices.Contains(words, text) {
			return fmt.Errorf("%.40q is not one of %s", text, strings.Join(words, ", "))
		}
		return nil
	}
}

func fieldsOf(api string) []field {
	key, via, anything := parses(hppr.ParseVerifier), parses(protocol.ParseVia), func(string) error { return nil }
	stated := []field{{State, 1, 1, oneOf(string(Yes), string(No), "withdrawn")}, {Scope, 0, 1, anything}, {Expires, 0, 1, parses(hppr.ParseTAI)}}
	return map[string][]field{
		groupAPI:         {{Upstream, 1, 1, via}, {AuthorityKey, 1, 1, key}, {UpstreamVerifier, 0, 1, key}, {HomeAPI, 0, 1, checkAPI}},
		apiAPI:           {{Upstream, 0, 1, via}, {UpstreamVerifier, 0, 1, key}, {ContentAuthority, 0, 1, key}},
		authAPI:          {{Auth, 1, 1, parses(protocol.ParseIdentity)}},
		pointerAPI:       {{ContentRoot, 1, 1, parses(parseRoot)}, {ContentAuthority, 1, 1, key}},
		nameAPI:          {{State, 1, 1, oneOf(active, "withdrawn", "compromised", "rotated")}, {NameKey, 1, 1, key}, {CurrentKey, 0, hppr.MaxExtra, key}, {NodeType, 0, 1, oneOf("role", "person", "device", "team")}},
		verifierStateAPI: stated,
		nameStateAPI:     append(stated, field{TargetName, 1, 1, parses(NameAt)}),
		requestAPI:       {{RequestSubject, 0, 1, key}, {Scope, 0, 1, anything}},
		meaningAPI:       {{Label, 1, 1, anything}, {Scope, 0, 1, anything}},
	}[api]
}

func checkAPI(api string) error { return hppr.Coordinate{Group: Public, API: api, Key: "k"}.Check() }

// parseRoot reads a Content-Root, whose Key may be empty.
func parseRoot(text string) (hppr.Coordinate, error) {
	prefix, err := hppr.ParsePrefix(text)
	if err == nil && !prefix.InKey() {
		err = fmt.Errorf("%.80q is not //group/api// or a Key there", text)
	}
	return prefix.Parts().Coordinate, err
}

// check reports whether a record by a signer has the form of its family.
func (r Record) check(signer hppr.Verifier) error {
	fields := fieldsOf(r.At.API)
	for _, f := range fields {
		values := r.Extra.All(f.name)
		if len(values) < f.least {
			return fmt.Errorf("it has no %s", f.name)
		} else if len(values) > f.most {
			return fmt.Errorf("it has more than one %s", f.name)
		}
		for _, value := range values {
			if err := f.check(value); err != nil {
				return fmt.Errorf("its %s: %w", f.name, err)
			}
		}
	}
	segments := strings.Split(r.At.Key, "/")
	switch named, _ := NameAt(r.Extra.Get(TargetName)); {
	case fields == nil:
		return errors.New("no kind of record stands there")
	case strings.HasPrefix(r.At.API, "route/") && r.Note != "":
		return errors.New("a route has no data")
	case r.At.API == nameStateAPI && strings.Join(segments[min(2, len(segments)):], "/") != named.Group+"/"+named.Key:
		return fmt.Errorf("its %s does not agree with its Key", TargetName)
	case r.At.API == requestAPI && segments[len(segments)-1] != signer.String():
		return errors.New("the last segment of its Key is not its signer")
	}
	return nil
}

// Publish seals and stores a record, and returns its hash. The repository seals a pointer and a local record, which only
// ring0 may ask; the client's Author seals any other. A name's record links to the last one that had another Name-Key.
func Publish(ctx context.Context, c *repo.Client, r Record) (hppr.Hash, error) {
	author, err := c.Author(r.At.Group)
	byRepo := r.At.Group == protocol.RepoGroup || r.At.API == pointerAPI
	if byRepo {
		author, err = new(hppr.Secret), nil
	}
	if err != nil {
		return hppr.Hash{}, err
	}
	err = r.check(author.Verifier())
	for _, h := range r.Extra {
		if strings.HasPrefix(h.Name, conditionPrefix) && err == nil {
			_, err = parseCondition(h)
		}
	}
	if err != nil {
		return hppr.Hash{}, fault.Usage.Errorf("bad record for %s: %w", r.At, err)
	}
	if byRepo {
		hashes, err := c.Add(ctx, protocol.Draft{Coordinate: r.At, Extra: r.Extra, ByRepo: true})
		return append(hashes, hppr.Hash{})[0], err
	}
	if r.At.API == nameAPI {
		switch old, err := c.Get(ctx, r.At.SealedBy(author.Verifier())); {
		case errors.Is(err, protocol.NotFound):
		case err != nil:
			return hppr.Hash{}, err
		case old.Extra.Get(NameKey) != r.Extra.Get(NameKey):
			r.Extra = r.Extra.With(Link, "supersedes "+old.Hash().String())
		default:
			r.Extra = r.Extra.With(Link, old.Extra.All(Link)...)
		}
	}
	p, err := c.Seal(r.At, r.Extra, []byte(r.Note))
	if err != nil {
		return hppr.Hash{}, err
	}
	return p.Hash(), c.Store(ctx, p)
}
