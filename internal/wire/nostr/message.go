package nostr

import (
	"encoding/json"
	"errors"
	"fmt"
)

// MaxMessageSize is the longest message that is read, in bytes. It has room for
// an event with the largest NIP-44 payload.
const MaxMessageSize = 128 << 10

// Verb is the first element of a message.
type Verb string

// The verbs, each with the Message fields that follow it.
const (
	VerbEvent  Verb = "EVENT"  // to a relay: Event. From one: Subscription, Event
	VerbReq    Verb = "REQ"    // Subscription, Filters
	VerbClose  Verb = "CLOSE"  // Subscription
	VerbOK     Verb = "OK"     // Event.ID, Accepted, Text
	VerbEOSE   Verb = "EOSE"   // Subscription
	VerbClosed Verb = "CLOSED" // Subscription, Text
	VerbNotice Verb = "NOTICE" // Text
)

// Message is one WebSocket message between a client and a relay.
type Message struct {
	Verb         Verb
	Subscription string
	Event        Event
	Filters      []Filter
	Accepted     bool
	Text         string
}

// elements returns pointers to the fields that m's verb carries, in order.
func (m *Message) elements(withSubscription bool) []any {
	switch m.Verb {
	case VerbEvent:
		if withSubscription {
			return []any{&m.Verb, &m.Subscription, &m.Event}
		}
		return []any{&m.Verb, &m.Event}
	case VerbReq:
		all := []any{&m.Verb, &m.Subscription}
		for i := range m.Filters {
			all = append(all, &m.Filters[i])
		}
		return all
	case VerbClose, VerbEOSE:
		return []any{&m.Verb, &m.Subscription}
	case VerbOK:
		return []any{&m.Verb, &m.Event.ID, &m.Accepted, &m.Text}
	case VerbClosed:
		return []any{&m.Verb, &m.Subscription, &m.Text}
	case VerbNotice:
		return []any{&m.Verb, &m.Text}
	}
	return nil
}

// Encode returns m as a JSON array.
func (m Message) Encode() []byte {
	data, _ := json.Marshal(m.elements(m.Subscription != "")) // every field's type can be marshalled
	return data
}

// maxFilters is the most filters in one subscription.
const maxFilters = 16

// Decode parses a message. It does not verify an event.
func Decode(data []byte) (Message, error) {
	var (
		m   Message
		raw []json.RawMessage
	)
	if len(data) > MaxMessageSize {
		return Message{}, fmt.Errorf("the message is over the limit of %d bytes", MaxMessageSize)
	}
	if json.Unmarshal(data, &raw) != nil || len(raw) < 2 || json.Unmarshal(raw[0], &m.Verb) != nil {
		return Message{}, errors.New("the message is not a JSON array that starts with a verb")
	}
	if m.Verb == VerbReq {
		if len(raw)-2 > maxFilters {
			return Message{}, fmt.Errorf("the subscription has over %d filters", maxFilters)
		}
		m.Filters = make([]Filter, len(raw)-2)
	}
	elements := m.elements(len(raw) > 2)
	if elements == nil || len(raw) < len(elements) {
		return Message{}, errors.New("the message has an unknown verb or too few elements")
	}
	for i, into := range elements {
		if err := json.Unmarshal(raw[i], into); err != nil {
			return Message{}, fmt.Errorf("element %d of %s: %w", i, m.Verb, err)
		}
	}
	return m, nil
}
