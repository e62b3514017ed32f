package plaintext

import "testing"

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
