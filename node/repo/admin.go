package repo

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/peer/peer/internal/fault"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

// The methods in this file and in requests.go that change something are for ring0.
// Each reads a packet and writes its next version, so of two administrators who act in the same instant the later wins.

// own returns the repository's own newest Seal at a coordinate, or an empty packet.
func (c *Client) own(ctx context.Context, at hppr.Coordinate) (*hppr.Packet, error) {
	g, err := c.Hello(ctx)
	if err != nil {
		return nil, err
	}
	p, err := c.Get(ctx, at.SealedBy(g.Verifier))
	if errors.Is(err, protocol.NotFound) {
		return new(hppr.Packet), nil
	}
	return p, err
}

// Amend has the repository seal the next version of its own packet at a coordinate, with the headers that change returns for the present ones.
func (c *Client) Amend(ctx context.Context, at hppr.Coordinate, change func(hppr.Headers) (hppr.Headers, error)) error {
	old, err := c.own(ctx, at)
	if err != nil {
		return err
	}
	extra, err := change(slices.Clone(old.Extra))
	if err != nil || !old.Seal.IsZero() && slices.Equal(extra, old.Extra) {
		return err
	}
	_, err = c.Add(ctx, Draft{Coordinate: at, TAI: c.now().After(old.TAI), Extra: extra, ByRepo: true})
	return err
}

func checkRole(role Role) error {
	err := hppr.CheckSegment("name", role.Name)
	if role.Group != "" {
		if err = hppr.CheckGroup(role.Group); role.Group == protocol.RepoGroup {
			err = errors.New("the group repo is the repository's own")
		}
	}
	if err != nil {
		return fault.Usage.Errorf("%w; choose another", err)
	}
	return nil
}

// Setup is what a repository says of a role.
type Setup struct {
	Expires   hppr.TAI `json:"expires,omitempty"`
	Members   []Member `json:"members"` // that it lists itself
	Delegates []string `json:"delegates,omitempty"`
	Rules     Policy   `json:"rules"`
}

func (c *Client) auth(ctx context.Context, role Role) (*hppr.Packet, error) {
	if err := checkRole(role); err != nil {
		return nil, err
	}
	p, err := c.own(ctx, role.At(protocol.AuthFamily))
	if err == nil && p.Seal.IsZero() {
		how := "`peer repo group create` makes one"
		if role.Name == protocol.Anyone || role.Name == protocol.Ring0 {
			how = "run `peer repo init`"
		} else if role.Group == "" {
			how = "`peer repo user create` makes one"
		}
		return nil, fault.NotFound.Errorf("%s has no %s; %s", c.cfg.Name, role, how)
	}
	return p, err
}

// Setup returns that of a role.
func (c *Client) Setup(ctx context.Context, role Role) (s Setup, _ error) {
	auth, err := c.auth(ctx, role)
	if err != nil {
		return s, err
	}
	members, err := c.own(ctx, role.At(protocol.MembersFamily))
	if err != nil {
		return s, err
	}
	policy, err := c.own(ctx, role.At(protocol.PolicyFamily))
	if err != nil {
		return s, err
	}
	s = Setup{Expires: hppr.TAI(auth.Extra.Get(role.ExpireHeader())), Members: []Member{}, Delegates: members.Extra.All(protocol.HeaderDelegate)}
	for _, line := range members.Extra.All(protocol.HeaderMember) {
		if m, err := protocol.ParseMember(line); err == nil {
			s.Members = append(s.Members, m)
		}
	}
	rules, err := protocol.ParsePolicy(policy.Extra)
	s.Rules = append(Policy{}, rules...)
	return s, err
}

// CreateRole makes a group or a Ring1 name, which lapses at a time unless that is zero. For one that exists it sets only that time.
// A new group's members may do anything in it, and a new name may only make requests of ring0.
func (c *Client) CreateRole(ctx context.Context, role Role, expires time.Time) error {
	if err := checkRole(role); err != nil {
		return err
	}
	usual := Rule{Ops: "rwl", Start: "//" + role.Group + "/"}
	if role.Group == "" {
		usual.Start = string(proxyRoot.Child(role.Name).Below())
	}
	err := c.Amend(ctx, role.At(protocol.PolicyFamily), func(h hppr.Headers) (hppr.Headers, error) {
		if len(h) == 0 {
			h = Policy{usual}.Headers()
		}
		return h, nil
	})
	if err != nil {
		return err
	}
	return c.Amend(ctx, role.At(protocol.AuthFamily), func(h hppr.Headers) (hppr.Headers, error) {
		h = slices.DeleteFunc(h, func(each hppr.Header) bool { return each.Name == role.ExpireHeader() || each == role.NameHeader() })
		if !expires.IsZero() {
			h = h.With(role.ExpireHeader(), string(hppr.NewTAI(expires)))
		}
		return append(h, role.NameHeader()), nil
	})
}

