package repository

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/peer/peer/internal/store"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

const (
	// maxAhead keeps a writer from holding a tip with a date in the future.
	maxAhead = 24 * time.Hour
	// maxRequest bounds the data of a request to join, which anyone may make.
	maxRequest = 16 << 10
	// leastCost is what the smallest packet counts against the anonymous quota.
	leastCost = 4 << 10
)

// admits reports whether p may store a verified packet.
func (p Principal) admits(packet *hppr.Packet) error {
	if packet.Kind() == hppr.Blob {
		return p.admitsBlobs()
	}
	at := packet.Address().Prefix()
	if err := p.Require(protocol.OpWrite, at); err != nil {
		return err
	}
	if role, family, sets := protocol.FamilyAt(packet.Coordinate); sets {
		if err := role.Check(family, packet.Extra); err != nil {
			return protocol.Malformed(err)
		}
	}
	if !p.IsAdmin() && packet.TAI.Time().Sub(p.repo.Now()) > maxAhead {
		return protocol.Invalid.Errorf("the packet's TAI is over %s ahead; set the writer's clock", maxAhead)
	}
	return p.charge(packet, at)
}

// admitsBlobs takes bare Blobs from a member who may write somewhere.
func (p Principal) admitsBlobs() error {
	r, _ := p.rightsIn("")
	if r.admin() || r.member() && slices.ContainsFunc(r.policy, func(rule protocol.Rule) bool { return rule.Ops[protocol.OpWrite] == 'w' }) {
		return nil
	}
	return protocol.Forbidden.Errorf("only a member who may write can store a bare Blob, as content over %d bytes needs", hppr.MaxData)
}

// MayBring refuses a packet that has yet to arrive whole, if what has come of it is too much already.
func (p Principal) MayBring(at hppr.Coordinate, size int) error {
	const framing = 4 << 10 // that a stream may add
	if at.API == protocol.RequestAPI && size > maxRequest+framing && p.pays(hppr.Address{Coordinate: at}.Prefix()) {
		return errLongRequest()
	}
	return nil
}

func errLongRequest() error {
	return protocol.TooLarge.Errorf("a request has at most %d bytes", maxRequest)
}

// pays reports whether p is neither a member nor a source at a place.
func (p Principal) pays(place hppr.Prefix) bool {
	r, _ := p.rightsIn(groupOf(place))
	return !r.member() && !p.isSource(place)
}

// charge counts a packet that is written at a place against the quota, unless p is a member or a source there.
func (p Principal) charge(packet *hppr.Packet, place hppr.Prefix) error {
	if !p.pays(place) {
		return nil
	}
	size := len(packet.Head()) + len(packet.Data)
	if packet.API == protocol.RequestAPI && size > maxRequest {
		return errLongRequest()
	} else if !p.repo.anonymous.AllowN(p.repo.Now(), max(size, leastCost)) {
		return protocol.TooLarge.Errorf("those who are no members have used up their quota; try later")
	}
	return nil
}

// filing has a manifest hold only the chunks that its writer has brought or may read, or listing a hash would unlock it.
func (p Principal) filing(packet *hppr.Packet) store.Filing {
	f := store.Filing{Packet: packet, Holder: p.holder()}
	manifest, _ := packet.Manifest() // a bad one holds nothing
	for _, c := range manifest.Chunks {
		if c.Hash.Kind == hppr.Blob && p.readsHash(c.Hash, true) == nil {
			f.Chunks = append(f.Chunks, c.Hash)
		}
	}
	return f
}

// Put stores those of some verified packets that p may, and returns for each why not, or nil. Packets.Sync acknowledges them.
func (p Principal) Put(packets []*hppr.Packet) []error {
	return p.file(len(packets), func(i int) (store.Filing, error) {
		if err := p.admits(packets[i]); err != nil {
			return store.Filing{}, err
		}
		return p.filing(packets[i]), nil
	})
}

