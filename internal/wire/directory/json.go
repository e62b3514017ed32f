package directory

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
)

// object is the members of a JSON object, as pointers to where their values are kept.
// Unlike a struct, it is read with exact names, and each member must be there.
type object map[string]any

// optional is the shape of a member that may be null or missing.
type optional interface{ mayBeAbsent() }

func (o object) UnmarshalJSON(b []byte) error {
	var members map[string]json.RawMessage
	if err := json.Unmarshal(b, &members); err != nil {
		return err
	}
	bad, cause := "", error(nil)
	for name, to := range o { // the least name is reported, whatever the order
		raw := members[name]
		if _, ok := to.(optional); ok && absent(raw) {
			continue
		}
		if err := decode(raw, to); err != nil && (cause == nil || name < bad) {
			bad, cause = name, err
		}
	}
	if cause != nil {
		return fmt.Errorf("%s: %w", bad, cause)
	}
	return nil
}

func absent(raw json.RawMessage) bool { return raw == nil || bytes.Equal(raw, []byte("null")) }

// decode reads a value, already known to be JSON, that may not be null.
func decode(raw json.RawMessage, to any) error {
	if absent(raw) {
		return errors.New("it is missing")
	}
	if u, ok := to.(json.Unmarshaler); ok {
		return u.UnmarshalJSON(raw)
	}
	return json.Unmarshal(raw, to)
}

// encode writes a value of this package's own making.
func encode(v any) json.RawMessage {
	b, err := json.Marshal(v)
	if err != nil {
		panic(err) // none of these types has a value that cannot be written
	}
	return b
}

// list is an array that is never null and has no null in it. Reading stops at the first bad
// element, so a long array of small ones cannot claim much more memory than its text has.
type list[T any] struct {
	items *[]T
	shape func(*T) any
}

func (l list[T]) MarshalJSON() ([]byte, error) {
	shapes := make([]any, len(*l.items))
	for i := range shapes {
		shapes[i] = l.shape(&(*l.items)[i])
	}
	return json.Marshal(shapes)
}

func (l list[T]) UnmarshalJSON(b []byte) error {
	d := json.NewDecoder(bytes.NewReader(b))
	if open, _ := d.Token(); open != json.Delim('[') {
		return errors.New("it is not an array")
	}
	for d.More() {
		var (
			raw  json.RawMessage
			item T
		)
		if err := errors.Join(d.Decode(&raw), decode(raw, l.shape(&item))); err != nil {
			return err
		}
		*l.items = append(*l.items, item)
	}
	return nil
}

func itself[T any](v *T) any { return v }
