package directory

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

// State is what a directory holds under a key. A key that is absent counts as having the zero state.
type State struct {
	Nonce  uint64 // of the update that set it
	Owners Owners // if there are none, anyone may claim the key
	Value  []byte
}

// Encode returns the state as BCS, which is its leaf in the tree.
func (s State) Encode() []byte {
	b := make([]byte, 0, 16+33*len(s.Owners)+len(s.Value))
	return appendBytes(appendOwners(appendNumber(b, s.Nonce), s.Owners), s.Value)
}

// Equal reports whether two states are the same.
func (s State) Equal(other State) bool {
	return s.Nonce == other.Nonce && slices.Equal(s.Owners, other.Owners) && bytes.Equal(s.Value, other.Value)
}

// ParseState decodes a leaf.
func ParseState(b []byte) (State, error) {
	r := reader{rest: b}
	s := State{r.number(), r.owners(), r.bytes()}
	return s, r.finish("a key's state")
}

// Update replaces the state of a key.
type Update struct {
	Key string
	State
	Signer    PublicKey
	Signature Signature
}

// Update returns the signed update that gives a key a state.
func (s *Signer) Update(key string, state State) Update {
	state.Owners = NewOwners(state.Owners...)
	u := Update{Key: key, State: state, Signer: s.Key()}
	u.Signature = s.sign(u.signed())
	return u
}

func (u Update) signed() []byte {
	b := make([]byte, 0, 128+len(u.Key)+33*len(u.Owners)+len(u.Value))
	return appendBytes(appendOwners(appendBytes(appendNumber(appendBytes(b, u.Key), u.Nonce), u.Signer[:]), u.Owners), u.Value)
}

// Encode returns the update as BCS.
func (u Update) Encode() []byte { return appendBytes(u.signed(), u.Signature[:]) }

// ParseUpdate decodes BCS. It does not verify the signature.
func ParseUpdate(b []byte) (Update, error) { return parseUpdate(reader{rest: b}) }

// ParseStoredUpdate is ParseUpdate for an update that was decoded before, whose keys need no second check.
func ParseStoredUpdate(b []byte) (Update, error) { return parseUpdate(reader{rest: b, trusted: true}) }

func parseUpdate(r reader) (u Update, _ error) {
	u.Key, u.Nonce, u.Signer, u.Owners, u.Value = r.text(), r.number(), r.key(), r.owners(), r.bytes()
	r.exactly(u.Signature[:])
	return u, r.finish("an update")
}

// The errors of Verify and Follows go on the wire, and are worded as other servers word them.

// Verify checks the signature.
func (u Update) Verify() error {
	if !u.Signer.verify(u.signed(), u.Signature) {
		return errors.New("invalid update signature")
	}
	return nil
}

// Follows checks that the update's nonce and signer let it replace a state.
func (u Update) Follows(current State) error {
	switch {
	case u.Nonce <= current.Nonce:
		return fmt.Errorf("nonce %d "+nonceTooLow+" %d", u.Nonce, current.Nonce)
	case len(current.Owners) == 0 && !slices.Contains(u.Owners, u.Signer):
		return errors.New("first update must include signer in owners list")
	case len(current.Owners) > 0 && !slices.Contains(current.Owners, u.Signer):
		return errors.New("signer is not an owner of this key")
	}
	return nil
}

const nonceTooLow = "must be greater than current nonce"

// Overtaken reports whether a server's reason for a rejection is that another update came first.
func Overtaken(reason string) bool { return strings.Contains(reason, nonceTooLow) }

// CheckKey reports a key that cannot be sent to any server.
func CheckKey(key string) error {
	if !utf8.ValidString(key) {
		return errors.New("the key is not UTF-8")
	}
	return nil
}

// CheckLimits reports an update that is more than our server accepts.
func (u Update) CheckLimits() error {
	switch {
	case len(u.Key) > MaxKeySize:
		return fmt.Errorf("the key has %d bytes, and the limit is %d", len(u.Key), MaxKeySize)
	case len(u.Value) > MaxValueSize:
		return fmt.Errorf("the value has %d bytes, and the limit is %d", len(u.Value), MaxValueSize)
	case len(u.Owners) > MaxOwners:
		return fmt.Errorf("there are %d owners, and the limit is %d", len(u.Owners), MaxOwners)
	}
	return CheckKey(u.Key)
}