// file stores together all of n filings that are not refused or empty.
func (p Principal) file(n int, prepare func(i int) (store.Filing, error)) []error {
	failures, filings := make([]error, n), make([]store.Filing, 0, n)
	for i := range n {
		var f store.Filing
		if f, failures[i] = prepare(i); f.Packet != nil {
			filings = append(filings, f)
		}
	}
	added, err := p.repo.Packets.Put(filings)
	if errors.Is(err, store.ErrFull) {
		err = protocol.TooLarge.Errorf("the repository's disk is full")
	}
	for i := range failures {
		failures[i] = cmp.Or(failures[i], err)
	}
	p.repo.announce(p, added, false)
	return failures
}

func (p Principal) putDurably(packet *hppr.Packet) ([]hppr.Hash, error) {
	if err := p.Put([]*hppr.Packet{packet})[0]; err != nil {
		return nil, err
	}
	return packet.Hashes(), p.repo.Packets.Sync()
}

// referred returns the packet that a thin form or a draft leaves out, or nil if it names none.
func (p Principal) referred(h hppr.Hash) (*hppr.Packet, error) {
	if h.IsZero() {
		return nil, nil
	}
	return p.Read(hppr.Address{Hash: h})
}

// Store durably stores a Seal or a Plex, full or thin, and returns the hashes of its layers.
func (p Principal) Store(data []byte) ([]hppr.Hash, error) {
	thin, err := hppr.ParseThin(data)
	if err != nil {
		return nil, protocol.Malformed(err)
	} else if thin.Omitted.IsZero() && thin.Outer.Kind() == hppr.Blob {
		return nil, protocol.Invalid.Errorf("STORE takes no bare Blob; use ADD or EXCHANGE")
	}
	inner, err := p.referred(thin.Omitted)
	if err != nil {
		return nil, err
	}
	packet, err := thin.Fill(inner)
	if err != nil {
		return nil, protocol.Malformed(err)
	}
	return p.putDurably(packet)
}

// Add is Store for a packet that the repository makes from a draft.
func (p Principal) Add(data []byte) ([]hppr.Hash, error) {
	draft, err := protocol.ParseDraft(data)
	if err != nil {
		return nil, protocol.Malformed(err)
	} else if err := p.RequireAdmin(); err != nil && draft.ByRepo {
		return nil, err
	}
	referred, err := p.referred(draft.Reference)
	if err != nil {
		return nil, err
	}
	packet, err := draft.Make(referred, hppr.NewTAI(p.repo.Now()), p.repo.Key, p.repo.Random)
	if err != nil {
		return nil, protocol.Malformed(err)
	}
	return p.putDurably(packet)
}

// Ingest is Store on the authority of the packet's own signer, who must be a member of its group.
func (r *Repository) Ingest(data []byte) ([]hppr.Hash, error) {
	packet, err := hppr.Parse(data)
	if err != nil {
		return nil, protocol.Malformed(err)
	} else if packet.Kind() != hppr.Seal || packet.Group == protocol.RepoGroup {
		return nil, protocol.Invalid.Errorf("INGEST takes a Seal, in a group other than %s", protocol.RepoGroup)
	}
	author := Principal{repo: r, role: protocol.Role{Group: packet.Group}, signer: packet.Signer}
	if rights, err := author.rightsIn(""); err != nil || !rights.member() {
		return nil, author.refusal(protocol.OpWrite)
	}
	for _, layer := range []*hppr.Packet{packet, packet.Layer(hppr.Plex)} { // anyone can play the request again
		if standing, err := r.Packets.Standing(layer.Address()); err != nil {
			return nil, err
		} else if standing == store.Detached {
			return nil, protocol.Forbidden.Errorf("that packet has been detached")
		}
	}
	return author.putDurably(packet)
}

// Detach durably takes a Seal or a Plex out of the index. Only a STORE or an ADD brings it back.
func (p Principal) Detach(h hppr.Hash) error {
	if err := p.RequireAdmin(); err != nil {
		return err
	} else if h.Kind == hppr.Blob {
		return protocol.Invalid.Errorf("a Blob is in no index; detach the Plex or the Seal around it")
	}
	gone, err := p.repo.Packets.Detach(h)
	if errors.Is(err, store.ErrNoPacket) {
		return errNothing()
	}
	p.repo.announce(p, gone, true)
	return cmp.Or(err, p.repo.Packets.Sync())
}
