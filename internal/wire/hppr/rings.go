package hppr

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/peer/peer/merkle/hppr"
)

// The headers of the packets that say who may do what.
const (
	HeaderRepoName = "Repo-Name"
	HeaderRule     = "ACL-Rule"
	HeaderMember   = "Member"
	HeaderDelegate = "Member-Delegate"
	HeaderToken    = "Ring1-Secret-Token"
)

// The APIs of those packets.
const (
	Ring1API   = "admin/ring1"
	Ring2API   = "admin/ring2"
	MembersAPI = "admin/members"
	RequestAPI = "admin/request"
)

// IdentityAt is where a repository names itself.
var IdentityAt = hppr.Coordinate{Group: RepoGroup, API: "admin/identity", Key: "root"}

// Family is one of the three packets that set up a role. Each counts only when the repository has sealed it.
type Family string

// The families.
const (
	AuthFamily    Family = "auth"
	MembersFamily Family = "members"
	PolicyFamily  Family = "policy"
)

// At returns where one of the role's packets stands.
func (r Role) At(f Family) hppr.Coordinate {
	switch {
	case r.Group == "":
		return hppr.Coordinate{Group: RepoGroup, API: Ring1API, Key: r.Name + "/" + string(f)}
	case f == MembersFamily:
		return hppr.Coordinate{Group: r.Group, API: MembersAPI, Key: "root"}
	}
	return hppr.Coordinate{Group: r.Group, API: Ring2API, Key: string(f)}
}

// FamilyAt undoes Role.At.
func FamilyAt(c hppr.Coordinate) (r Role, _ Family, found bool) {
	if r.Group = c.Group; c.Group == RepoGroup {
		r.Group = ""
		r.Name, _, _ = strings.Cut(c.Key, "/")
	}
	if strings.HasPrefix(c.API, "admin/") {
		for _, f := range [...]Family{AuthFamily, MembersFamily, PolicyFamily} {
			if r.At(f) == c {
				return r, f, true
			}
		}
	}
	return Role{}, "", false
}

// NameHeader returns the header that the role's auth packet must have.
func (r Role) NameHeader() hppr.Header {
	if r.Group != "" {
		return hppr.Header{Name: "Ring2-Name", Value: r.Group}
	}
	return hppr.Header{Name: "Ring1-Name", Value: r.Name}
}

// ExpireHeader returns the name of the header that says when the role lapses.
func (r Role) ExpireHeader() string {
	return strings.TrimSuffix(r.NameHeader().Name, "Name") + "Expire"
}

// Check reports whether extra headers are right for one of the role's packets.
func (r Role) Check(f Family, h hppr.Headers) error {
	own := map[Family][]string{
		AuthFamily: {r.NameHeader().Name, r.ExpireHeader(), HeaderToken}, MembersFamily: {HeaderMember, HeaderDelegate}, PolicyFamily: {HeaderRule},
	}
	for _, name := range slices.Concat(own[AuthFamily], own[MembersFamily], own[PolicyFamily]) {
		if n := len(h.All(name)); n > 0 && !slices.Contains(own[f], name) || n > 1 && f == AuthFamily {
			return fmt.Errorf("the %s packet of %s has a %s too many", f, r, name)
		}
	}
	check := map[Family]func(hppr.Headers) error{AuthFamily: r.checkAuth, MembersFamily: r.checkMembers, PolicyFamily: r.checkPolicy}[f]
	if err := check(h); err != nil {
		return fmt.Errorf("the %s packet of %s: %w", f, r, err)
	}
	return nil
}

func (r Role) checkAuth(h hppr.Headers) (err error) {
	if !slices.Contains(h, r.NameHeader()) {
		return fmt.Errorf("it needs the header %s: %s", r.NameHeader().Name, r.NameHeader().Value)
	} else if until := h.Get(r.ExpireHeader()); until != "" {
		_, err = hppr.ParseTAI(until)
	}
	return err
}

func (r Role) checkMembers(h hppr.Headers) error {
	if h.Get(HeaderMember) == "" && (r.Group == "" || h.Get(HeaderDelegate) == "") {
		return errors.New("it needs at least one member")
	}
	for _, line := range h.All(HeaderMember) {
		if _, err := ParseMember(line); err != nil {
			return err
		}
	}
	for _, line := range h.All(HeaderDelegate) {
		if _, err := ParseDelegate(line); err != nil {
			return err
		}
	}
	return nil
}

func (r Role) checkPolicy(h hppr.Headers) error {
	policy, err := ParsePolicy(h)
	if err == nil && len(policy) == 0 {
		return errors.New("it needs at least one rule")
	}
	for _, rule := range policy {
		if r.Group != "" && !strings.HasPrefix(rule.Start, "//"+r.Group+"/") {
			return fmt.Errorf("the rule %q reaches outside //%s/", rule, r.Group)
		}
	}
	return err
}

// Delegate takes in the members that another packet lists.
type Delegate struct {
	Group  string        // "" for that of the packet that delegates
	Signer hppr.Verifier // likewise
	TAI    hppr.TAI      // with Hash, if one version is pinned
	Hash   hppr.Hash
	// Modifiers set the members' tags, which are otherwise dropped: * keeps them, +t adds one and -t removes one.
	Modifiers []string
}

// ParseDelegate reads [<group>]|[<verifier>[/<tai>/<hash>]] and any modifiers.
func ParseDelegate(line string) (d Delegate, err error) {
	group, rest, barred := strings.Cut(line, "|")
	source, modifiers, _ := strings.Cut(rest, " ")
	if d.Group, d.Modifiers = group, strings.Fields(modifiers); !barred {
		err = errors.New("it has no |")
	} else if group != "" {
		err = hppr.CheckGroup(group)
	}
	if err == nil && source != "" {
		var a hppr.Address
		if a, err = hppr.ParseAddress("//g/a//k/|/seal/" + source); err != nil || a.Signer.IsZero() || a.TAI != "" && a.Hash.IsZero() {
			err = errors.New("after the | comes a verifier, alone or with a TAI and a Seal's hash")
		}
		d.Signer, d.TAI, d.Hash = a.Signer, a.TAI, a.Hash
	}
	if err != nil {
		return Delegate{}, fmt.Errorf("bad delegation %.80q: %w", line, err)
	}
	return d, nil
}

func (d Delegate) String() string {
	text := d.Group + "|" + d.Signer.String()
	if !d.Hash.IsZero() {
		text += "/" + string(d.TAI) + "/" + d.Hash.String()
	}
	return strings.Join(append([]string{text}, d.Modifiers...), " ")
}
