// Package exchange is the wire format of peer exchange: how our nodes tell each other
// where they are, which swarms they are in, and who else is. The schema is in wire/internal/pb.
package exchange

import (
	"errors"
	"fmt"
	"slices"

	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/internal/pb"
	"github.com/peer/peer/internal/wire/nostr"
)

// Protocol names the channel.
const Protocol = "swarm"

// Limits on one message. Of a contact, what is past them is left out.
const (
	MaxTopics  = 256
	MaxMembers = 12

	maxSize   = 64 << 10
	maxAddrs  = 12
	maxRelays = 6
	maxText   = 200
)

// Message is one of the types here.
type Message interface{ Encode() []byte }

// Hello says where the sender is.
type Hello struct {
	Contact wire.Contact
	Hub     *Hub // nil unless it is one
}

// Hub is what a hub offers beside the DHT and its circuit relay. A port of 0 is a service that it lacks.
type Hub struct {
	RelayPort, TURNPort uint16
	TURNPassword        string
}

type (
	// Join says that the sender is in some swarms, and may be named to others as such.
	Join []wire.Topic
	// Leave takes back a Join and an Ask.
	Leave []wire.Topic
	// Ask asks for Members, now and as more turn up.
	Ask []wire.Topic
)

// Members names some nodes of a swarm. It is hearsay.
type Members struct {
	Topic    wire.Topic
	Contacts []wire.Contact
}

const (
	typeHello = iota
	typeJoin
	typeLeave
	typeAsk
	typeMembers
)

// Trim returns as much of c as a message carries.
func Trim(c wire.Contact) wire.Contact {
	first := func(n int, all []string) (kept []string) {
		for _, text := range all {
			if len(kept) < n && len(text) <= maxText && !slices.Contains(kept, text) {
				kept = append(kept, text)
			}
		}
		return kept
	}
	c.Addrs, c.Relays = first(maxAddrs, c.Addrs), first(maxRelays, c.Relays)
	return c
}

func encodeContact(c wire.Contact) *pb.Contact {
	c = Trim(c)
	return &pb.Contact{Id: c.ID[:], Addrs: c.Addrs, Relays: c.Relays, Nostr: c.Nostr[:]}
}

func decodeContact(m *pb.Contact) (wire.Contact, error) {
	if len(m.GetId()) != len(wire.NodeID{}) || len(m.GetNostr()) != len(nostr.PublicKey{}) {
		return wire.Contact{}, errors.New("a key has the wrong length")
	}
	return Trim(wire.Contact{ID: wire.NodeID(m.GetId()), Addrs: m.GetAddrs(), Relays: m.GetRelays(), Nostr: nostr.PublicKey(m.GetNostr())}), nil
}

// Encode implements Message.
func (m Hello) Encode() []byte {
	body := &pb.Hello{Contact: encodeContact(m.Contact)}
	if h := m.Hub; h != nil {
		body.Hub, body.RelayPort, body.TurnPort, body.TurnPassword = new(true), new(uint32(h.RelayPort)), new(uint32(h.TURNPort)), &h.TURNPassword
	}
	return pb.Append([]byte{typeHello}, body)
}

func encodeTopics(kind byte, topics []wire.Topic) []byte {
	body := new(pb.Topics)
	for _, t := range topics {
		body.Topics = append(body.Topics, t[:]...)
	}
	return pb.Append([]byte{kind}, body)
}

// Encode implements Message.
func (m Join) Encode() []byte { return encodeTopics(typeJoin, m) }

// Encode implements Message.
func (m Leave) Encode() []byte { return encodeTopics(typeLeave, m) }

// Encode implements Message.
func (m Ask) Encode() []byte { return encodeTopics(typeAsk, m) }

// Encode implements Message.
func (m Members) Encode() []byte {
	body := &pb.Members{Topic: m.Topic[:]}
	for _, c := range m.Contacts {
		body.Contacts = append(body.Contacts, pb.Append(nil, encodeContact(c)))
	}
	return pb.Append([]byte{typeMembers}, body)
}

// Decode reads a message. One of a later version's types is nil.
func Decode(data []byte) (m Message, err error) {
	if len(data) == 0 || len(data) > maxSize {
		return nil, fmt.Errorf("it sent a message of %d bytes about swarms", len(data))
	}
	var topics []wire.Topic
	switch kind, body := data[0], data[1:]; kind {
	case typeHello:
		m, err = decodeHello(body)
	case typeJoin, typeLeave, typeAsk:
		topics, err = decodeTopics(body)
		m = [...]Message{typeJoin: Join(topics), typeLeave: Leave(topics), typeAsk: Ask(topics)}[kind]
	case typeMembers:
		m, err = decodeMembers(body)
	}
	if err != nil {
		return nil, fmt.Errorf("it sent a bad message of type %d about swarms: %w", data[0], err)
	}
	return m, nil
}

func decodeHello(body []byte) (m Hello, err error) {
	var h pb.Hello
	if err := pb.Unmarshal(body, &h); err != nil {
		return m, err
	}
	if h.GetHub() {
		m.Hub = &Hub{uint16(h.GetRelayPort()), uint16(h.GetTurnPort()), h.GetTurnPassword()}
	}
	m.Contact, err = decodeContact(h.GetContact())
	return m, err
}

func decodeTopics(body []byte) (topics []wire.Topic, _ error) {
	const size = len(wire.Topic{})
	var m pb.Topics
	if err := pb.Unmarshal(body, &m); err != nil || len(m.GetTopics())%size != 0 || len(m.GetTopics()) > MaxTopics*size {
		return nil, errors.Join(err, fmt.Errorf("it is not up to %d topics", MaxTopics))
	}
	for t := range slices.Chunk(m.GetTopics(), size) {
		topics = append(topics, wire.Topic(t))
	}
	return topics, nil
}

func decodeMembers(body []byte) (m Members, _ error) {
	var all pb.Members
	if err := pb.Unmarshal(body, &all); err != nil || len(all.GetTopic()) != len(m.Topic) || len(all.GetContacts()) > MaxMembers {
		return m, errors.Join(err, fmt.Errorf("it is not a topic and up to %d nodes", MaxMembers))
	}
	m.Topic = wire.Topic(all.GetTopic())
	for _, encoded := range all.GetContacts() {
		var one pb.Contact
		err := pb.Unmarshal(encoded, &one)
		c, bad := decodeContact(&one)
		if err = errors.Join(err, bad); err != nil {
			return m, err
		}
		m.Contacts = append(m.Contacts, c)
	}
	return m, nil
}
