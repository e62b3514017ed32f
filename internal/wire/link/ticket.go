package link

import (
	"encoding/binary"
	"errors"
	"strings"

	ma "github.com/multiformats/go-multiaddr"

	"github.com/peer/peer/internal/bech"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/nostr"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/merkle/hypercore"
)

// A ticket is Bech32m with the prefix "peer" over these fields. Readers skip
// types they do not know, so later versions can add hints.
const (
	ticketPrefix = "peer"

	fieldLink   = 0 // system byte, then the system's link; for hashtree: hash, key?; for Hypercore: key; for HPPR: the place as text; for Arbor: an id; for a mutable root: owner, secret?
	fieldShape  = 1 // hashtree link type or feed kind, flags, size, length or version as a varint
	fieldName   = 2 // UTF-8
	fieldNode   = 3 // node id
	fieldAddr   = 4 // binary multiaddr; repeats
	fieldRelay  = 5 // URL of a Nostr relay; repeats
	fieldNostr  = 6 // the node's key on the relays
	fieldServer = 7 // URL of a Blossom server; repeats
	fieldSwarm  = 8 // the topic under which the content is found, if that is not its own

	systemHashtree  = 1
	systemHypercore = 2
	systemHPPR      = 3
	systemArbor     = 4
	systemTree      = 5
	flagExecutable  = 1
	shapeUnknown    = 0xff // in place of a hashtree link type

	plainTarget, keyedTarget = 1 + 32, 1 + 32 + 32

	// With these limits the longest ticket stays under bech.MaxLength.
	maxAddrs    = 12
	maxAddrSize = 96
	maxRelays   = 6
	keysSize    = 2 * (2 + 32) // of the two fields that follow the relays
	maxServers  = 3            // these and the relays as far as they fit beside the rest
	maxPayload  = (bech.MaxLength - len(ticketPrefix) - 7) * 5 / 8
)

// Ticket returns the ticket for a resolved root that contact holds. It keeps
// the first 12 addresses and 6 relays, and leaves out any that are overlong.
func Ticket(root hashtree.Link, contact wire.Contact) string {
	return rootTicket(root, contact, wire.Topic{})
}

// Lead returns a ticket for a hashtree link whose kind is not known, or is only claimed. It says where to look, and not what will be found.
func (l Link) Lead() string {
	if l.Root.Type != hashtree.Blob {
		l.Root.Size = 0 // with which a node could pass for a file
	}
	l.Root.Type = shapeUnknown
	return l.Ticket(l.Contact)
}

func rootTicket(root hashtree.Link, contact wire.Contact, swarm wire.Topic, servers ...string) string {
	target := append([]byte{systemHashtree}, root.Hash[:]...)
	if root.Encrypted {
		target = append(target, root.Key[:]...)
	}
	shape := []byte{byte(root.Type), 0}
	if root.Meta.Executable() {
		shape[1] |= flagExecutable
	}
	return ticket(target, binary.AppendUvarint(shape, root.Size), root.Name, contact, swarm, servers...)
}

// FeedTicket is Ticket for a feed or a drive.
func FeedTicket(f Feed, contact wire.Contact) string {
	return ticket(append([]byte{systemHypercore}, f.Key[:]...), binary.AppendUvarint([]byte{byte(f.Kind), 0}, f.Length), f.Name, contact, wire.Topic{})
}

// placeTicket puts what of a long place does not fit its field after the ticket, as a path.
func placeTicket(p Place, contact wire.Contact) string {
	text, path := p.String(), ""
	if len(text) >= bech.MaxField {
		cut := strings.LastIndexByte(text[:bech.MaxField-1], '/') + 1
		if text, path = text[:cut], text[cut:]; path != "" {
			path = "/" + path
		}
	}
	return ticket(append([]byte{systemHPPR}, text...), []byte{0, 0, 0}, "", contact, wire.Topic{}) + path
}