// amendRole changes one of the packets of a role that exists.
func (c *Client) amendRole(ctx context.Context, role Role, f protocol.Family, change func(hppr.Headers) (hppr.Headers, error)) error {
	if _, err := c.auth(ctx, role); err != nil {
		return err
	}
	return c.Amend(ctx, role.At(f), change)
}

// lists reports whether a header is a key's own line, or delegates to it.
func lists(h hppr.Header, key hppr.Verifier) bool {
	m, _ := protocol.ParseMember(h.Value)
	d, _ := protocol.ParseDelegate(h.Value)
	return h.Name == protocol.HeaderMember && m.Verifier == key || h.Name == protocol.HeaderDelegate && d.Signer == key
}

func (c *Client) enlist(ctx context.Context, role Role, key hppr.Verifier, line hppr.Header) error {
	return c.amendRole(ctx, role, protocol.MembersFamily, func(h hppr.Headers) (hppr.Headers, error) {
		if i := slices.IndexFunc(h, func(each hppr.Header) bool { return each.Name == line.Name && lists(each, key) }); i >= 0 {
			h[i] = line
			return h, nil
		} else if len(h) == hppr.MaxExtra {
			return nil, fault.Refused.Errorf("%s lists %d members, which is the limit; delegate to another's list", role, hppr.MaxExtra)
		}
		return append(h, line), nil
	})
}

// AddMember adds a key to a role, or replaces its tags.
func (c *Client) AddMember(ctx context.Context, role Role, m Member) error {
	return c.enlist(ctx, role, m.Verifier, hppr.Header{Name: protocol.HeaderMember, Value: m.String()})
}

// Delegate makes members of a group of all whom another signer lists, once that signer's list is in this repository.
func (c *Client) Delegate(ctx context.Context, group string, d Delegate) error {
	return c.enlist(ctx, Role{Group: group}, d.Signer, hppr.Header{Name: protocol.HeaderDelegate, Value: d.String()})
}

// RemoveMember undoes AddMember and Delegate for a key. A list cannot be empty, so the repository's own key takes the place of the last.
func (c *Client) RemoveMember(ctx context.Context, role Role, key hppr.Verifier) error {
	g, err := c.Hello(ctx)
	if err != nil {
		return err
	}
	return c.amendRole(ctx, role, protocol.MembersFamily, func(h hppr.Headers) (hppr.Headers, error) {
		before := len(h)
		if h = slices.DeleteFunc(h, func(each hppr.Header) bool { return lists(each, key) }); len(h) == before {
			return nil, fault.NotFound.Errorf("%s does not list %s itself; see `peer repo show`", role, key)
		} else if len(h) == 0 {
			h = h.With(protocol.HeaderMember, g.Verifier.String())
		}
		return h, nil
	})
}

// Grant gives a role rules, each in place of any that it has for the same prefix.
func (c *Client) Grant(ctx context.Context, role Role, rules ...Rule) error {
	return c.amendPolicy(ctx, role, func(p Policy) (Policy, error) {
		for _, rule := range rules {
			p = append(slices.DeleteFunc(p, func(old Rule) bool { return old.Start == rule.Start }), rule)
		}
		return p, nil
	})
}

// Revoke removes a role's rule for a prefix. A policy cannot be empty, so the last one stays and decides nothing.
func (c *Client) Revoke(ctx context.Context, role Role, prefix hppr.Prefix) error {
	return c.amendPolicy(ctx, role, func(p Policy) (Policy, error) {
		before := len(p)
		if p = slices.DeleteFunc(p, func(r Rule) bool {
			return r.Start == string(prefix) || r.Open() && r.Start+"/" == string(prefix)
		}); len(p) == before {
			return nil, fault.NotFound.Errorf("%s has no rule for exactly %s; see `peer repo show`, or grant ddd there", role, prefix)
		} else if len(p) == 0 {
			p = append(p, Rule{Ops: "...", Start: string(prefix)})
		}
		return p, nil
	})
}

func (c *Client) amendPolicy(ctx context.Context, role Role, change func(Policy) (Policy, error)) error {
	return c.amendRole(ctx, role, protocol.PolicyFamily, func(h hppr.Headers) (hppr.Headers, error) {
		policy, _ := protocol.ParsePolicy(h) // one that is spoilt denies all, as an empty one does
		policy, err := change(policy)
		return policy.Headers(), err
	})
}

// OpenGroup lets anyone ask to join a group, and read the requests and their replies.
func (c *Client) OpenGroup(ctx context.Context, group string) error {
	requests := joinAt(group)
	return c.Grant(ctx, Role{Name: protocol.Anyone},
		Rule{Ops: "r.l", Start: string(requests.Below())},
		Rule{Ops: ".w.", Start: string(hppr.Address{Coordinate: requests, Kind: hppr.Seal}.Prefix())})
}
