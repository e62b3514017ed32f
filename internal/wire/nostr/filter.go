package nostr

import (
	"encoding/json"
	"slices"
)

// Filter selects events. An event must pass every field that is set, and passes
// a list by matching one item.
type Filter struct {
	IDs     []EventID   `json:"ids,omitzero"`
	Authors []PublicKey `json:"authors,omitzero"`
	Kinds   []int       `json:"kinds,omitzero"`
	Since   int64       `json:"since,omitzero"`
	Until   int64       `json:"until,omitzero"`
	Limit   *int        `json:"limit,omitzero"` // of the stored events, the newest first; it does not select

	Tags map[string][]string `json:"-"` // by one-letter name; "#l" and the like in JSON
}

// Matches reports whether f selects e.
func (f Filter) Matches(e Event) bool {
	if !passes(f.IDs, e.ID) || !passes(f.Authors, e.Pubkey) || !passes(f.Kinds, e.Kind) ||
		e.CreatedAt < f.Since || f.Until != 0 && e.CreatedAt > f.Until {
		return false
	}
	for name, values := range f.Tags {
		matches := func(t Tag) bool { return len(t) >= 2 && t[0] == name && slices.Contains(values, t[1]) }
		if !slices.ContainsFunc(e.Tags, matches) {
			return false
		}
	}
	return true
}

func passes[T comparable](list []T, v T) bool { return list == nil || slices.Contains(list, v) }

// fixedFields is Filter without its JSON methods.
type fixedFields Filter

// MarshalJSON implements json.Marshaler.
func (f Filter) MarshalJSON() ([]byte, error) {
	var fields map[string]json.RawMessage
	fixed, err := json.Marshal(fixedFields(f))
	if err == nil {
		err = json.Unmarshal(fixed, &fields)
	}
	for name, values := range f.Tags {
		if err == nil {
			fields["#"+name], err = json.Marshal(values)
		}
	}
	if err != nil {
		return nil, err
	}
	return json.Marshal(fields)
}

// UnmarshalJSON implements json.Unmarshaler.
func (f *Filter) UnmarshalJSON(data []byte) error {
	var fields map[string]json.RawMessage
	if err := json.Unmarshal(data, &fields); err != nil {
		return err
	}
	for key, raw := range fields {
		if len(key) != 2 || key[0] != '#' {
			continue
		}
		var values []string
		if err := json.Unmarshal(raw, &values); err != nil {
			return err
		}
		if f.Tags == nil {
			f.Tags = map[string][]string{}
		}
		f.Tags[key[1:]] = values
	}
	return json.Unmarshal(data, (*fixedFields)(f))
}
