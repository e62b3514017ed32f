package directory

import (
	"bytes"
	"encoding/json"
	"errors"
	"maps"
	"slices"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/merkle/directory"
)

// Each function here returns the JSON shape of a value, through which it is both written and read.

func anchorShape(a *directory.Anchor) any {
	return object{"directory_id": &a.ID, "last_header_height": &a.Height, "last_header_hash": &a.Hash, "signature": &a.Signature}
}

func puzzleShape(p *directory.Puzzle) any {
	return object{"algo": object{"EquiX": object{"effort": &p.Effort}}, "seed": &p.Seed, "use_before": &p.UseBefore}
}

func solutionShape(s *directory.Solution) any {
	return object{"seed": &s.Seed, "nonce": &s.Nonce, "solution": (*numbers)(&s.EquiX)}
}

func updateShape(u *directory.Update) any {
	return object{
		"key": &u.Key, "nonce": &u.Nonce, "signer_pk": &u.Signer, "owners": (*owners)(&u.Owners),
		"value": (*directory.Bytes)(&u.Value), "signature": &u.Signature,
	}
}

func chunkShape(c *directory.Chunk) any {
	header := object{"prev": &c.Header.Prev, "smt_root": &c.Header.Root, "time_unix": &c.Header.Time}
	return object{"header": header, "updates": (*byKey)(c)}
}

func itemShape(i *Item) any {
	return object{"value": (*leaf)(&i.Leaf), "proof_height": &i.Height, "proof_merkle_branch": (*directory.Bytes)(&i.Proof)}
}

func historyShape(h *History) any {
	change := func(c *Change) any { return object{"height": &c.Height, "update": updateShape(&c.Update)} }
	return object{"changes": list[Change]{&h.Changes, change}, "next": &h.Next}
}

// headers come by the million, so they go by their tags, which is faster. A missing member breaks their chain.
type headers []directory.Header

func (h headers) MarshalJSON() ([]byte, error) {
	return json.Marshal(append([]directory.Header{}, h...))
}

func (h *headers) UnmarshalJSON(b []byte) error {
	if bytes.Count(b, []byte{','}) > 4*MaxHeaders {
		return errors.New("there are too many headers")
	}
	return json.Unmarshal(b, (*[]directory.Header)(h))
}

// leaf is null for a key that is absent.
type leaf []byte

func (*leaf) mayBeAbsent() {}

func (l *leaf) MarshalJSON() ([]byte, error) {
	if len(*l) == 0 {
		return json.Marshal(nil)
	}
	return json.Marshal(directory.Bytes(*l))
}

func (l *leaf) UnmarshalJSON(b []byte) error { return json.Unmarshal(b, (*directory.Bytes)(l)) }

// numbers are bytes as an array. A string is read as its own characters, as a stock server does.
type numbers []byte

func (n *numbers) MarshalJSON() ([]byte, error) {
	return list[byte]{(*[]byte)(n), itself[byte]}.MarshalJSON()
}

func (n *numbers) UnmarshalJSON(b []byte) error {
	if text := ""; json.Unmarshal(b, &text) == nil {
		*n = numbers(text)
		return nil
	}
	return list[byte]{(*[]byte)(n), itself[byte]}.UnmarshalJSON(b)
}

// owners may come in any order, and with repeats.
type owners []directory.PublicKey

func (o *owners) list() list[directory.PublicKey] {
	return list[directory.PublicKey]{(*[]directory.PublicKey)(o), itself[directory.PublicKey]}
}

func (o *owners) MarshalJSON() ([]byte, error) { return o.list().MarshalJSON() }

func (o *owners) UnmarshalJSON(b []byte) error {
	err := o.list().UnmarshalJSON(b)
	*o = owners(directory.NewOwners(*o...))
	return err
}

// byKey is a chunk's updates, in an array for each key.
type byKey directory.Chunk

func (c *byKey) MarshalJSON() ([]byte, error) {
	o := object{}
	for key, updates := range directory.Chunk(*c).ByKey() {
		o[key] = list[directory.Update]{&updates, updateShape}
	}
	return json.Marshal(o)
}

func (c *byKey) UnmarshalJSON(b []byte) error {
	var members map[string]json.RawMessage
	if err := json.Unmarshal(b, &members); err != nil {
		return err
	}
	for _, key := range slices.Sorted(maps.Keys(members)) {
		before := len(c.Updates)
		if err := decode(members[key], list[directory.Update]{&c.Updates, updateShape}); err != nil {
			return err
		}
		if slices.ContainsFunc(c.Updates[before:], func(u directory.Update) bool { return u.Key != key }) {
			return errors.New("an update is listed under another key")
		}
	}
	return nil
}

// encodeUpdate returns an update as JSON.
func encodeUpdate(u directory.Update) []byte { return encode(updateShape(&u)) }

// ParseUpdate decodes an update's JSON. It does not verify the signature.
func ParseUpdate(b []byte) (u directory.Update, _ error) {
	if err := decode(b, updateShape(&u)); err != nil {
		return u, fault.Refused.Errorf("an update is malformed: %s", shown(err.Error()))
	}
	return u, nil
}

// SizeOf returns no less than an update adds to an answer that lists it.
func SizeOf(u directory.Update) int {
	const framing = 48
	return len(encodeUpdate(u)) + len(encode(u.Key)) + framing
}
