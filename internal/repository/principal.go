package repository

import (
	"slices"
	"strings"

	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

// Principal is someone who uses the repository. Its rights are looked up at each use, so a change to them holds at once.
type Principal struct {
	repo   *Repository
	role   protocol.Role
	signer hppr.Verifier
	owner  bool

	guest   bool          // in each group it is a member if its key is one, and else anyone
	sources []hppr.Prefix // that the owner has chosen to take from it
}

// Owner returns the principal that may do anything.
func (r *Repository) Owner() Principal {
	return Principal{repo: r, role: protocol.Role{Name: protocol.Ring0}, owner: true}
}

// Guest returns the principal of another repository, which has proved that key, if any. It may also read and write all under sources.
func (r *Repository) Guest(key hppr.Verifier, sources ...hppr.Prefix) Principal {
	return Principal{repo: r, signer: key, guest: true, sources: sources}
}

// Authenticate returns the principal of a request whose signature has been checked.
func (r *Repository) Authenticate(role protocol.Role, signer hppr.Verifier) (Principal, error) {
	p := Principal{repo: r, role: role, signer: signer}
	_, err := p.rightsIn("")
	return p, err
}

func (p Principal) String() string {
	switch {
	case p.repo == nil:
		return "nobody"
	case p.owner:
		return "owner"
	case p.guest:
		return "peer " + p.signer.String()
	case p.role.Name == protocol.Anyone:
		return protocol.Anyone
	}
	return p.role.String() + " " + p.signer.String()
}

// rights are what a principal has at one moment. The zero value is nothing.
type rights struct {
	role   protocol.Role // anyone, unless it is a member
	policy protocol.Policy
}

func (r rights) admin() bool  { return r.role.Name == protocol.Ring0 }
func (r rights) member() bool { return r.role.Name != protocol.Anyone && r.role != protocol.Role{} }

func (p Principal) rightsIn(group string) (rights, error) {
	role, anyone := p.role, protocol.Role{Name: protocol.Anyone}
	if p.guest {
		role = protocol.Role{Group: group}
	}
	switch {
	case p.owner:
		return rights{role: role}, nil
	case p.guest && (group == "" || group == protocol.RepoGroup):
		return rights{}, nil
	}
	s, err := p.repo.setup(role)
	if err != nil {
		return rights{}, err
	}
	_, member := s.members[p.signer]
	switch lapsed := s.expires != "" && s.expires < hppr.NewTAI(p.repo.Now()); {
	case s.exists && !lapsed && (member || role == anyone):
		return rights{role, s.policy}, nil
	case role == anyone && !lapsed:
		return rights{role: role}, nil
	case p.guest || role.Group != "" && s.exists && !lapsed:
		return Principal{repo: p.repo, role: anyone}.rightsIn(group)
	case role.Group != "" && !s.exists:
		return rights{}, protocol.NotFound.Errorf(protocol.NoRing2Setup)
	case role.Group != "" || role == anyone || member && s.exists:
		return rights{}, protocol.Expired.Errorf("%s has lapsed", role)
	}
	return rights{}, protocol.Unauthorized.Errorf(protocol.NotAMember) // and no word on whether the name exists
}

// IsAdmin reports whether p is ring0.
func (p Principal) IsAdmin() bool {
	r, _ := p.rightsIn("")
	return r.admin()
}

func groupOf(target hppr.Prefix) string {
	group, _, _ := strings.Cut(strings.TrimPrefix(string(target), "//"), "/")
	return group
}

const (
	ring1Start = "//repo/" + protocol.Ring1API + "//"
	joinStart  = "//repo/" + protocol.RequestAPI + "//join/"
)

// firstSegment returns the Key's first segment after start, with its slash, if target has one.
func firstSegment(target hppr.Prefix, start string) (string, bool) {
	rest, within := strings.CutPrefix(string(target), start)
	segment, _, closed := strings.Cut(rest, "/")
	return segment + "/", within && closed
}

// fixed returns the rules that come before any policy and could match a target. For each operation the first that decides is final.
func (r rights) fixed(target hppr.Prefix) (rules []protocol.Rule) {
	add := func(ops string, starts ...string) {
		for _, start := range starts {
			rules = append(rules, protocol.Rule{Ops: ops, Start: start})
		}
	}
	if group := groupOf(target); group != protocol.RepoGroup {
		if add(".d.", "//"+group+"/"+protocol.Ring2API+"//"); r.role.Group == group {
			add("r..", "//"+group+"/"+protocol.MembersAPI+"//")
		}
		return rules
	}
	add("rdl", "//repo/admin/identity//")
	add("ddd", ring1Start+protocol.Ring0+"/", "//repo/route/auth//")
	if name, ok := firstSegment(target, ring1Start); ok {
		if add("ddd", ring1Start+name+"auth/"); r.member() && name == r.role.Name+"/" {
			add("rdl", ring1Start+name+"members/", ring1Start+name+"policy/")
		}
		add(".d.", ring1Start+name+"members/", ring1Start+name+"policy/")
	}
	if name, ok := firstSegment(target, joinStart); ok && !r.member() {
		add("rdl", joinStart+name+"reply/")
	}
	return rules
}

// Allows reports whether p may do something with a versioned coordinate, or list a prefix.
func (p Principal) Allows(op protocol.Op, target hppr.Prefix) bool {
	r, _ := p.rightsIn(groupOf(target))
	if r.admin() || r.role == (protocol.Role{}) {
		return r.admin()
	}
	for _, rule := range r.fixed(target) {
		if allow, decided := rule.Decides(op, target); decided {
			return allow
		}
	}
	return p.isSource(target) || r.policy.Allows(op, target)
}

func (p Principal) isSource(target hppr.Prefix) bool {
	return slices.ContainsFunc(p.sources, func(source hppr.Prefix) bool { return source.Covers(target) })
}

// Require is Allows, with the refusal to send.
func (p Principal) Require(op protocol.Op, target hppr.Prefix) error {
	if p.Allows(op, target) {
		return nil
	}
	return p.refusal(op)
}

// refusal names no coordinate, since the one that was checked may be more than p is to know.
func (p Principal) refusal(op protocol.Op) error {
	switch r, err := p.rightsIn(""); {
	case err != nil:
		return err
	case p.role.Group != "" && !r.member():
		return protocol.Unauthorized.Errorf(protocol.NotAMember)
	}
	return protocol.Forbidden.Errorf("%s may not %s there", p, op)
}

// RequireAdmin refuses any principal but ring0.
func (p Principal) RequireAdmin() error {
	if !p.IsAdmin() {
		return protocol.Forbidden.Errorf("only %s may do that", protocol.Ring0)
	}
	return nil
}
