package hashtree

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/peer/peer/internal/wire/nostr"
)

// Signalling uses ephemeral Nostr events of one kind. A peer announces itself
// with a hello, signed by its own key. Offers, answers and ICE candidates go in
// an envelope, signed by a throw-away key and encrypted to the recipient.
const (
	signalKind  = 25050
	helloLabel  = "hello"
	maxAge      = 60 * time.Second  // of an event that is still acted on
	lifetime    = 300 * time.Second // written in the expiration tag
	maxSession  = 64                // bytes
	extensionV1 = "peer/1"

	// MaxCandidates is the most ICE candidates that one peer may send.
	MaxCandidates = 64
)

// Endpoint is one run of one peer.
type Endpoint struct {
	Key     nostr.PublicKey
	Session string // random at each start; stock peers call it the uuid
}

// String returns the full peer id, "<key>:<session>".
func (e Endpoint) String() string { return e.Key.String() + ":" + e.Session }

// SignalType is what a Signal carries.
type SignalType string

// The types of signal.
const (
	Hello      SignalType = "hello"
	Offer      SignalType = "offer"
	Answer     SignalType = "answer"
	Candidates SignalType = "candidates"
)

// Signal is one signalling message.
type Signal struct {
	Type SignalType

	// From is signed in a Hello. In every other signal it is a bare claim, so grant nothing on it.
	From       Endpoint
	SDP        string   // Offer and Answer
	Candidates []string // Candidates

	Knock  bool // a Hello that names the recipient
	FullID bool // the sender names itself by its full id, and needs the same in replies
	Native bool // the sender is one of our nodes, and can prove its id once connected
}

// HelloFilter selects everyone's hellos.
func HelloFilter(now time.Time) nostr.Filter { return filter("l", helloLabel, now) }

// OwnFilter selects the envelopes and knocks for one peer.
func OwnFilter(self nostr.PublicKey, now time.Time) nostr.Filter {
	return filter("p", self.String(), now)
}

func filter(tag, value string, now time.Time) nostr.Filter {
	return nostr.Filter{Kinds: []int{signalKind}, Tags: map[string][]string{tag: {value}}, Since: now.Add(-maxAge).Unix()}
}

// Fresh reports whether a signal that was made at a time, by its sender's clock, is still acted on.
func Fresh(made, now time.Time) bool { return made.Unix() >= now.Add(-maxAge).Unix() }

func signalEvent(now time.Time, content string, tags ...nostr.Tag) nostr.Event {
	expiration := nostr.Tag{"expiration", strconv.FormatInt(now.Add(lifetime).Unix(), 10)}
	return nostr.Event{Kind: signalKind, CreatedAt: now.Unix(), Tags: append(tags, expiration), Content: content}
}

// HelloEvent announces a session. Unless to is zero it is a knock, which also
// reaches that peer when it is not listening to hellos. Stock peers see a plain hello.
func HelloEvent(key nostr.SecretKey, session string, to nostr.PublicKey, now time.Time) (nostr.Event, error) {
	tags := []nostr.Tag{{"l", helloLabel}, {"peerId", session}}
	if to != (nostr.PublicKey{}) {
		tags = append(tags, nostr.Tag{"p", to.String()})
	}
	return key.Sign(signalEvent(now, "", tags...))
}

// seal is an envelope's plaintext.
type seal struct {
	Pubkey  nostr.PublicKey `json:"pubkey"`
	Kind    int             `json:"kind"`
	Content string          `json:"content"`
	Tags    []nostr.Tag     `json:"tags"`
}

// message is a seal's content. The flat fields are written; the Rust daemon's nested ones are also read.
type message struct {
	Type       SignalType  `json:"type"`
	SDP        string      `json:"sdp,omitempty"`
	Candidates []candidate `json:"candidates,omitempty"`
	Target     string      `json:"targetPeerId"`
	PeerID     string      `json:"peerId"`
	Extensions []string    `json:"extensions,omitempty"`

	Candidate json.RawMessage `json:"candidate,omitempty"` // a string, or nested
	Recipient string          `json:"recipient,omitempty"`
	Offer     description     `json:"offer,omitzero"`
	Answer    description     `json:"answer,omitzero"`
}

type candidate struct {
	Candidate string `json:"candidate"`
	Mid       string `json:"sdpMid"`
}

