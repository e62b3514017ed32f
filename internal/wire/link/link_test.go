package link

import (
	"errors"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/bech"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/merkle/hypercore"
)

var (
	root    = hashtree.Link{CID: hashtree.CID{Hash: hashtree.Hash{1}, Key: hashtree.Key{2}, Encrypted: true}, Type: hashtree.Dir, Size: 300, Name: "été"}
	contact = wire.Contact{ID: wire.NodeID{3}, Addrs: []string{"/ip4/192.0.2.1/tcp/9"}, Relays: []string{"ws://192.0.2.1:8"}}
)

// People keep tickets, so this one must be read by every later version.
const firstTicket = "peer1qpqszqgqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqgqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqzpqzqzkqyqs9cw5hfsafqvsqxqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqypqzvqqqzqyrqqzg9zpmhxw309ucnjv3wxqhryt338guqdzv6cq"

func TestTheTicketFormatIsStable(t *testing.T) {
	if got := Ticket(root, contact); got != firstTicket {
		t.Errorf("got %s", got)
	}
	if got, err := Parse(firstTicket); err != nil || !reflect.DeepEqual(got, Link{System: Hashtree, Root: root, IsTicket: true, Contact: contact}) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestTicketsRoundTripAndCatchTypingErrors(t *testing.T) {
	shellSafe := regexp.MustCompile(`^peer1[a-z0-9]+$`)
	testgen.Property(t, func(t *rapid.T) {
		want := Link{System: Hashtree, IsTicket: true, Contact: contact, Root: hashtree.Link{
			CID: root.CID, Type: hashtree.Type(rapid.IntRange(0, 2).Draw(t, "type")), Size: rapid.Uint64().Draw(t, "size"),
			Name: rapid.StringN(0, 60, 255).Draw(t, "name"), Meta: rapid.SampledFrom([]hashtree.Meta{"", hashtree.ExecMeta}).Draw(t, "meta"),
		}}
		if want.Contact.Nostr[0] = rapid.Byte().Draw(t, "nostr"); rapid.Bool().Draw(t, "bare") {
			want.Root.CID, want.Contact = hashtree.CID{Hash: root.Hash}, wire.Contact{}
		}
		ticket := Ticket(want.Root, want.Contact)
		if got, err := Parse(ticket); err != nil || !reflect.DeepEqual(got, want) || !shellSafe.MatchString(ticket) {
			t.Fatalf("%s gives %+v, %v", ticket, got, err)
		}
		at := rapid.IntRange(0, len(ticket)-1).Draw(t, "at")
		other := rapid.StringMatching(`[a-z0-9]`).Filter(func(s string) bool { return s[0] != ticket[at] }).Draw(t, "other")
		for _, typo := range []string{ticket[:at], ticket[:at] + other + ticket[at+1:], ticket[:at] + ticket[at+1:]} {
			if _, err := Parse(typo); !errors.Is(err, fault.Usage) || len(typo) > 40 && strings.Contains(err.Error(), typo[20:40]) {
				t.Fatalf("%s gives %v", typo, err)
			}
		}
	})
}

func TestTheLongestTicketIsRead(t *testing.T) {
	long := root
	long.Name, long.Size = strings.Repeat("é", 300), 1<<50
	got, err := Parse(Link{System: Hashtree, Root: long, Swarm: wire.Topic{1}, Blossom: slices.Repeat([]string{strings.Repeat("b", 255)}, 40)}.Ticket(wire.Contact{
		ID: contact.ID, Nostr: [32]byte{1}, Addrs: slices.Repeat([]string{"/dns4/" + strings.Repeat("a", 91) + "/tcp/1"}, 40),
		Relays: slices.Repeat([]string{strings.Repeat("r", 255)}, 40),
	}))
	if err != nil || len(got.Contact.Addrs) != maxAddrs || len(got.Contact.Relays) < maxRelays-1 || got.Swarm != (wire.Topic{1}) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestLinksAsPeoplePasteThem(t *testing.T) {
	for _, word := range []string{root.Nhash(), "hashtree:" + root.Nhash(), root.CID.String(), firstTicket} {
		for text, path := range map[string]string{
			word: "", strings.ToUpper(word): "", "\ufeff " + word + "\r\n": "", `"` + word + `"`: "", "<" + word + ">": "",
			word[:30] + "\r\n  " + word[30:]: "", word + "/": "", word + "/A b/C.txt\n": "A b/C.txt",
		} {
			if got, err := Parse(text); err != nil || got.Root.CID != root.CID || got.Path != path {
				t.Errorf("%q gives %+v, %v", text, got, err)
			}
		}
	}
	for _, bad := range []string{"", " ", "photos", "https://example.com", root.Hash.String()[1:], root.Hash.String() + ":", strings.Repeat("a", 1<<20)} {
		if _, err := Parse(bad); !errors.Is(err, fault.Usage) {
			t.Errorf("%.40q gives %v", bad, err)
		}
	}
}

var feed = Feed{Key: hypercore.Key{4}, Kind: Drive, Name: "été", Length: 300}

const firstFeedTicket = "peer1qqssypqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqyzqyq9vqgpqtsafwnp6jqeqqvqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqgzqycqqqyqgxqqys2yrhwvaz7te38yezuvpwxghrzw3cn2vt8y"

func TestFeedTickets(t *testing.T) {
	if got := FeedTicket(feed, contact); got != firstFeedTicket {
		t.Errorf("got %s", got)
	}
	testgen.Property(t, func(t *rapid.T) {
		want := Link{System: Hypercore, IsTicket: true, Contact: contact, Feed: Feed{
			Key: feed.Key, Kind: FeedKind(rapid.IntRange(0, int(DriveFile)).Draw(t, "kind")),
			Name: rapid.StringMatching(`[a-zé ]{1,60}`).Draw(t, "name"), Length: rapid.Uint64().Draw(t, "length"),
		}}
		if want.Feed.Kind == DriveFile {
			want.Path = want.Feed.Name
		}
		if got, err := Parse(FeedTicket(want.Feed, contact)); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
}

func TestDatLinksAsPeoplePasteThem(t *testing.T) {
	for _, word := range []string{"dat://" + feed.Key.String(), firstFeedTicket} {
		for text, path := range map[string]string{
			word: "", strings.ToUpper(word): "", "\ufeff <" + word + ">\r\n": "", word[:30] + "\n " + word[30:]: "", word + "/A b/C.txt": "A b/C.txt",
		} {
			if got, err := Parse(text); err != nil || got.System != Hypercore || got.Feed.Key != feed.Key || got.Path != path {
				t.Errorf("%q gives %+v, %v", text, got, err)
			}
		}
	}
	for _, bad := range []string{"dat://", "dat://example.com", "dat://" + feed.Key.String()[1:], "dat://" + hypercore.Key{}.String()} {
		if _, err := Parse(bad); !errors.Is(err, fault.Usage) {
			t.Errorf("%q gives %v", bad, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{firstTicket, root.Nhash() + "/a", root.CID.String(), firstFeedTicket, "dat://" + feed.Key.String()} {
		f.Add(seed)
	}
	f.Add(string(testgen.Must(bech.Decode(bech.Modified, ticketPrefix, firstTicket))))
	f.Fuzz(func(t *testing.T, text string) {
		testgen.Reprints(t, text, wire.ParseNodeID)
		_, _ = ParseTree(bech.Encode(bech.Modified, ticketPrefix, []byte(text))) // must not panic
		// Nothing random has a checksum, so the fields are also tried as a ticket's payload.
		for _, text := range []string{text, bech.Encode(bech.Modified, ticketPrefix, []byte(text))} {
			if l, err := Parse(text); err == nil {
				if again, err := Parse(l.Ticket(l.Contact)); err != nil || again.Root.CID != l.Root.CID || again.Topic() != l.Topic() {
					t.Errorf("%+v came back as %+v, %v", l, again, err)
				}
			}
		}
	})
}
