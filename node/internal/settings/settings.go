package settings

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/peer/peer/internal/fault"
)

// Source is where a value came from.
type Source string

// The sources. Each takes the place of those before it, except that a flag adds to a list of addresses.
const (
	Default     Source = "default"
	File        Source = "file"
	Environment Source = "environment"
	Flag        Source = "flag"
)

// Given is a value as it was written: one text, or the items of a list.
type Given struct {
	Items  []string
	Source Source
}

// Layer is some values, by key.
type Layer map[string]Given

// Setting describes one key.
type Setting struct {
	Key string
	Given
	List, Literal, Live bool
}

func find(name string) (key, error) {
	wanted := strings.ReplaceAll(strings.ToLower(strings.TrimSpace(name)), "-", "_")
	for _, k := range keys {
		if k.name == wanted {
			return k, nil
		}
	}
	hint := "`peer config` lists them"
	for _, k := range keys {
		if len(wanted) >= 4 && strings.HasPrefix(k.name, wanted[:4]) {
			hint = fmt.Sprintf("did you mean %s?", k.name)
			break
		}
	}
	return key{}, fault.Usage.Errorf("there is no setting %q; %s", name, hint)
}

// Name returns a key's name as it is listed.
func Name(name string) (string, error) {
	k, err := find(name)
	return k.name, err
}

var (
	password  = regexp.MustCompile(`^(?i)((?:turns?:|https?://)[^:]*:).*@`)
	secretKey = regexp.MustCompile(`(?i)nsec1\w+`) // given by mistake for an npub
)

func hide(item string) string {
	return secretKey.ReplaceAllString(password.ReplaceAllString(item, "$1***@"), "nsec1***")
}

func (k key) apply(v *Values, items []string) error {
	if k.shape != list && len(items) != 1 {
		return fault.Usage.Errorf("bad %s: it takes one value", k.name)
	} else if k.name == "transports" && len(items) == 0 {
		return fault.Usage.Errorf("bad %s: name at least one", k.name)
	}
	for _, item := range items {
		if err := k.set(v, item); err != nil {
			return fault.Usage.Errorf("bad %s %q: %w", k.name, hide(item), err)
		}
	}
	return nil
}

// Resolve lays the flags over the file, and that over the defaults. The list hides passwords.
func Resolve(file, flags Layer) (v Values, all []Setting, _ error) {
	for _, k := range keys {
		used, inFile := file[k.name]
		if !inFile {
			used = Given{k.initial, Default}
		}
		shown := used
		if flag, given := flags[k.name]; given && slices.Contains([]string{"peers", "relays", "listen", "blossom_servers"}, k.name) {
			shown = Given{slices.Concat(used.Items, flag.Items), flag.Source} // they come with each call
		} else if given {
			used, shown = flag, flag
		}
		if err := k.apply(&v, used.Items); err != nil {
			return v, nil, err
		}
		shown.Items = slices.Clone(shown.Items)
		for i, item := range shown.Items {
			shown.Items[i] = hide(item)
		}
		all = append(all, Setting{k.name, shown, k.shape == list, k.shape == literal, k.live})
	}
	return v, all, nil
}
