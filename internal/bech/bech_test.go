package bech

import (
	"bytes"
	"strings"
	"testing"
)

// The text is read as a word, and also written as the payload of one, since chance does not get past a checksum.
func FuzzWords(f *testing.F) {
	f.Add(Encode(Modified, "x", []byte("payload")))
	f.Add(string(AppendField(AppendField(nil, 1, []byte("one")), 1, nil)))
	f.Fuzz(func(t *testing.T, text string) {
		for _, v := range []Variant{Classic, Modified} {
			if payload, err := Decode(v, "x", text); err == nil && !strings.EqualFold(Encode(v, "x", payload), text) {
				t.Errorf("it is written back as %s", Encode(v, "x", payload))
			}
			word := Encode(v, "x", []byte(text))
			if back, err := Decode(v, "x", word); (err != nil) != (len(word) > MaxLength) || err == nil && string(back) != text {
				t.Errorf("%s is read as %q, %v", word, back, err)
			}
		}
		fields, err := ParseFields([]byte(text))
		size := 0
		for kind, values := range fields {
			for _, value := range values {
				if size += 2 + len(value); !bytes.Contains([]byte(text), AppendField(nil, kind, value)) {
					t.Errorf("there is no field %d of %q", kind, value)
				}
			}
		}
		if err == nil && size != len(text) {
			t.Errorf("the fields make %d bytes of %d", size, len(text))
		}
	})
}
