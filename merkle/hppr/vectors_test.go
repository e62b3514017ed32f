package hppr

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
)

// The table is the specification's, but for its last row. That gives 000102 as 0012, which no
// packing of six bits at a time does: the bits are 000000 000000 000100 000010.
func TestB64A(t *testing.T) {
	for data, text := range map[string]string{"": "", "00": "00", "0000": "000", "000000": "0000", "ff": "~l", "ff00": "~l0", "000102": "0042"} {
		want := testgen.Must(hex.DecodeString(data))
		got := make([]byte, len(want))
		if err := decodeB64A(got, text); err != nil || !bytes.Equal(got, want) || b64a.EncodeToString(want) != text {
			t.Errorf("%q decodes to %x, %v", text, got, err)
		}
	}
	for _, text := range []string{"01", "001", "~m", "~l1", "=", "+", "/", "0", "00\n", "0\n00", "00=="} {
		for size := range 4 {
			if decodeB64A(make([]byte, size), text) == nil {
				t.Errorf("%q passes for %d bytes", text, size)
			}
		}
	}
}

type keyVector struct {
	Input, Scalar, Aux, Msg32, Signature, Salt testgen.Hex
	Verifier, Token, Name, Password, PHC, Why  string

	Secret        string   `json:"secret_text"`
	SignatureText string   `json:"signature_text"`
	Derived       string   `json:"derived_token"`
	Repo          Verifier `json:"repo_verifier"`
}

func TestKeyVectors(t *testing.T) {
	v := testgen.Vectors[struct {
		Adhoc, Keys, Signatures []keyVector
		Bad                     []keyVector `json:"bad_signatures"`
		Literal                 []keyVector `json:"bootstrap_literal"`
		Passwords               []keyVector `json:"ring1_password"`
	}](t, "hsb3.json")
	for _, c := range []struct {
		vectors []keyVector
		key     func(keyVector) (*Secret, error)
	}{
		{v.Adhoc, func(k keyVector) (*Secret, error) { return Derive(k.Input) }},
		{v.Keys, func(k keyVector) (*Secret, error) { return ParseSecret(k.Secret) }},
		{v.Literal, func(k keyVector) (*Secret, error) { return TokenKey(k.Token, "ring0", k.Repo) }},
		{v.Passwords, func(k keyVector) (*Secret, error) {
			return Ring1Key(k.Password, k.Name, k.Repo, testgen.Must(ParsePHC(k.PHC)))
		}},
		{v.Passwords, func(k keyVector) (*Secret, error) { return TokenKey(k.Derived, k.Name, k.Repo) }},
	} {
		if len(c.vectors) == 0 {
			t.Fatal("a set of vectors is empty")
		}
		for _, k := range c.vectors {
			if s := testgen.Must(c.key(k)); s.scalar.Bytes() != [32]byte(k.Scalar) || s.Verifier().String() != k.Verifier || *testgen.Must(ParseSecret(s.Reveal())) != *s {
				t.Errorf("got %v, want %s", s, k.Verifier)
			}
		}
	}
	for _, k := range v.Signatures {
		s := testgen.Must(ParseSecret(k.Secret))
		sig := testgen.Must(s.Sign([32]byte(k.Msg32), bytes.NewReader(k.Aux)))
		if sig != Signature(k.Signature) || sig.String() != k.SignatureText || !s.Verifier().Verifies([32]byte(k.Msg32), sig) {
			t.Errorf("%s signs %s", k.Verifier, sig)
		}
	}
	for _, k := range v.Bad {
		if testgen.Must(parseVerifier(k.Verifier)).Verifies([32]byte(k.Msg32), Signature(k.Signature)) {
			t.Errorf("verified although: %s", k.Why)
		}
	}
}

func TestKeyRefusals(t *testing.T) {
	key := testgen.Must(Derive([]byte("a")))
	if _, err := key.Sign([32]byte{1}, bytes.NewReader(make([]byte, 32))); err == nil {
		t.Error("signed with no randomness")
	}
	if _, err := Derive(nil); err == nil {
		t.Error("derived a key from nothing")
	}
	for _, text := range []string{tokenText('&', [32]byte{}), tokenText('&', [32]byte(bytes.Repeat([]byte{0xff}, 32))), key.Verifier().String()} {
		if _, err := ParseSecret(text); err == nil {
			t.Errorf("%s passes for a secret", text)
		}
	}
	if _, err := ParseVerifier(tokenText('V', [32]byte{31: 5})); err == nil {
		t.Error("took a verifier that is off the curve")
	}
	_, err := ParseVerifier(key.Reveal())
	if shown := fmt.Sprintf("%v %+v %#v %s %x %v", key, key, *key, key, key, err); strings.Contains(shown, key.Reveal()[2:20]) || strings.Contains(shown, "scalar") {
		t.Errorf("a secret shows: %s", shown)
	}
	for _, costs := range []string{"m=262145,t=1,p=1", "m=8,t=11,p=1", "m=8,t=1,p=9", "m=0,t=1,p=1", "m=08,t=1,p=1", "m=8,t=1,p=257"} {
		if _, err := ParsePHC("$argon2id$v=19$" + costs + "$"); err == nil {
			t.Errorf("took the cost %s", costs)
		}
	}
}

type packetVectors struct {
	Valid, Invalid, Forms []struct {
		Name, Why, Hash      string
		Packet, Aux, Trailer testgen.Hex

		Secret   string      `json:"secret_text"`
		ThinPlex testgen.Hex `json:"thin_plex"`
		ThinSeal testgen.Hex `json:"thin_seal"`
	}
}

func TestPacketVectors(t *testing.T) {
	v := testgen.Vectors[packetVectors](t, "packets.json")
	if len(v.Valid) == 0 || len(v.Invalid) == 0 || len(v.Forms) == 0 {
		t.Fatal("a set of vectors is empty")
	}
	for _, c := range v.Valid {
		p := testgen.Must(Parse(c.Packet))
		made := NewBlob(p.Data)
		if p.Kind() != Blob {
			made = testgen.Must(made.At(p.Coordinate, p.TAI, p.Extra))
		}
		if p.Kind() == Seal {
			made = testgen.Must(made.SealWith(testgen.Must(ParseSecret(c.Secret)), bytes.NewReader(c.Aux)))
		}
		if p.Hash().String() != c.Hash || !bytes.Equal(p.Bytes(), c.Packet) || !bytes.Equal(made.Bytes(), c.Packet) {
			t.Errorf("%s: got\n%s", c.Name, made.Bytes())
		}
	}
	for _, c := range v.Invalid {
		if _, err := Parse(c.Packet); err == nil {
			t.Errorf("parsed although: %s", c.Why)
		}
	}
	for _, c := range v.Forms {
		p := testgen.Must(Parse(c.Packet))
		if !bytes.Equal(p.Thin(), c.ThinSeal) || !bytes.Equal(p.Layer(Plex).Thin(), c.ThinPlex) || !bytes.Equal(p.Trailer(), c.Trailer) {
			t.Errorf("the forms of %s differ", p.Hash())
		}
		plex := testgen.Must(testgen.Must(ParseThin(c.ThinPlex)).Fill(NewBlob(p.Data)))
		if !bytes.Equal(testgen.Must(testgen.Must(ParseThin(c.ThinSeal)).Fill(plex)).Bytes(), c.Packet) || !bytes.Equal(testgen.Must(decode(c.Trailer, 1)).Bytes(), c.Packet) {
			t.Errorf("%s does not come back from its forms", p.Hash())
		}
	}
}
