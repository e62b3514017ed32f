package route

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/peer/peer/internal/fault"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/repo"
)

const (
	defaultHome = "home"
	landingPage = "index.html"
	active      = "active"
)

// Route is how to reach one API of a group.
type Route struct {
	Group string `json:"group"`
	API   string `json:"api"`
	Endpoint
	Authority hppr.Verifier `json:"content_authority,omitzero"` // if it is pinned
	Identity  repo.Identity `json:"-"`
}

// Route merges the local records with the public ones, or if canonical is set goes by the public ones alone. An empty api means the group's home.
func (r *Resolver) Route(ctx context.Context, group, api string, canonical bool) (Route, error) {
	l := r.begin()
	defer l.end()
	a, unanchored := l.anchor(ctx, group, !canonical)
	if unanchored != nil && !errors.Is(unanchored, ErrNoRecord) {
		return Route{}, unanchored
	}
	route := Route{Group: group, API: cmp.Or(api, a.home, defaultHome)}
	at, err := APIAt(group, route.API, false)
	var public, local hppr.Headers
	if err == nil && !canonical {
		local, err = l.localAPI(ctx, &route)
	}
	if err == nil && unanchored == nil {
		p, missing := l.record(ctx, a.Endpoint, at, a.keys...)
		if public, err = optional(p, missing); group == Public && local == nil {
			err = missing
		}
	} else if err == nil && local.Get(Upstream) == "" {
		err = unanchored
	}
	route.Endpoint = a.with(public, false).with(local, true)
	route.Authority = cmp.Or(keyIn(local, ContentAuthority), keyIn(public, ContentAuthority))
	if err == nil && route.Authority.IsZero() && unanchored == nil && group != Public && !strings.HasPrefix(group, "~") {
		route.Authority, err = l.commonAuthority(ctx, route.API, !canonical)
	}
	if err != nil {
		return Route{}, err
	}
	return route, nil
}

// localAPI sets a route's identity, and returns its local record.
func (l *lookup) localAPI(ctx context.Context, route *Route) (hppr.Headers, error) {
	for _, api := range []string{"", route.API} {
		at, _ := AuthAt(route.Group, api) // both have been checked
		if h, err := l.own(ctx, at); err != nil {
			return nil, err
		} else if h != nil {
			route.Identity, _ = protocol.ParseIdentity(h.Get(Auth))
		}
	}
	at, _ := APIAt(route.Group, route.API, true)
	return l.own(ctx, at)
}

// commonAuthority returns whose content the root says that an API shows, if it does.
func (l *lookup) commonAuthority(ctx context.Context, api string, effective bool) (hppr.Verifier, error) {
	root, err := l.anchor(ctx, Public, effective)
	var p *hppr.Packet
	if err == nil {
		at, _ := APIAt(Public, api, false)
		p, err = l.record(ctx, root.Endpoint, at, root.keys...)
	}
	h, err := optional(p, err)
	return keyIn(h, ContentAuthority), err
}

// Open follows a route's pointer. It returns a client, which the caller closes, and where
// the content for a Key is; or for an empty Key, where all of it is. Only its authority's Seals count.
func (r *Resolver) Open(ctx context.Context, route Route, key string) (_ *repo.Client, _ hppr.Address, err error) {
	l := r.begin()
	defer l.end()
	c, err := r.connect(route.Endpoint, route.Identity)
	if err != nil {
		return nil, hppr.Address{}, err
	}
	l.clients[route.Endpoint] = c
	var pointer *hppr.Packet
	at, _ := PointerAt(route.Group, route.API) // the route has been checked
	g, err := c.Hello(ctx)
	if err == nil {
		pointer, err = l.record(ctx, route.Endpoint, at, g.Verifier)
	}
	if err != nil {
		return nil, hppr.Address{}, err
	}
	authority := keyIn(pointer.Extra, ContentAuthority)
	if cmp.Or(route.Authority, authority) != authority {
		return nil, hppr.Address{}, fault.Refused.Errorf("%s points at content by %s, and its route allows only %s; its owners must make them agree", at, authority, route.Authority)
	}
	delete(l.clients, route.Endpoint)
	root, _ := parseRoot(pointer.Extra.Get(ContentRoot))
	return c, root.Child(key).SealedBy(authority), nil
}

