package names

import (
	"context"
	"slices"
	"strings"

	"github.com/peer/peer/internal/directory/client"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/directory"
)

// maxHops is how many names may lead one to the next.
const maxHops = 8

// Resolved is where a name: link leads.
type Resolved struct {
	Name link.Name // how the link was read
	Link string    // that is no name: link
}

// verdict is a failure that follows from proved answers, so that asking another server is of no use.
type verdict struct{ error }

func (v verdict) Unwrap() error { return v.error }

// Resolve follows a name: link until it comes to another kind.
func Resolve(ctx context.Context, s *client.Session, text string) (r Resolved, _ error) {
	var keys, paths []string
	for link.IsName(text) {
		name, value, err := read(ctx, s, text)
		if err != nil {
			return r, err
		}
		if len(keys) == 0 {
			r.Name = name
		}
		loop := slices.Contains(keys, name.Key)
		if keys, paths, text = append(keys, name.Key), append(paths, name.Path), value; loop {
			return r, verdict{fault.Refused.Errorf("the names form a loop (%s); an owner must point one at a link", plaintext.Line(strings.Join(keys, " -> ")))}
		} else if len(keys) > maxHops {
			return r, verdict{fault.Refused.Errorf("%q leads through more than %d names; an owner must point it at a link", keys[0], maxHops)}
		}
	}
	for _, path := range slices.Backward(paths) {
		text = link.Below(text, path)
	}
	if err := link.Check(text); err != nil {
		return r, verdict{err}
	}
	r.Link = text
	return r, nil
}

// read picks the reading of a link that has the longest key with a link for its value. Anyone may claim a key, so
// a stranger could take a path out of another's folder that way. The longer must thus be signed by an owner of the shorter.
func read(ctx context.Context, s *client.Session, text string) (name link.Name, value string, _ error) {
	readings, err := link.ParseName(text)
	if err != nil {
		return name, "", verdict{err}
	}
	var owners directory.Owners
	missing := fault.NotFound.Errorf("the directory has no name %q; check its spelling and letter case", readings[len(readings)-1].Key)
	for _, each := range readings {
		e, err := s.Get(ctx, each.Key)
		if err != nil {
			return name, "", err
		} else if len(e.Value) == 0 {
			continue
		}
		next := plaintext.Decode(e.Value)
		if link.Check(next) != nil {
			missing = fault.Refused.Errorf("the value of the name %q is not a link; `peer name get` shows it", each.Key)
			continue
		}
		if value != "" {
			changes, err := s.History(ctx, each.Key)
			if err != nil {
				return name, "", err
			}
			if n := len(changes); n == 0 || !changes[n-1].Equal(e.State) || !slices.Contains(owners, changes[n-1].Signer) {
				return name, "", verdict{fault.Refused.Errorf("%q and %q are names of different owners; say which you mean, with %q or %q", name.Key, each.Key, name, each)}
			}
		}
		name, value, owners = each, next, e.Owners
	}
	if value == "" {
		return name, "", verdict{missing}
	}
	return name, value, nil
}
