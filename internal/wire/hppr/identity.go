package hppr

import (
	"errors"
	"fmt"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/merkle/hppr"
)

// Identity is who a client says it is, and the means to prove that. The zero value is anonymous. It prints without its secret.
type Identity struct {
	// Role has neither field set for Ring2 in the group of each request's target.
	Role
	User string // of a Ring2 password

	Key      *hppr.Secret // or else a password
	password string
}

// ParseIdentity reads anyone, ring1:<name>|<secret>, ring2:<group>|<key> or ring2:[<group>]/<user>|<password>.
// A key alone is Ring2 in the group of each target. Its errors never quote the text.
func ParseIdentity(text string) (Identity, error) {
	id, err := parseIdentity(text)
	if err != nil {
		return Identity{}, fault.Usage.Errorf("bad identity: %w; the forms are ring1:NAME|SECRET, ring2:GROUP|KEY and ring2:GROUP/USER|PASSWORD", err)
	}
	return id, nil
}

func parseIdentity(text string) (id Identity, err error) {
	who, secret, _ := strings.Cut(text, "|")
	ring, name, _ := strings.Cut(norm.NFC.String(who), ":")
	switch ring = strings.ToLower(ring); {
	case text == "" || strings.EqualFold(text, Anyone):
		return id, nil
	case strings.HasPrefix(text, "&."):
		id.Key, err = hppr.ParseSecret(text)
		return id, err
	case secret == "" || ring != "ring1" && ring != "ring2":
		return id, errors.New("it has no ring, or no | with a secret after it")
	case strings.HasPrefix(secret, "&."):
		if id.Key, err = hppr.ParseSecret(strings.TrimSpace(secret)); err != nil {
			return id, err
		}
	default:
		id.password = secret
	}
	if ring == "ring1" {
		id.Name, err = name, hppr.CheckSegment("name", name)
	} else if id.Group = name; id.Key == nil {
		id.Group, id.User, _ = strings.Cut(name, "/")
		err = hppr.CheckSegment("user", id.User)
	}
	if err != nil || ring == "ring2" && (id.Group != "" || id.Key != nil) && (hppr.CheckGroup(id.Group) != nil || id.Group == RepoGroup) {
		return id, errors.New("its name, group or user is missing or not allowed") // which may be a misplaced password
	}
	return id, nil
}

// Anonymous reports whether id has no secret.
func (id Identity) Anonymous() bool { return id.Key == nil && id.password == "" }

// Format implements fmt.Formatter.
func (id Identity) Format(f fmt.State, _ rune) { _, _ = fmt.Fprint(f, id.RoleFor("…")) }

// Reveal returns the form that ParseIdentity reads.
func (id Identity) Reveal() string {
	switch {
	case id.Anonymous():
		return Anyone
	case id.Key != nil && id.Role == Role{}:
		return id.Key.Reveal()
	case id.Key != nil && id.Group != "":
		return "ring2:" + id.Group + "|" + id.Key.Reveal()
	case id.Key != nil:
		return "ring1:" + id.Name + "|" + id.Key.Reveal()
	case id.Name != "":
		return "ring1:" + id.Name + "|" + id.password
	}
	return "ring2:" + id.Group + "/" + id.User + "|" + id.password
}

// RoleFor returns the role for a request whose target is in a group, or in none.
func (id Identity) RoleFor(group string) Role {
	switch {
	case id.Role != Role{}:
		return id.Role
	case id.Anonymous() || group == "" || group == RepoGroup:
		return Role{Name: Anyone}
	}
	return Role{Group: group}
}

// Keys returns those that id may be known by in a role, the likeliest first, or none if any key will do.
// Strict refuses a greeting that would make the password cheaper to guess. A password takes tens of milliseconds.
func (id Identity) Keys(r Role, g Greeting, strict bool) ([]*hppr.Secret, error) {
	switch {
	case id.Key != nil:
		return []*hppr.Secret{id.Key}, nil
	case r.Group != "":
		key, err := hppr.Ring2Key(id.password, r.Group, id.User)
		return []*hppr.Secret{key}, err
	case id.Name == "":
		return nil, nil
	}
	cost, err := hppr.DefaultPHC, error(nil)
	if g.PHC != "" {
		cost, err = hppr.ParsePHC(g.PHC)
	}
	if err == nil && strict && cost.Weak() {
		err = fmt.Errorf("the password cost %s is below the usual %s", cost, hppr.DefaultPHC)
	}
	if err != nil {
		return nil, fault.Refused.Errorf("the repository cannot be given a password: %w; use a key", err)
	}
	key, err := hppr.Ring1Key(id.password, id.Name, g.Verifier, cost)
	if err != nil || id.Name != Ring0 {
		return []*hppr.Secret{key}, err
	}
	literal, err := hppr.TokenKey(id.password, Ring0, g.Verifier) // as other repositories take their first token
	return []*hppr.Secret{key, literal}, err
}