// Locate is Route and Open for a coordinate, which for a group's landing page has only the group.
func (r *Resolver) Locate(ctx context.Context, c hppr.Coordinate) (*repo.Client, hppr.Address, error) {
	route, err := r.Route(ctx, c.Group, c.API, false)
	if err != nil {
		return nil, hppr.Address{}, err
	} else if c.API == "" {
		c.Key = landingPage
	}
	return r.Open(ctx, route, c.Key)
}

// Name is what a name resolves to.
type Name struct {
	Name        string          `json:"name"`
	NameKey     hppr.Verifier   `json:"name_key"`     // which lasts, and seals the names below
	CurrentKeys []hppr.Verifier `json:"current_keys"` // with which it works now
	Type        string          `json:"type,omitempty"`
}

// Name resolves exactly that name: it and each above it must be active, and sealed by the one before.
func (r *Resolver) Name(ctx context.Context, name string) (Name, error) {
	l := r.begin()
	defer l.end()
	return l.name(ctx, name, true)
}

func (l *lookup) name(ctx context.Context, name string, effective bool) (Name, error) {
	at, err := NameAt(name)
	if err != nil {
		return Name{}, err
	}
	a, err := l.anchor(ctx, at.Group, effective)
	if err != nil {
		return Name{}, err
	}
	var p *hppr.Packet
	node, signers := hppr.Coordinate{Group: at.Group, API: at.API}, a.keys
	for part := range strings.SplitSeq(at.Key, "/") {
		node = node.Child(part)
		if p, err = l.record(ctx, a.Endpoint, node, signers...); err != nil {
			return Name{}, err
		} else if state := p.Extra.Get(State); state != active {
			return Name{}, errNoRecord(node, errors.New("it is "+state))
		}
		signers = []hppr.Verifier{keyIn(p.Extra, NameKey)}
	}
	n := Name{Name: name, NameKey: signers[0], CurrentKeys: []hppr.Verifier{}, Type: p.Extra.Get(NodeType)}
	for _, text := range p.Extra.All(CurrentKey) {
		key, _ := hppr.ParseVerifier(text) // it has been checked
		n.CurrentKeys = append(n.CurrentKeys, key)
	}
	return n, nil
}

// Verdict is what an issuer says of a relation.
type Verdict string

// The verdicts.
const (
	Yes  Verdict = "yes"
	No   Verdict = "no"
	None Verdict = "none" // nothing, or what has been withdrawn, has expired or has lost a condition
)

// Statement is one issuer's word. Whom that issuer trusts in turn counts for nothing.
type Statement struct {
	Verdict Verdict `json:"verdict"`
	Note    string  `json:"note,omitempty"` // the issuer's, or why there is no verdict
}

// Statement returns what an issuer says at a coordinate from StatementAt. It asks a repository, or if that is nil the root's.
func (r *Resolver) Statement(ctx context.Context, from *repo.Client, at hppr.Coordinate, issuer hppr.Verifier) (Statement, error) {
	l, where, now := r.begin(), Endpoint{}, time.Now
	defer l.end()
	if l.Resolver = new(*r); from != nil {
		l.Local = from // which a lookup of conditions never uses
	} else if root, err := l.anchor(ctx, Public, true); err != nil {
		return Statement{}, err
	} else {
		where = root.Endpoint
	}
	if r.Now != nil {
		now = r.Now
	}
	switch p, err := l.record(ctx, where, at, issuer); {
	case errors.Is(err, ErrNoRecord):
		return Statement{None, err.Error()}, nil
	case err != nil:
		return Statement{}, err
	case p.Extra.Get(Expires) != "" && hppr.TAI(p.Extra.Get(Expires)) < hppr.NewTAI(now()):
		return Statement{None, "it has expired"}, nil
	case Verdict(p.Extra.Get(State)) != Yes && Verdict(p.Extra.Get(State)) != No:
		return Statement{None, "it has been withdrawn"}, nil
	default:
		return Statement{Verdict(p.Extra.Get(State)), string(p.Data)}, nil
	}
}
