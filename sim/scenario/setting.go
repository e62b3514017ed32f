package scenario

import (
	"fmt"
	"reflect"
	"strconv"
	"strings"
)

// Setting replaces one value of a scenario. In its Key, such as
// "group.crowd.uplink", an entry of a list is given by its name or its index.
// The key "nodes" scales the groups that are not fixed to that many nodes in all.
type Setting struct {
	Key   string `json:"key"`
	Value string `json:"value"`
}

func (s Setting) String() string { return s.Key + "=" + s.Value }

// apply changes scenario, and returns the key with indexes in place of names.
func (s Setting) apply(scenario *Scenario) (string, error) {
	parts := strings.Split(strings.ToLower(strings.TrimSpace(s.Key)), ".")
	if len(parts) == 1 && parts[0] == "nodes" {
		var nodes int
		if err := assign(reflect.ValueOf(&nodes).Elem(), strings.TrimSpace(s.Value)); err != nil {
			return "", err
		}
		return "group", scenario.scale(nodes)
	}
	v := reflect.ValueOf(scenario).Elem()
	for i, part := range parts {
		if v.Kind() == reflect.Pointer && !v.IsNil() {
			v = v.Elem()
		}
		switch v.Kind() {
		case reflect.Struct:
			f, err := field(v.Type(), part)
			if err != nil {
				return "", err
			}
			v = v.FieldByIndex(f.Index)
		case reflect.Slice:
			index, err := entry(v, part)
			if err != nil {
				return "", err
			}
			v, parts[i] = v.Index(index), strconv.Itoa(index)
		default:
			return "", fmt.Errorf("what is under %q can be changed only in a file", parts[i-1])
		}
	}
	return strings.Join(parts, "."), assign(v, strings.TrimSpace(s.Value))
}

func entry(list reflect.Value, name string) (int, error) {
	var known []string
	for i := range list.Len() {
		label := strconv.Itoa(i)
		if each := list.Index(i); each.Kind() == reflect.Struct && each.FieldByName("Name").IsValid() {
			label = each.FieldByName("Name").String()
		}
		if known = append(known, label); strings.EqualFold(label, name) || strconv.Itoa(i) == name {
			return i, nil
		}
	}
	return 0, fmt.Errorf("there is no entry %q; %s", name, suggest(name, known))
}

// scale shares out nodes among the groups that are not fixed, in their proportions, and at least one each.
func (s *Scenario) scale(nodes int) error {
	weight, groups, left := 0, 0, nodes
	for _, g := range s.Groups {
		if g.Fixed {
			left -= g.Count
		} else {
			weight, groups = weight+min(max(1, g.Count), maxNodes), groups+1
		}
	}
	switch fixed := nodes - left; {
	case groups == 0 && left != 0:
		return fmt.Errorf("every group is fixed, at %d nodes in all; change their counts", fixed)
	case left < groups || nodes > maxNodes:
		return fmt.Errorf("this scenario takes from %d to %d nodes", fixed+groups, maxNodes)
	}
	for i := range s.Groups {
		if g := &s.Groups[i]; !g.Fixed {
			own := min(max(1, g.Count), maxNodes)
			groups--
			g.Count = min(max(1, (left*own+weight/2)/weight), left-groups)
			left, weight = left-g.Count, weight-own
		}
	}
	return nil
}
