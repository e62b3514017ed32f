package repository

import (
	"maps"
	"slices"
	"strings"

	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

const (
	maxSetups = 1024 // that are remembered; anyone can ask after a role that does not exist

	maxDelegation = 8    // deep
	maxVisited    = 1024 // packets, in one expansion
)

// setup is what a role's three packets say. It is not changed once it is made.
type setup struct {
	exists  bool
	expires hppr.TAI
	members members
	policy  protocol.Policy
}

// members are tags by key.
type members map[hppr.Verifier][]string

func (r *Repository) setup(role protocol.Role) (*setup, error) {
	r.mu.Lock()
	s, epoch := r.setups[role], r.epoch
	if r.mu.Unlock(); s != nil {
		return s, nil
	}
	s, err := r.load(role)
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.setups) >= maxSetups {
		clear(r.setups)
	}
	if err == nil && epoch == r.epoch {
		r.setups[role] = s
	}
	return s, err
}

// load takes a packet that is invalid for one that is missing.
func (r *Repository) load(role protocol.Role) (*setup, error) {
	s, found := &setup{members: members{}}, map[protocol.Family]*hppr.Packet{}
	for _, f := range []protocol.Family{protocol.AuthFamily, protocol.MembersFamily, protocol.PolicyFamily} {
		if p, err := r.own(role.At(f)); err != nil {
			return nil, err
		} else if p != nil && role.Check(f, p.Extra) == nil {
			found[f] = p
		}
	}
	if p := found[protocol.PolicyFamily]; p != nil {
		s.policy, _ = protocol.ParsePolicy(p.Extra) // it has been checked
	}
	if p := found[protocol.MembersFamily]; p != nil {
		var err error
		if s.members, err = r.expand(p, role.Group != ""); err != nil {
			return nil, err
		}
	}
	if p := found[protocol.AuthFamily]; p != nil {
		s.exists, s.expires = true, hppr.TAI(p.Extra.Get(role.ExpireHeader()))
		if token, _, _ := strings.Cut(p.Extra.Get(protocol.HeaderToken), " "); token != "" && role.Group == "" {
			key, err := hppr.TokenKey(token, role.Name, r.Verifier())
			if err != nil {
				return nil, err
			}
			s.members.add(key.Verifier(), nil)
		}
	}
	return s, nil
}

func (m members) add(key hppr.Verifier, tags []string) {
	m[key] = slices.Compact(slices.Sorted(slices.Values(slices.Concat(m[key], tags))))
}

func (m members) list() (all []protocol.Member) {
	for _, key := range slices.SortedFunc(maps.Keys(m), func(a, b hppr.Verifier) int { return slices.Compare(a[:], b[:]) }) {
		all = append(all, protocol.Member{Verifier: key, Tags: m[key]})
	}
	return all
}

// expansion follows delegations, deep first.
type expansion struct {
	*Repository
	path    []hppr.Hash
	visited int
	reader  *Principal // if set, only what it may read is followed
}

func (r *Repository) expand(p *hppr.Packet, delegations bool) (members, error) {
	x := expansion{Repository: r}
	if !delegations {
		x.visited = maxVisited
	}
	return x.members(p)
}

func errMembers(err error) error {
	return protocol.Invalid.Errorf("%s: %v", protocol.MembersFailed, err)
}

func (x *expansion) members(p *hppr.Packet) (members, error) {
	all := members{}
	for _, line := range p.Extra.All(protocol.HeaderMember) {
		m, err := protocol.ParseMember(line)
		if err != nil {
			return nil, errMembers(err)
		}
		all.add(m.Verifier, m.Tags)
	}
	x.path = append(x.path, p.Hash())
	defer func() { x.path = x.path[:len(x.path)-1] }()
	for _, line := range p.Extra.All(protocol.HeaderDelegate) {
		d, err := protocol.ParseDelegate(line)
		if err != nil {
			return nil, errMembers(err)
		}
		delegated, err := x.follow(p, d)
		if err != nil {
			return nil, err
		}
		for key, tags := range delegated { // in any order: each key is there once
			if tags, known := retag(tags, d.Modifiers); known {
				all.add(key, tags)
			}
		}
	}
	return all, nil
}

// follow gives nobody for a packet that is missing, too deep or part of a cycle.
func (x *expansion) follow(from *hppr.Packet, d protocol.Delegate) (members, error) {
	if x.visited++; len(x.path) > maxDelegation || x.visited >= maxVisited {
		return nil, nil
	}
	if d.Group == "" {
		d.Group = from.Group
	}
	if d.Signer.IsZero() {
		d.Signer = from.Signer
	}
	a := protocol.Role{Group: d.Group}.At(protocol.MembersFamily).SealedBy(d.Signer)
	a.TAI, a.Hash = d.TAI, d.Hash
	p, err := x.headers(a)
	if p == nil || err != nil || d.Signer.IsZero() || slices.Contains(x.path, p.Hash()) {
		return nil, err
	} else if x.reader != nil && !x.reader.Allows(protocol.OpRead, p.Address().Prefix()) {
		return nil, nil
	}
	return x.members(p)
}

// retag applies a delegation's modifiers. One that is not known might have been meant to shut someone out.
func retag(old, modifiers []string) (tags []string, known bool) {
	if slices.Contains(modifiers, "*") {
		tags = slices.Clone(old)
	}
	for _, m := range modifiers {
		switch {
		case m == "*":
		case len(m) > 1 && m[0] == '+':
			tags = append(tags, m[1:])
		case len(m) > 1 && m[0] == '-':
			tags = slices.DeleteFunc(tags, func(tag string) bool { return tag == m[1:] })
		default:
			return nil, false
		}
	}
	return tags, true
}
