package nostr

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/btcsuite/btcd/btcec/v2/schnorr"
)

// EventID is the SHA-256 of an event's canonical form.
type EventID [32]byte

// MarshalText implements encoding.TextMarshaler.
func (id EventID) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, id[:]), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (id *EventID) UnmarshalText(text []byte) error { return decodeHex(id[:], text) }

// Signature is a BIP-340 signature of an EventID.
type Signature [64]byte

// MarshalText implements encoding.TextMarshaler.
func (s Signature) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, s[:]), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Signature) UnmarshalText(text []byte) error { return decodeHex(s[:], text) }

// Tag is a name followed by values.
type Tag []string

// Event is a signed message. One that came from a peer means nothing until Verify accepts it.
type Event struct {
	ID        EventID   `json:"id"`
	Pubkey    PublicKey `json:"pubkey"`
	CreatedAt int64     `json:"created_at"`
	Kind      int       `json:"kind"`
	Tags      []Tag     `json:"tags"`
	Content   string    `json:"content"`
	Sig       Signature `json:"sig"`
}

// Tag returns the first value of the first tag with this name, or "".
func (e Event) Tag(name string) string {
	for _, t := range e.Tags {
		if len(t) >= 2 && t[0] == name {
			return t[1]
		}
	}
	return ""
}

// Ephemeral reports whether relays pass e on without keeping it.
func (e Event) Ephemeral() bool { return e.Kind >= 20000 && e.Kind < 30000 }

// Expired reports whether e has an expiration tag (NIP-40) in the past.
func (e Event) Expired(now time.Time) bool {
	at, err := strconv.ParseInt(e.Tag("expiration"), 10, 64)
	return err == nil && at < now.Unix()
}

// Sign returns e with its Pubkey, ID and Sig set.
func (k SecretKey) Sign(e Event) (Event, error) {
	if e.Tags == nil {
		e.Tags = []Tag{}
	}
	e.Pubkey = k.public
	e.ID = e.hash()
	sig, err := schnorr.Sign(k.private, e.ID[:])
	if err != nil {
		return Event{}, fmt.Errorf("sign an event: %w", err)
	}
	e.Sig = Signature(sig.Serialize())
	return e, nil
}

// Verify checks e's id and signature.
func (e Event) Verify() error {
	if e.ID != e.hash() {
		return errors.New("the event's id is not its hash")
	}
	key, badKey := schnorr.ParsePubKey(e.Pubkey[:])
	sig, badSig := schnorr.ParseSignature(e.Sig[:])
	if badKey != nil || badSig != nil || !sig.Verify(e.ID[:], key) {
		return errors.New("the event's signature is wrong")
	}
	return nil
}

func (e Event) hash() EventID {
	b := fmt.Appendf(nil, `[0,"%s",%d,%d,[`, e.Pubkey, e.CreatedAt, e.Kind)
	for i, tag := range e.Tags {
		b = append(comma(b, i), '[')
		for j, value := range tag {
			b = appendString(comma(b, j), value)
		}
		b = append(b, ']')
	}
	b = appendString(append(b, "],"...), e.Content)
	return sha256.Sum256(append(b, ']'))
}

func comma(b []byte, i int) []byte {
	if i == 0 {
		return b
	}
	return append(b, ',')
}

var escapes = [...]byte{'\b': 'b', '\t': 't', '\n': 'n', '\f': 'f', '\r': 'r', '"': '"', '\\': '\\'}

// appendString quotes as JavaScript's JSON.stringify does. encoding/json escapes
// more characters than that, which would give other ids.
func appendString(b []byte, s string) []byte {
	b = append(b, '"')
	for _, c := range []byte(s) {
		switch {
		case int(c) < len(escapes) && escapes[c] != 0:
			b = append(b, '\\', escapes[c])
		case c < ' ':
			b = fmt.Appendf(b, `\u%04x`, c)
		default:
			b = append(b, c)
		}
	}
	return append(b, '"')
}
