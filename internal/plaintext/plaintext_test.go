package plaintext

import (
	"encoding/binary"
	"strings"
	"testing"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

func TestDecode(t *testing.T) {
	for _, saved := range []string{
		"aé\n", "aé\r\n", "aé\r", "\xef\xbb\xbfaé\n",
		"\xff\xfea\x00\xe9\x00\r\x00\n\x00", "\xfe\xff\x00a\x00\xe9\x00\n", "a\x00\xe9\x00\n\x00", "\x00a\x00\xe9\x00\n",
	} {
		if got := Decode([]byte(saved)); got != "aé\n" {
			t.Errorf("%q gives %q", saved, got)
		}
	}
}

func TestLine(t *testing.T) {
	for text, want := range map[string]string{
		"été 写真 👩‍🚀": "été 写真 👩‍🚀", "a\nb\x1b[2J": `a\nb\x1b[2J`, "\u009b\u202e": `\u009b\u202e`, "\xff": `\xff`,
	} {
		if got := Line(text); got != want {
			t.Errorf("%q gives %q", text, got)
		}
	}
}

func FuzzText(f *testing.F) {
	for _, text := range []string{"a\r\nb\r", "\xff\xfea\x00", "\x00a\xd8\x00", "\x1b[2J\u202e"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if got := Decode([]byte(text)); strings.Contains(got, "\r") {
			t.Errorf("a carriage return is left in %q", got)
		}
		if line := Line(text); !utf8.ValidString(line) || strings.ContainsFunc(line, unicode.IsControl) || Line(line) != line {
			t.Errorf("it is shown as %q", line)
		}
		if utf8.ValidString(text) && !strings.ContainsAny(text, "\r\ufeff") {
			saved := []byte{0xff, 0xfe}
			for _, unit := range utf16.Encode([]rune(strings.ReplaceAll(text, "\n", "\r\n"))) {
				saved = binary.LittleEndian.AppendUint16(saved, unit)
			}
			if got := Decode(saved); got != text {
				t.Errorf("as UTF-16 it is read as %q", got)
			}
		}
	})
}
