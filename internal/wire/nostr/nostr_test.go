package nostr

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/testgen"
)

// Known answers come from the captured signalling in wire/hashtree, and from nostr-tools in test/interop.

func key(t rapid.TB, seed string) SecretKey {
	k, err := NewSecretKey(testgen.Stream(seed, 32))
	testgen.Check(t, err)
	return k
}

func TestSecretKeys(t *testing.T) {
	k := key(t, "a")
	if again, err := ParseNsec(k.Nsec()); err != nil || again.Public() != k.Public() {
		t.Errorf("got %v, %v", again, err)
	}
	if _, err := ParseNsec(k.Public().Npub()); err == nil {
		t.Error("took a public key for a secret one")
	}
	for _, b := range [][]byte{nil, make([]byte, 32), bytes.Repeat([]byte{0xff}, 32)} {
		if _, err := SecretKeyFromBytes(b); err == nil {
			t.Errorf("accepted %x", b)
		}
	}
	if shown := fmt.Sprintf("%v %+v %s", k, k, k); strings.Count(shown, "secret key of npub1") != 3 {
		t.Errorf("a secret key prints as %s", shown)
	}
}

func TestEventsSurviveTheWireAndNoChangeDoes(t *testing.T) {
	testgen.Property(t, func(t *rapid.T) {
		e, err := key(t, "a").Sign(Event{
			Kind: rapid.IntRange(0, 65535).Draw(t, "kind"), Content: rapid.String().Draw(t, "content"),
			Tags: []Tag{{"t", rapid.String().Draw(t, "tag")}},
		})
		testgen.Check(t, err)
		m, err := Decode(Message{Verb: VerbEvent, Event: e}.Encode())
		testgen.Check(t, err)
		testgen.Check(t, m.Event.Verify())
		e.Content += "x"
		rehashed := e
		if rehashed.ID = e.hash(); e.Verify() == nil || rehashed.Verify() == nil {
			t.Fatal("a changed event verified")
		}
	})
}

func TestEncryption(t *testing.T) {
	a, b := key(t, "a"), key(t, "b")
	testgen.Property(t, func(t *rapid.T) {
		plain := testgen.Bytes("plain", rapid.IntRange(1, 65535).Draw(t, "size"))
		payload, err := a.Encrypt(b.Public(), plain, testgen.Stream("nonce", 32))
		testgen.Check(t, err)
		if got, err := b.Decrypt(a.Public(), payload); !bytes.Equal(got, plain) {
			t.Fatalf("got %d bytes, %v", len(got), err)
		}
		raw, _ := base64.StdEncoding.DecodeString(payload)
		raw[rapid.IntRange(0, len(raw)-1).Draw(t, "at")] ^= 1
		if _, err := b.Decrypt(a.Public(), base64.StdEncoding.EncodeToString(raw)); err == nil {
			t.Fatal("a changed payload decrypted")
		}
	})
}

func TestFilters(t *testing.T) {
	e := Event{Kind: 7, CreatedAt: 100, Tags: []Tag{{}, {"p"}, {"p", "x"}, {"l", "y"}}}
	for text, want := range map[string]bool{
		`{}`: true, `{"kinds":[6,7],"limit":1}`: true, `{"kinds":[]}`: false, `{"#p":["z","x"],"#l":["y"]}`: true,
		`{"#p":["y"]}`: false, `{"since":100,"until":100}`: true, `{"since":101}`: false, `{"until":99}`: false,
		`{"authors":["` + strings.Repeat("1", 64) + `"]}`: false,
	} {
		if m, err := Decode([]byte(`["REQ","s",` + text + `]`)); err != nil || m.Filters[0].Matches(e) != want {
			t.Errorf("%s gives %v, %v", text, m, err)
		}
	}
}

var samples = []Message{
	{Verb: VerbEvent, Subscription: "s", Event: Event{Content: "c", Tags: []Tag{}}},
	{Verb: VerbReq, Subscription: "s", Filters: []Filter{{Kinds: []int{1}, Tags: map[string][]string{"p": {"x"}}}, {}}},
	{Verb: VerbOK, Event: Event{ID: EventID{1}}, Accepted: true, Text: "t"},
	{Verb: VerbClose, Subscription: "s"}, {Verb: VerbEOSE, Subscription: "s"},
	{Verb: VerbClosed, Subscription: "s", Text: "t"}, {Verb: VerbNotice, Text: "t"},
}

func TestMessages(t *testing.T) {
	for _, want := range samples {
		if got, err := Decode(want.Encode()); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s gives %v, %v", want.Encode(), got, err)
		}
	}
	for _, bad := range []string{``, `{}`, `["EVENT"]`, `["WHAT","x"]`, `["OK","x"]`, `["REQ","s"` + strings.Repeat(`,{}`, maxFilters+1) + `]`} {
		if _, err := Decode([]byte(bad)); err == nil {
			t.Errorf("accepted %s", bad)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, m := range samples {
		f.Add(m.Encode())
	}
	k := key(f, "a")
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := k.Decrypt(k.Public(), string(data)); err == nil {
			t.Error("forged a payload")
		}
		if m, err := Decode(data); err == nil && len(m.Encode()) <= MaxMessageSize {
			if again, err := Decode(m.Encode()); err != nil || again.Verb != m.Verb || m.Event.Verify() == nil {
				t.Errorf("%v came back as %v, %v", m, again, err)
			}
		}
	})
}
