package repository

import (
	"cmp"
	"errors"

	"github.com/peer/peer/internal/fault"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

// GuessableToken is the first token that other repositories default to. Its key follows from the verifier, which every greeting gives away.
const GuessableToken = "init"

// Record is a packet for the repository to seal, with no data.
type Record struct {
	At    hppr.Coordinate
	Extra hppr.Headers
}

// Write durably seals and stores records, all or none, each as newer than the one that it replaces.
func (r *Repository) Write(records ...Record) error {
	packets := make([]*hppr.Packet, len(records))
	for i, each := range records {
		tai := hppr.NewTAI(r.Now())
		old, err := r.own(each.At)
		if old != nil {
			tai = tai.After(old.TAI)
		}
		if err == nil {
			packets[i], err = protocol.Draft{Coordinate: each.At, Extra: each.Extra, ByRepo: true}.Make(nil, tai, r.Key, r.Random)
		}
		if err == nil {
			err = r.Owner().admits(packets[i])
		}
		if err != nil {
			return err
		}
	}
	return cmp.Or(errors.Join(r.Owner().Put(packets)...), r.Packets.Sync())
}

// Initialised reports whether Init has been done with the present key.
func (r *Repository) Initialised() (bool, error) {
	p, err := r.own(protocol.IdentityAt)
	return p != nil, err
}

// Init names the repository, makes the holder of a token its administrator, and gives anyone the usual rights. An empty name means its own.
func (r *Repository) Init(name, token string) error {
	name = cmp.Or(name, protocol.OwnName(r.Verifier()))
	if err := protocol.CheckName(name, r.Verifier()); err != nil {
		return fault.Usage.Errorf("%w; choose another", err)
	}
	members, err := r.tokenMembers(token)
	if err != nil {
		return err
	}
	ring0, anyone := protocol.Role{Name: protocol.Ring0}, protocol.Role{Name: protocol.Anyone}
	return r.Write(
		Record{protocol.IdentityAt, hppr.Headers{}.With(protocol.HeaderRepoName, name)},
		plainAuth(ring0),
		members,
		Record{ring0.At(protocol.PolicyFamily), hppr.Headers{}.With(protocol.HeaderRule, "rwl //")},
		plainAuth(anyone),
		Record{anyone.At(protocol.PolicyFamily), hppr.Headers{}.With(protocol.HeaderRule, ".w. //repo/admin/request//join/", "r.l //u/")},
	)
}

// ResetToken makes the holder of a token the only administrator.
func (r *Repository) ResetToken(token string) error {
	members, err := r.tokenMembers(token)
	if err != nil {
		return err
	}
	return r.Write(members, plainAuth(protocol.Role{Name: protocol.Ring0})) // the old one could hold another token
}

// plainAuth is a role's auth packet with no token and no expiry.
func plainAuth(role protocol.Role) Record {
	return Record{role.At(protocol.AuthFamily), hppr.Headers{role.NameHeader()}}
}

// tokenMembers has the token's key both as a password and as it is, since clients differ.
func (r *Repository) tokenMembers(token string) (Record, error) {
	derived, err := hppr.Ring1Key(token, protocol.Ring0, r.Verifier(), hppr.DefaultPHC)
	literal, failed := hppr.TokenKey(token, protocol.Ring0, r.Verifier())
	if err = errors.Join(err, failed); err != nil {
		return Record{}, err
	}
	at := protocol.Role{Name: protocol.Ring0}.At(protocol.MembersFamily)
	return Record{at, hppr.Headers{}.With(protocol.HeaderMember, derived.Verifier().String()+" token", literal.Verifier().String()+" token")}, nil
}

// Guessable reports whether GuessableToken makes one an administrator.
func (r *Repository) Guessable() bool {
	key, err := hppr.TokenKey(GuessableToken, protocol.Ring0, r.Verifier())
	if err == nil {
		_, err = r.Authenticate(protocol.Role{Name: protocol.Ring0}, key.Verifier())
	}
	return err == nil
}
