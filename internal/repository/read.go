package repository

import (
	"errors"
	"slices"
	"strings"

	"github.com/peer/peer/internal/store"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

// maxHolders is how many packets around one Blob are tried for one that the reader may see.
const maxHolders = 4096

func errNothing() error { return protocol.NotFound.Errorf("nothing is there") }

// Find returns the packet that an address resolves to, for Packets.Load. Whether a packet that p may not read exists changes nothing in the refusal.
func (p Principal) Find(a hppr.Address) (hppr.Head, error) {
	found, err := a, error(nil)
	if a.ByHash() {
		err = p.readsHash(a.Hash, true)
	} else if found, err = p.repo.Packets.Resolve(a); errors.Is(err, store.ErrNoPacket) || err == nil && !p.Allows(protocol.OpRead, found.Prefix()) {
		if err = p.Require(protocol.OpRead, a.Prefix()); err == nil {
			err = errNothing()
		}
	}
	if err != nil {
		return hppr.Head{}, err
	}
	head, err := p.repo.Packets.Head(found.Hash)
	if errors.Is(err, store.ErrNoPacket) {
		err = errNothing()
	}
	return head, err
}

// Read is Find with the data.
func (p Principal) Read(a hppr.Address) (*hppr.Packet, error) {
	head, err := p.Find(a)
	if err != nil {
		return nil, err
	}
	return p.repo.Packets.Load(head, nil)
}

// readsHash needs a readable coordinate that leads to the hash. If bare is set, a Blob that stands alone needs only to be named.
func (p Principal) readsHash(h hppr.Hash, bare bool) error {
	if bare && p.IsAdmin() {
		return nil
	}
	tries := maxHolders
	readable, err := p.reaches(h, bare, &tries)
	if err == nil && !readable {
		return errNothing()
	}
	return err
}

func (p Principal) reaches(h hppr.Hash, bare bool, tries *int) (readable bool, err error) {
	packets := p.repo.Packets
	if h.Kind != hppr.Blob {
		a, err := packets.Place(h)
		standing := store.Absent
		if err == nil {
			standing, err = packets.Standing(a)
		}
		switch {
		case err != nil && !errors.Is(err, store.ErrNoPacket):
			return false, err
		case standing == store.Absent || standing == store.Detached:
			return false, nil
		case p.Allows(protocol.OpRead, a.Prefix()):
			return true, nil
		}
	}
	failed := packets.Holders(h, func(holder store.Holder) bool {
		if *tries--; holder.Packet.IsZero() {
			readable = bare || holder == p.holder()
		} else {
			readable, err = p.reaches(holder.Packet, bare, tries)
		}
		return !readable && err == nil && *tries > 0
	})
	return readable, errors.Join(err, failed)
}

func (p Principal) holder() store.Holder { return store.Holder{Name: p.String()} }

// Listing gathers the lines of an answer. It may refuse one for lack of room.
type Listing func(line string) error

// List gives the children of a prefix that p may list, in no promised order.
func (p Principal) List(prefix hppr.Prefix, add Listing) (err error) {
	if err := p.Require(protocol.OpList, prefix); err != nil {
		return err
	}
	listed := false
	failed := p.repo.Packets.Children(prefix, func(child string) bool {
		if p.Allows(protocol.OpList, prefix+hppr.Prefix(child)) {
			if listed = true; child == "/" {
				child = "//"
			}
			err = add(child)
		}
		return err == nil
	})
	if err = errors.Join(err, failed); err == nil && !listed {
		return errNothing()
	}
	return err
}

// Tips gives, in order, the newest versioned coordinate of each Key under a prefix, if p may list it.
func (p Principal) Tips(prefix hppr.Prefix, add Listing) (err error) {
	if err := p.Require(protocol.OpList, prefix); err != nil {
		return err
	}
	failed := p.repo.Packets.Tips(prefix, func(a hppr.Address) bool {
		if tip := a.Prefix(); p.Allows(protocol.OpList, tip) {
			err = add(string(tip))
		}
		return err == nil
	})
	return errors.Join(err, failed)
}

// Members expands the members of //<group>, or those of the packet at a coordinate.
func (p Principal) Members(target string) ([]protocol.Member, error) {
	a, err := hppr.ParseAddress(target)
	if group := strings.TrimSuffix(strings.TrimPrefix(target, "//"), "/"); strings.HasPrefix(target, "//") && hppr.CheckGroup(group) == nil {
		a, err = protocol.Role{Group: group}.At(protocol.MembersFamily).SealedBy(p.repo.Verifier()), nil
	}
	if err != nil {
		return nil, protocol.Malformed(err)
	}
	head, err := p.Find(a)
	if err != nil {
		return nil, err
	} else if !slices.ContainsFunc(head.Extra, func(h hppr.Header) bool { return h.Name == protocol.HeaderMember || h.Name == protocol.HeaderDelegate }) {
		return nil, errMembers(errors.New("that packet lists no members"))
	}
	// Anyone who can write could otherwise delegate to a list that is hidden, and have it read out.
	_, _, sets := protocol.FamilyAt(head.Coordinate)
	x := expansion{Repository: p.repo}
	if !sets || head.Signer != p.repo.Verifier() {
		x.reader = &p
	}
	all, err := x.members(head.Packet)
	return all.list(), err
}
