package hashtree

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"

	"github.com/peer/peer/internal/pack"
)

// Meta is a link's metadata, held as an encoded MessagePack map of JSON
// values. The empty string is no metadata, which differs from an empty map.
//
// This package gives meaning to two keys: "exec" is true for an executable
// file, and "symlink" holds the target of a symbolic link with no content.
type Meta string

// ExecMeta marks a file as executable.
const ExecMeta Meta = "\x81\xa4exec\xc3"

const emptyMeta Meta = "\x80"

// SymlinkMeta marks an empty file as a symbolic link to target.
func SymlinkMeta(target string) Meta {
	w := pack.NewWriter(16 + len(target))
	w.MapLen(1)
	w.Text("symlink").Text(target)
	return Meta(w.Bytes())
}

// Executable reports whether m marks an executable file.
func (m Meta) Executable() bool {
	r := m.find("exec", pack.Bool)
	return r != nil && r.Bool()
}

// Symlink returns the target if m marks a symbolic link.
func (m Meta) Symlink() (target string, ok bool) {
	r := m.find("symlink", pack.String)
	if r == nil {
		return "", false
	}
	return string(r.Text()), true
}

// find returns a reader at the value of key, or nil if there is none of that type.
func (m Meta) find(key string, want pack.Type) *pack.Reader {
	if m == "" {
		return nil
	}
	r := pack.NewReader([]byte(m))
	for range r.MapLen() {
		if string(r.Text()) == key && r.Peek() == want {
			return r
		}
		r.Skip()
	}
	return nil
}

// MarshalJSON returns m as a JSON object. What JSON cannot hold becomes null.
func (m Meta) MarshalJSON() ([]byte, error) {
	if m == "" {
		return []byte("null"), nil
	}
	r := pack.NewReader([]byte(m))
	if r.Skip(); r.Err() != nil { // bounds the recursion below
		return nil, r.Err()
	}
	return appendJSON(nil, pack.NewReader([]byte(m))), nil
}

func appendJSON(out []byte, r *pack.Reader) []byte {
	switch r.Peek() {
	case pack.Map:
		out = append(out, '{')
		for range r.MapLen() {
			if r.Peek() != pack.String {
				r.Skip()
				r.Skip()
				continue
			}
			out = append(appendJSON(append(appendJSON(out, r), ':'), r), ',')
		}
		return append(bytes.TrimSuffix(out, []byte(",")), '}')
	case pack.Array:
		out = append(out, '[')
		for range r.ArrayLen() {
			out = append(appendJSON(out, r), ',')
		}
		return append(bytes.TrimSuffix(out, []byte(",")), ']')
	case pack.String:
		return append(out, must(json.Marshal(string(r.Text())))...)
	case pack.Bool:
		return strconv.AppendBool(out, r.Bool())
	case pack.Uint:
		return strconv.AppendUint(out, r.Uint(), 10)
	case pack.Int:
		return strconv.AppendInt(out, r.Int(), 10)
	case pack.Float:
		if f := r.Float(); !math.IsNaN(f) && !math.IsInf(f, 0) {
			return strconv.AppendFloat(out, f, 'g', -1, 64)
		}
	default:
		r.Skip()
	}
	return append(out, "null"...)
}

// UnmarshalJSON sets m to the canonical encoding of a JSON object: keys in
// UTF-8 order at every depth, and whole numbers as integers.
func (m *Meta) UnmarshalJSON(data []byte) error {
	data = bytes.TrimSpace(data)
	if string(data) == "null" {
		*m = ""
		return nil
	}
	if !bytes.HasPrefix(data, []byte("{")) {
		return errors.New("link metadata must be a JSON object")
	}
	w := pack.NewWriter(len(data))
	if err := packJSON(w, data, pack.MaxDepth); err != nil {
		return fmt.Errorf("link metadata: %w", err)
	}
	*m = Meta(w.Bytes())
	return nil
}

func packJSON(w *pack.Writer, value json.RawMessage, depth int) (err error) {
	if depth == 0 {
		return fmt.Errorf("values nest deeper than %d", pack.MaxDepth)
	}
	switch value[0] {
	case '{':
		var fields map[string]json.RawMessage
		err = json.Unmarshal(value, &fields)
		w.MapLen(len(fields))
		for _, key := range slices.Sorted(maps.Keys(fields)) {
			err = errors.Join(err, packJSON(w.Text(key), fields[key], depth-1))
		}
	case '[':
		var items []json.RawMessage
		err = json.Unmarshal(value, &items)
		w.ArrayLen(len(items))
		for _, item := range items {
			err = errors.Join(err, packJSON(w, item, depth-1))
		}
	case '"':
		var s string
		err = json.Unmarshal(value, &s)
		w.Text(s)
	case 'n':
		w.Nil()
	case 't', 'f':
		w.Bool(value[0] == 't')
	default:
		err = packNumber(w, string(value))
	}
	return err
}

func packNumber(w *pack.Writer, text string) error {
	if n, err := strconv.ParseUint(text, 10, 64); err == nil {
		w.Uint(n)
		return nil
	}
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		w.Int(n)
		return nil
	}
	f, err := strconv.ParseFloat(text, 64)
	if f == math.Trunc(f) && math.Abs(f) < 1<<53 {
		w.Int(int64(f))
	} else {
		w.Float(f)
	}
	return err
}
