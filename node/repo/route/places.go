package route

import (
	"cmp"
	"slices"
	"strings"

	"github.com/peer/peer/internal/fault"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

// DefaultScope is the scope id of an attestation that is given none.
const DefaultScope = "default"

func checked(c hppr.Coordinate, segments ...string) (hppr.Coordinate, error) {
	err := c.Check()
	for _, segment := range segments {
		err = cmp.Or(err, hppr.CheckSegment("name", segment))
	}
	if err != nil {
		return hppr.Coordinate{}, fault.Usage.Errorf("%w; choose another", err)
	}
	return c, nil
}

// split returns a public group's own label, and the group that delegates to it.
func split(group string) (label, parent string, _ error) {
	labels := strings.Split(group, ".")
	top := labels[len(labels)-1]
	if hppr.CheckGroup(group) != nil || top == Public || top == protocol.RepoGroup ||
		slices.ContainsFunc(labels, func(l string) bool { return l == "" || l[0] == '~' }) {
		return "", "", fault.Usage.Errorf("%.80q cannot be a public group; give labels joined by dots, as in lab.eu, or use a local record", group)
	}
	return labels[0], cmp.Or(strings.Join(labels[1:], "."), Public), nil
}

// GroupAt returns where a group's parent says where it is and who speaks for it, or where this home does if local is set.
func GroupAt(group string, local bool) (hppr.Coordinate, error) {
	if local {
		return checked(hppr.Coordinate{Group: protocol.RepoGroup, API: groupAPI, Key: group}, group)
	}
	label, parent, err := split(group)
	return hppr.Coordinate{Group: parent, API: groupAPI, Key: label}, err
}

// APIAt returns where a group says the same of one of its APIs, or where this home does if local is set.
func APIAt(group, api string, local bool) (hppr.Coordinate, error) {
	if local {
		return checked(hppr.Coordinate{Group: protocol.RepoGroup, API: apiAPI, Key: group + "/" + api}, group)
	}
	return checked(hppr.Coordinate{Group: group, API: apiAPI, Key: api})
}

// AuthAt returns where this home keeps the identity to use for a group, or if api is set for one of its APIs.
func AuthAt(group, api string) (hppr.Coordinate, error) {
	return checked(hppr.Coordinate{Group: protocol.RepoGroup, API: authAPI, Key: group}.Child(api), group)
}

// PointerAt returns where a repository says which content an API of a group shows.
func PointerAt(group, api string) (hppr.Coordinate, error) {
	return checked(hppr.Coordinate{Group: group, API: pointerAPI, Key: api})
}

// NameAt returns where the record of a name such as ops.alice@lab.eu stands.
func NameAt(name string) (hppr.Coordinate, error) {
	local, group, _ := strings.Cut(name, "@")
	parts := strings.Split(local, ".")
	c, err := checked(hppr.Coordinate{Group: group, API: nameAPI, Key: strings.Join(parts, "/")}, parts...)
	if err != nil || strings.Contains(local, " ") || strings.Contains(group, "@") {
		return hppr.Coordinate{}, fault.Usage.Errorf("%.80q is not a name; give parts joined by dots, an @ and a group, as in ops.alice@lab.eu", name)
	}
	return c, nil
}

// StatementAt returns where anyone says whether a relation holds for a subject, which is a verifier or a name.
func StatementAt(subject, scope, relation string) (hppr.Coordinate, error) {
	if scope = cmp.Or(scope, DefaultScope); !strings.Contains(subject, "@") {
		if _, err := hppr.ParseVerifier(subject); err != nil {
			return hppr.Coordinate{}, fault.Usage.Errorf("%w; a subject is that, or a name with an @", err)
		}
		return checked(hppr.Coordinate{Group: Public, API: verifierStateAPI, Key: subject + "/" + scope + "/" + relation}, scope, relation)
	}
	name, err := NameAt(subject)
	if err != nil {
		return name, err
	}
	return checked(hppr.Coordinate{Group: Public, API: nameStateAPI, Key: strings.Join([]string{scope, relation, name.Group, name.Key}, "/")}, scope, relation)
}

// RequestAt returns where one key asks another for a statement. A request grants nothing.
func RequestAt(of hppr.Verifier, scope, relation string, by hppr.Verifier) (hppr.Coordinate, error) {
	scope = cmp.Or(scope, DefaultScope)
	return checked(hppr.Coordinate{Group: Public, API: requestAPI, Key: strings.Join([]string{of.String(), scope, relation, by.String()}, "/")}, scope, relation)
}

// MeaningAt returns where anyone explains what they mean by a relation.
func MeaningAt(relation string) (hppr.Coordinate, error) {
	return checked(hppr.Coordinate{Group: Public, API: meaningAPI, Key: relation}, relation)
}
