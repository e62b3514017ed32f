package route

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/peer/peer/internal/fault"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/repo"
)

// maxFetches bounds one resolution, in which each condition can lead to more.
const maxFetches = 256

// ErrNoRecord matches the lack of a valid record, as against a failure to look.
var ErrNoRecord = errors.New("there is no record")

// Endpoint is a repository that a record names.
type Endpoint struct {
	Via      repo.Via      `json:"via"`
	Verifier hppr.Verifier `json:"verifier,omitzero"` // if it is pinned
	// Chosen says that the user named it, in a setting or a local record. Any other may be a stranger's way to a local service.
	Chosen bool `json:"-"`
}

// Root is where public names begin. There is no default.
type Root struct {
	Endpoint
	Keys []hppr.Verifier // any of which speaks for the group u
}

// Resolver is safe for concurrent use.
type Resolver struct {
	Root Root
	// Local has the home's own records, which LocalKey seals. It may be nil.
	Local    *repo.Client
	LocalKey hppr.Verifier
	// Connect returns a client, which its caller closes. It is never asked for a unix socket that was not Chosen.
	Connect func(Endpoint, repo.Identity) (*repo.Client, error)
	// Now may be nil.
	Now func() time.Time
}

// lookup is one resolution.
type lookup struct {
	*Resolver
	clients  map[Endpoint]*repo.Client
	fetched  map[fetch]*hppr.Packet
	fetches  int
	checking []hppr.Hash // the records whose conditions are being checked
}

type fetch struct {
	from    Endpoint
	address hppr.Address
}

func (r *Resolver) begin() *lookup {
	return &lookup{Resolver: r, clients: map[Endpoint]*repo.Client{}, fetched: map[fetch]*hppr.Packet{}}
}

func (l *lookup) end() {
	for _, c := range l.clients {
		_ = c.Close() // it was only read from
	}
}

func (r *Resolver) connect(e Endpoint, id repo.Identity) (*repo.Client, error) {
	if e.Via.Scheme == protocol.Unix && !e.Chosen {
		return nil, fault.Refused.Errorf("a public record leads to a socket on this machine; if that is meant, set a local route")
	}
	return r.Connect(e, id)
}

// get takes the zero endpoint for the home's own repository.
func (l *lookup) get(ctx context.Context, from Endpoint, a hppr.Address) (p *hppr.Packet, err error) {
	c := l.clients[from]
	switch l.fetches++; {
	case l.fetches > maxFetches:
		return nil, fault.Refused.Errorf("resolving takes over the limit of %d records", maxFetches)
	case l.fetched[fetch{from, a}] != nil:
		return l.fetched[fetch{from, a}], nil
	case from == Endpoint{}:
		c = l.Local
	case c == nil:
		if c, err = l.connect(from, repo.Identity{}); err != nil {
			return nil, err
		}
		l.clients[from] = c
	}
	if c == nil {
		return nil, protocol.NotFound
	} else if p, err = c.Get(ctx, a); err == nil {
		p.Data = []byte(string(p.Data[:min(len(p.Data), maxNote)])) // so that a large one is not kept
		l.fetched[fetch{from, a}] = p
	}
	return p, err
}

// maxNote is how much of a record's data is kept.
const maxNote = 16 << 10

func errNoRecord(at hppr.Coordinate, why error) error {
	return fault.NotFound.Errorf("%w at %s: %w", ErrNoRecord, at, why)
}

// record returns the newest by any of some signers, if that one is valid. An older one never takes its place.
func (l *lookup) record(ctx context.Context, from Endpoint, at hppr.Coordinate, signers ...hppr.Verifier) (tip *hppr.Packet, _ error) {
	for _, signer := range signers {
		switch p, err := l.get(ctx, from, at.SealedBy(signer)); {
		case errors.Is(err, protocol.NotFound):
		case err != nil:
			return nil, err
		case tip == nil || p.Address().Newer(tip.Address()):
			tip = p
		}
	}
	if tip == nil {
		return nil, errNoRecord(at, fmt.Errorf("none is sealed by %v", signers))
	}
	err := Record{at, tip.Extra, string(tip.Data)}.check(tip.Signer)
	if err == nil {
		err = l.holds(ctx, tip)
	}
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	} else if err != nil {
		return nil, errNoRecord(at, err)
	}
	return tip, nil
}

// optional returns no headers where there is no record.
func optional(p *hppr.Packet, err error) (hppr.Headers, error) {
	if err == nil {
		return p.Extra, nil
	} else if errors.Is(err, ErrNoRecord) {
		return nil, nil
	}
	return nil, err
}

// own returns the headers of a local record, if there is one.
func (l *lookup) own(ctx context.Context, at hppr.Coordinate) (hppr.Headers, error) {
	return optional(l.record(ctx, Endpoint{}, at, l.LocalKey))
}

// keyIn returns a header that has been checked, or zero if there is none.
func keyIn(h hppr.Headers, name string) hppr.Verifier {
	key, _ := hppr.ParseVerifier(h.Get(name))
	return key
}

// with returns e with what a record overrides.
func (e Endpoint) with(h hppr.Headers, chosen bool) Endpoint {
	if via, err := protocol.ParseVia(h.Get(Upstream)); err == nil {
		e.Via, e.Chosen = via, chosen
	}
	if key := keyIn(h, UpstreamVerifier); !key.IsZero() {
		e.Verifier = key
	}
	return e
}

// anchor is where a group is, and who speaks for it.
type anchor struct {
	Endpoint
	keys []hppr.Verifier
	home string
}

func anchorOf(h hppr.Headers, chosen bool) anchor {
	return anchor{Endpoint{}.with(h, chosen), []hppr.Verifier{keyIn(h, AuthorityKey)}, h.Get(HomeAPI)}
}

// anchor follows the delegations from the root. If effective is set, a local record takes the place of a public one and of all above it.
func (l *lookup) anchor(ctx context.Context, group string, effective bool) (anchor, error) {
	if at, err := GroupAt(group, true); err != nil {
		return anchor{}, err
	} else if effective {
		if h, err := l.own(ctx, at); h != nil || err != nil {
			return anchorOf(h, true), err
		}
	}
	at, err := GroupAt(group, false)
	switch {
	case group == Public && len(l.Root.Keys) > 0 && l.Root.Via != repo.Via{}:
		return anchor{Endpoint: Endpoint{l.Root.Via, l.Root.Verifier, true}, keys: l.Root.Keys}, nil
	case group == Public:
		return anchor{}, fault.NotFound.Errorf("%w of where public names begin; set hppr_root and hppr_root_keys, or a local route", ErrNoRecord)
	case err != nil:
		return anchor{}, fault.NotFound.Errorf("%w for the group %s, which is not a public one; set a local route", ErrNoRecord, group)
	}
	parent, err := l.anchor(ctx, at.Group, effective)
	if err != nil {
		return anchor{}, err
	}
	p, err := l.record(ctx, parent.Endpoint, at, parent.keys...)
	if err != nil {
		return anchor{}, err
	}
	return anchorOf(p.Extra, false), nil
}