func ticket(target, shape []byte, name string, contact wire.Contact, swarm wire.Topic, servers ...string) string {
	payload := bech.AppendField(bech.AppendField(nil, fieldLink, target), fieldShape, shape)
	if name != "" {
		name = strings.ToValidUTF8(name[:min(len(name), bech.MaxField)], "_")
		payload = bech.AppendField(payload, fieldName, []byte(name))
	}
	if contact.ID != (wire.NodeID{}) {
		payload = bech.AppendField(payload, fieldNode, contact.ID[:])
	}
	for _, text := range contact.Addrs[:min(len(contact.Addrs), maxAddrs)] {
		if addr, err := ma.NewMultiaddr(text); err == nil && len(addr.Bytes()) <= maxAddrSize {
			payload = bech.AppendField(payload, fieldAddr, addr.Bytes())
		}
	}
	for _, url := range contact.Relays[:min(len(contact.Relays), maxRelays)] {
		if len(url) <= bech.MaxField && len(payload)+2+len(url)+keysSize <= maxPayload {
			payload = bech.AppendField(payload, fieldRelay, []byte(url))
		}
	}
	if contact.Nostr != (nostr.PublicKey{}) {
		payload = bech.AppendField(payload, fieldNostr, contact.Nostr[:])
	}
	if swarm != (wire.Topic{}) {
		payload = bech.AppendField(payload, fieldSwarm, swarm[:])
	}
	for _, url := range servers[:min(len(servers), maxServers)] {
		if len(url) <= bech.MaxField && len(payload)+2+len(url) <= maxPayload {
			payload = bech.AppendField(payload, fieldServer, []byte(url))
		}
	}
	return bech.Encode(bech.Modified, ticketPrefix, payload)
}

func ticketFields(word string) (bech.Fields, error) {
	payload, err := bech.Decode(bech.Modified, ticketPrefix, word)
	if err != nil {
		return nil, err
	}
	return bech.ParseFields(payload)
}

func parseTicket(word string) (Link, error) {
	fields, err := ticketFields(word)
	if err != nil {
		return Link{}, err
	}
	l, err := parseTarget(fields)
	if err != nil {
		return Link{}, err
	}
	if topic, _ := fields.First(fieldSwarm); len(topic) == len(l.Swarm) && l.System == Hashtree {
		l.Swarm = wire.Topic(topic)
	}
	for _, url := range fields[fieldServer][:min(len(fields[fieldServer]), maxServers)] {
		l.Blossom = append(l.Blossom, string(url))
	}
	l.Contact = ticketContact(fields)
	return l, nil
}

func ticketContact(fields bech.Fields) (c wire.Contact) {
	if id, _ := fields.First(fieldNode); len(id) == len(wire.NodeID{}) {
		c.ID = wire.NodeID(id)
	}
	if key, _ := fields.First(fieldNostr); len(key) == len(nostr.PublicKey{}) {
		c.Nostr = nostr.PublicKey(key)
	}
	for _, raw := range fields[fieldAddr][:min(len(fields[fieldAddr]), maxAddrs)] {
		if addr, err := ma.NewMultiaddrBytes(raw); err == nil { // others are for a later version
			c.Addrs = append(c.Addrs, addr.String())
		}
	}
	for _, url := range fields[fieldRelay][:min(len(fields[fieldRelay]), maxRelays)] {
		c.Relays = append(c.Relays, string(url))
	}
	return c
}

func parseTarget(fields bech.Fields) (Link, error) {
	target, _ := fields.First(fieldLink)
	if len(target) > 0 && target[0] == systemArbor {
		return forumOf(target[1:], fields)
	}
	if len(target) > 0 && target[0] == systemHPPR {
		place, err := ParsePlace(string(target[1:]))
		if err != nil || place.Prefix.Parts().Group == "" {
			return Link{}, errors.New("it holds no link")
		}
		return Link{System: HPPR, IsTicket: true, Place: place}, nil
	} else if len(target) > 0 && target[0] != systemHashtree && target[0] != systemHypercore {
		return Link{}, errors.New("it is for a system that this version lacks, so upgrade peer")
	}
	if len(target) != plainTarget && (len(target) != keyedTarget || target[0] != systemHashtree) {
		return Link{}, errors.New("it holds no link")
	}
	shape, _ := fields.First(fieldShape)
	name, _ := fields.First(fieldName)
	size, n := binary.Uvarint(shape[min(len(shape), 2):])
	switch {
	case n > 0 && target[0] == systemHypercore && FeedKind(shape[0]) <= DriveFile:
		return Link{System: Hypercore, IsTicket: true, Feed: Feed{hypercore.Key(target[1:]), FeedKind(shape[0]), string(name), size}}, nil
	case n <= 0 || hashtree.Type(shape[0]) > hashtree.Dir && (shape[0] != shapeUnknown || target[0] != systemHashtree):
		return Link{}, errors.New("it does not say what the content is")
	}
	root := hashtree.Link{Type: hashtree.Type(shape[0]), Size: size, Name: string(name)}
	copy(root.Hash[:], target[1:])
	if root.Encrypted = copy(root.Key[:], target[plainTarget:]) > 0; shape[1]&flagExecutable != 0 {
		root.Meta = hashtree.ExecMeta
	}
	if shape[0] == shapeUnknown {
		root.Type = hashtree.Blob
		return Link{System: Hashtree, Root: root}, nil
	}
	return Link{System: Hashtree, IsTicket: true, Root: root}, nil
}
