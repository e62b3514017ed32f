package exchange

import (
	"bytes"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
)

func TestMessagesComeBack(t *testing.T) {
	texts := rapid.SliceOfN(rapid.StringN(0, 80, 300), 0, 20)
	contact := rapid.Custom(func(t *rapid.T) wire.Contact {
		return Trim(wire.Contact{ID: wire.NodeID{rapid.Byte().Draw(t, "id")}, Addrs: texts.Draw(t, "addrs"), Relays: texts.Draw(t, "relays")})
	})
	topics := rapid.SliceOfN(rapid.Map(rapid.Byte(), func(b byte) wire.Topic { return wire.Topic{b} }), 1, MaxTopics)
	testgen.Property(t, func(t *rapid.T) {
		for _, m := range []Message{
			Hello{Contact: contact.Draw(t, "node")}, Hello{contact.Draw(t, "hub"), &Hub{1, 65535, "password"}},
			Join(topics.Draw(t, "join")), Leave(topics.Draw(t, "leave")), Ask(topics.Draw(t, "ask")),
			Members{wire.Topic{7}, rapid.SliceOfN(contact, 1, MaxMembers).Draw(t, "members")},
		} {
			if got, err := Decode(m.Encode()); !reflect.DeepEqual(got, m) {
				t.Fatalf("got %v, %v; want %v", got, err, m)
			}
		}
	})
}

func TestWhatIsOverALimitIsRefused(t *testing.T) {
	testgen.CapMemory(t, 16)
	for name, data := range map[string][]byte{
		"empty": nil, "long": bytes.Repeat([]byte{typeHello}, maxSize+1), "no contact": {typeHello}, "cut short": Join{{1}}.Encode()[:20],
		"topics": make(Join, MaxTopics+1).Encode(), "members": Members{Contacts: make([]wire.Contact, MaxMembers+1)}.Encode(),
	} {
		if _, err := Decode(data); err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
	if m, err := Decode([]byte{200, 1, 2}); m != nil || err != nil {
		t.Errorf("a later version's message gives %v, %v", m, err)
	}
}

func TestATopicNeverChanges(t *testing.T) {
	// printf 'peer topic 1\0name\0chat' | sha256sum
	if got := wire.NewTopic("name", []byte("chat")).String(); !strings.HasPrefix(got, "36bb2f22dc160196281225d5aaca4024") {
		t.Errorf("got %s", got)
	}
}

func FuzzDecode(f *testing.F) {
	for _, m := range []Message{Hello{Hub: new(Hub)}, Join{{1}}, Members{Contacts: []wire.Contact{{Addrs: []string{"a"}}}}} {
		f.Add(m.Encode())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := Decode(data); err == nil && m != nil {
			if again, err := Decode(m.Encode()); !reflect.DeepEqual(again, m) {
				t.Errorf("%v came back as %v, %v", m, again, err)
			}
		}
	})
}