type description struct {
	SDP string `json:"sdp"`
}

// Envelope wraps s for one recipient.
func (s Signal) Envelope(to Endpoint, now time.Time, random io.Reader) (nostr.Event, error) {
	m := message{Type: s.Type, SDP: s.SDP, Target: to.String(), PeerID: s.From.Session}
	if s.FullID {
		m.PeerID = s.From.String()
	}
	if s.Native {
		m.Extensions = []string{extensionV1}
	}
	for _, c := range s.Candidates {
		m.Candidates = append(m.Candidates, candidate{c, "0"})
	}
	content, err := json.Marshal(m)
	if err != nil {
		return nostr.Event{}, err
	}
	plain, err := json.Marshal(seal{s.From.Key, signalKind, string(content), []nostr.Tag{}})
	if err != nil {
		return nostr.Event{}, err
	}
	throwaway, err := nostr.NewSecretKey(random)
	if err != nil {
		return nostr.Event{}, err
	}
	payload, err := throwaway.Encrypt(to.Key, plain, random)
	if err != nil {
		return nostr.Event{}, err
	}
	return throwaway.Sign(signalEvent(now, payload, nostr.Tag{"p", to.Key.String()}))
}

// OpenSignal verifies an event and returns the signal in it, if it is fresh and
// is a hello or is addressed to this key and session.
func OpenSignal(e nostr.Event, key nostr.SecretKey, session string, now time.Time) (Signal, error) {
	if e.Kind != signalKind || !Fresh(time.Unix(e.CreatedAt, 0), now) || e.Expired(now) {
		return Signal{}, errors.New("not a current signalling event")
	}
	to := e.Tag("p")
	if to != "" && to != key.Public().String() {
		return Signal{}, errors.New("the signal is for another peer")
	}
	if err := e.Verify(); err != nil {
		return Signal{}, err
	}
	s := Signal{Type: Hello, From: Endpoint{e.Pubkey, e.Tag("peerId")}, Knock: to != ""}
	if e.Tag("l") != helloLabel {
		var err error
		if s, err = openEnvelope(e, key, session); err != nil {
			return Signal{}, fmt.Errorf("signalling envelope: %w", err)
		}
	}
	unprintable := func(r rune) bool { return r <= ' ' || r > '~' || r == ':' }
	if id := s.From.Session; id == "" || len(id) > maxSession || strings.ContainsFunc(id, unprintable) {
		return Signal{}, errors.New("the signal has no usable peer id")
	}
	return s, nil
}

func openEnvelope(e nostr.Event, key nostr.SecretKey, session string) (Signal, error) {
	plain, err := key.Decrypt(e.Pubkey, e.Content)
	if err != nil {
		return Signal{}, err
	}
	return parseSeal(plain, Endpoint{key.Public(), session})
}

func parseSeal(plain []byte, self Endpoint) (Signal, error) {
	var (
		outer seal
		m     message
	)
	if err := json.Unmarshal(plain, &outer); err != nil {
		return Signal{}, err
	}
	if err := json.Unmarshal([]byte(outer.Content), &m); err != nil {
		return Signal{}, err
	}
	if cmp.Or(m.Target, m.Recipient) != self.String() {
		return Signal{}, errors.New("it is for another session")
	}
	s := Signal{Type: m.Type, From: Endpoint{Key: outer.Pubkey}, Native: slices.Contains(m.Extensions, extensionV1)}
	s.From.Session, s.FullID = strings.CutPrefix(m.PeerID, outer.Pubkey.String()+":")
	switch m.Type {
	case Offer, Answer:
		s.SDP = cmp.Or(m.SDP, m.Offer.SDP, m.Answer.SDP)
		return s, nil
	case "candidate":
		var one candidate
		if json.Unmarshal(m.Candidate, &one.Candidate) != nil && json.Unmarshal(m.Candidate, &one) != nil {
			return Signal{}, errors.New("its candidate is malformed")
		}
		s.Type, m.Candidates = Candidates, []candidate{one}
	case Candidates:
	default:
		return Signal{}, errors.New("its type is unknown")
	}
	for _, c := range m.Candidates[:min(len(m.Candidates), MaxCandidates)] {
		// node-datachannel sends the whole SDP line.
		s.Candidates = append(s.Candidates, strings.TrimPrefix(c.Candidate, "a="))
	}
	return s, nil
}
