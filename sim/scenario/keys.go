package scenario

import (
	"encoding"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// place is where a key, such as "group.0.count", got its value.
type place struct {
	key     string
	line    int
	setting string // if not in the file
	scalar  bool
	value   string
}

type places []place

// problem is what is wrong with a scenario, and at which key or line.
type problem struct {
	key  string
	line int
	text string
}

// locate lists a file's keys, as far as it is TOML.
func locate(text string) (all places) {
	var (
		parser  unstable.Parser
		table   []string
		counts  = map[string]int{}
		line    = 1
		counted uint32
	)
	keyOf := func(node *unstable.Node) (parts []string) {
		for it := node.Key(); it.Next(); {
			parts = append(parts, strings.ToLower(string(it.Node().Data)))
			if at := it.Node().Raw.Offset; at > counted {
				line, counted = line+strings.Count(text[counted:at], "\n"), at
			}
		}
		return parts
	}
	var visit func(path []string, value *unstable.Node)
	visit = func(path []string, value *unstable.Node) {
		nested := value.Kind == unstable.InlineTable || value.Kind == unstable.Array
		all = append(all, place{key: strings.Join(path, "."), line: line, scalar: !nested, value: string(value.Data)})
		for i, it := 0, value.Children(); nested && len(path) < 4 && it.Next(); i++ {
			if child := it.Node(); child.Kind == unstable.KeyValue {
				visit(slices.Concat(path, keyOf(child)), child.Value())
			} else if child.Kind == unstable.InlineTable {
				visit(slices.Concat(path, []string{strconv.Itoa(i)}), child)
			}
		}
	}
	for parser.Reset([]byte(text)); parser.NextExpression(); {
		node := parser.Expression()
		if node.Kind == unstable.KeyValue {
			visit(slices.Concat(table, keyOf(node)), node.Value())
			continue
		}
		if table = keyOf(node); node.Kind == unstable.ArrayTable {
			name := strings.Join(table, ".")
			table = append(table, strconv.Itoa(counts[name]))
			counts[name]++
		}
		all = append(all, place{key: strings.Join(table, "."), line: line})
	}
	return all
}

// of says where a problem is: at its key, or else at the nearest table above that.
func (all places) of(file string, p *problem) string {
	for key := p.key; p.line == 0 && key != ""; key = key[:max(0, strings.LastIndex(key, "."))] {
		for _, at := range slices.Backward(all) {
			if at.key == key && at.setting != "" {
				return at.setting
			} else if at.key == key {
				p.line = at.line
			}
		}
	}
	if p.line == 0 {
		return file
	}
	return fmt.Sprintf("%s, line %d", file, p.line)
}

// field returns the field of a struct that has this key.
func field(t reflect.Type, key string) (reflect.StructField, error) {
	var known []string
	for f := range t.Fields() {
		name, _, _ := strings.Cut(f.Tag.Get("toml"), ",")
		if known = append(known, name); name == key {
			return f, nil
		}
	}
	return reflect.StructField{}, fmt.Errorf("there is no key %q here; %s", key, suggest(key, known))
}

// typeAt follows a key's parts from t.
func typeAt(t reflect.Type, parts []string) (reflect.Type, error) {
	for i, part := range parts {
		if t.Kind() == reflect.Pointer {
			t = t.Elem()
		}
		_, notIndex := strconv.Atoi(part)
		switch kind := t.Kind(); {
		case kind == reflect.Struct:
			f, err := field(t, part)
			if err != nil {
				return nil, err
			}
			t = f.Type
		case kind == reflect.Map, kind == reflect.Slice && notIndex == nil:
			t = t.Elem()
		case kind == reflect.Slice:
			return nil, fmt.Errorf("there may be many of %q; write [[%[1]s]], with two brackets", parts[i-1])
		default:
			return nil, fmt.Errorf("%q is a value, and has no keys of its own; write %[1]s = …", parts[i-1])
		}
	}
	return t, nil
}

func checkScalar(key, value string) error {
	t, _ := typeAt(reflect.TypeFor[Scenario](), strings.Split(key, "."))
	if err := assign(reflect.New(t).Elem(), value); err != nil {
		return fmt.Errorf("%s: %w", key[strings.LastIndex(key, ".")+1:], err)
	}
	return nil
}

// assign sets v from text.
func assign(v reflect.Value, text string) error {
	if u, ok := reflect.TypeAssert[encoding.TextUnmarshaler](v.Addr()); ok {
		return u.UnmarshalText([]byte(text))
	}
	switch v.Kind() {
	case reflect.String:
		v.SetString(text)
	case reflect.Bool:
		b, err := strconv.ParseBool(text)
		if v.SetBool(b); err != nil {
			return fmt.Errorf("%q is neither true nor false", text)
		}
	case reflect.Int, reflect.Uint64:
		n, err := strconv.ParseUint(text, 0, 63)
		if v.Set(reflect.ValueOf(n).Convert(v.Type())); err != nil {
			return fmt.Errorf("%q is not a whole number of 0 or more", text)
		}
	case reflect.Float64:
		n, err := strconv.ParseFloat(text, 64)
		if v.SetFloat(n); err != nil || !(n >= 0) {
			return fmt.Errorf("%q is not a number of 0 or more", text)
		}
	default:
		return errors.New("it takes a list or a table, and not one value")
	}
	return nil
}
