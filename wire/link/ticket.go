package link

import (
	"encoding/binary"
	"errors"
	"strings"

	ma "github.com/multiformats/go-multiaddr"

	"github.com/peer/peer/internal/bech"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/wire"
	"github.com/peer/peer/wire/nostr"
)

// A ticket is Bech32m with the prefix "peer" over these fields. Readers skip
// types they do not know, so later versions can add hints.
const (
	ticketPrefix = "peer"

	fieldLink  = 0 // system byte, then the system's link; for hashtree: hash, key?
	fieldShape = 1 // hashtree link type, flags, size as a varint
	fieldName  = 2 // UTF-8
	fieldNode  = 3 // node id
	fieldAddr  = 4 // binary multiaddr; repeats
	fieldRelay = 5 // URL of a Nostr relay; repeats
	fieldNostr = 6 // the node's key on the relays

	systemHashtree = 1
	flagExecutable = 1

	// With these limits the longest ticket stays under bech.MaxLength.
	maxAddrs    = 12
	maxAddrSize = 96
	maxRelays   = 6
)

// Ticket returns the ticket for a resolved root that contact holds. It keeps
// the first 12 addresses and 6 relays, and leaves out any that are overlong.
func Ticket(root hashtree.Link, contact wire.Contact) string {
	target := append([]byte{systemHashtree}, root.Hash[:]...)
	if root.Encrypted {
		target = append(target, root.Key[:]...)
	}
	shape := []byte{byte(root.Type), 0}
	if root.Meta.Executable() {
		shape[1] |= flagExecutable
	}
	payload := bech.AppendField(nil, fieldLink, target)
	payload = bech.AppendField(payload, fieldShape, binary.AppendUvarint(shape, root.Size))
	if root.Name != "" {
		name := strings.ToValidUTF8(root.Name[:min(len(root.Name), bech.MaxField)], "_")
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
		if len(url) <= bech.MaxField {
			payload = bech.AppendField(payload, fieldRelay, []byte(url))
		}
	}
	if contact.Nostr != (nostr.PublicKey{}) {
		payload = bech.AppendField(payload, fieldNostr, contact.Nostr[:])
	}
	return bech.Encode(bech.Modified, ticketPrefix, payload)
}

func parseTicket(word string) (Link, error) {
	payload, err := bech.Decode(bech.Modified, ticketPrefix, word)
	if err != nil {
		return Link{}, err
	}
	fields, err := bech.ParseFields(payload)
	if err != nil {
		return Link{}, err
	}
	l := Link{IsTicket: true}
	if l.Root, err = parseRoot(fields); err != nil {
		return Link{}, err
	}
	if id, _ := fields.First(fieldNode); len(id) == len(wire.NodeID{}) {
		l.Contact.ID = wire.NodeID(id)
	}
	if key, _ := fields.First(fieldNostr); len(key) == len(nostr.PublicKey{}) {
		l.Contact.Nostr = nostr.PublicKey(key)
	}
	for _, raw := range fields[fieldAddr][:min(len(fields[fieldAddr]), maxAddrs)] {
		if addr, err := ma.NewMultiaddrBytes(raw); err == nil { // others are for a later version
			l.Contact.Addrs = append(l.Contact.Addrs, addr.String())
		}
	}
	for _, url := range fields[fieldRelay][:min(len(fields[fieldRelay]), maxRelays)] {
		l.Contact.Relays = append(l.Contact.Relays, string(url))
	}
	return l, nil
}

func parseRoot(fields bech.Fields) (root hashtree.Link, err error) {
	target, _ := fields.First(fieldLink)
	if len(target) > 0 && target[0] != systemHashtree {
		return root, errors.New("it is for a system that this version lacks, so upgrade peer")
	}
	const plain, encrypted = 1 + 32, 1 + 32 + 32
	if len(target) != plain && len(target) != encrypted {
		return root, errors.New("it holds no link")
	}
	copy(root.Hash[:], target[1:])
	root.Encrypted = copy(root.Key[:], target[plain:]) > 0

	shape, _ := fields.First(fieldShape)
	n := 0
	if len(shape) > 2 {
		root.Size, n = binary.Uvarint(shape[2:])
	}
	if n <= 0 || hashtree.Type(shape[0]) > hashtree.Dir {
		return root, errors.New("it does not say what the content is")
	}
	root.Type = hashtree.Type(shape[0])
	if shape[1]&flagExecutable != 0 {
		root.Meta = hashtree.ExecMeta
	}
	name, _ := fields.First(fieldName)
	root.Name = string(name)
	return root, nil
}
