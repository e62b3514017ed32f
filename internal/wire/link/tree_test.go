package link

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
	roots "github.com/peer/peer/internal/wire/hashtree"
	"github.com/peer/peer/internal/wire/nostr"
	"github.com/peer/peer/merkle/hashtree"
)

var (
	treeOwner  = nostr.PublicKey{0xab}
	treeSecret = roots.Secret{0xcd}
	treeWords  = strings.NewReplacer("NPUB", treeOwner.Npub(), "HEX", treeOwner.String(), "SECRET", treeSecret.Hex())
)

func TestTreeForms(t *testing.T) {
	secret := Tree{Owner: treeOwner, Name: "site/a", Secret: treeSecret, Visibility: roots.LinkVisible}
	for text, want := range map[string]Tree{
		"NPUB/site":                    {Owner: treeOwner, Name: "site"},
		" <NPUB/Site/a b/>\r\n":        {Owner: treeOwner, Name: "Site/a b"},
		"HTREE://HEX/a/b//c":           {Owner: treeOwner, Name: "a/b", Path: "c", Exact: true},
		"NPUB/site/50% off%23%3f":      {Owner: treeOwner, Name: "site/50% off#?"},
		"htree://Self/p#private":       {Petname: Self, Name: "p", Visibility: roots.Private},
		"htree://abe/p#link-visible":   {Petname: "abe", Name: "p", Visibility: roots.LinkVisible},
		"NPUB/site/a?k=SECRET":         secret,
		"htree://NPUB/site/a#k=SECRET": secret,
		"NPUB/site?k=SECRET/a":         secret,
	} {
		if got, err := ParseTree(treeWords.Replace(text)); err != nil || !reflect.DeepEqual(got, want) || !IsTree(treeWords.Replace(text)) {
			t.Errorf("%q gives %+v, %v", text, got, err)
		}
	}
	for text, want := range map[string]string{
		"NPUB": "no name", "htree://self/": "no name", "htree://self:project": "the form is", "htree://a b!/x": "the form is", "NPUBq/site": "checksum",
		"NPUB/site#top": "unknown", "NPUB/site#": "unknown", "NPUB/site?x=1": "unknown", "NPUB/site?private": "unknown", "NPUB/site?k=SECRET/a#b": "unknown",
		"NPUB/site#k=SECRET0": "secret", "NPUB/site?k=SECRET#private": "contradict", "NPUB/" + strings.Repeat("n", 256): "no name",
	} {
		err := Check(treeWords.Replace(text))
		if !errors.Is(err, fault.Usage) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), treeSecret.Hex()) {
			t.Errorf("%q gives %v; want %q", text, err, want)
		}
	}
}

func TestTreeReadings(t *testing.T) {
	var got []string
	for _, r := range (Tree{Name: "a/e\u0301/c"}).Readings() {
		got = append(got, r.Name+"|"+r.Path)
	}
	if want := "a/e\u0301/c| a/\u00e9/c| a/e\u0301|c a/\u00e9|c a|e\u0301/c"; strings.Join(got, " ") != want {
		t.Errorf("got %q", got)
	}
	for _, name := range []string{"", "a//b", "a/../b", "a\x1b", "\xff", strings.Repeat("a/", 17)} {
		if _, err := TreeName(name); !errors.Is(err, fault.Usage) {
			t.Errorf("%q gives %v", name, err)
		}
	}
}

func TestTreeLinksReadBack(t *testing.T) {
	testgen.Property(t, func(t *rapid.T) {
		part := rapid.StringMatching(`[a-c%?#é <]{0,6}[a-z0-9]`)
		want := Tree{Owner: treeOwner, Name: part.Draw(t, "name"), Path: part.Draw(t, "path"), Exact: true}
		if rapid.Bool().Draw(t, "secret") {
			want.Secret, want.Visibility = treeSecret, roots.LinkVisible
		}
		top := want
		top.Path = ""
		for _, text := range []string{want.Bare(), Below(top.Bare(), want.Path)} {
			if all := testgen.Must(ParseTree(text)).Readings(); !reflect.DeepEqual(all[len(all)-1], want) {
				t.Errorf("%s gives %+v", text, all)
			}
		}
		want.Version, want.Contact = rapid.Int64Min(0).Draw(t, "version"), wire.Contact{ID: wire.NodeID{1}, Relays: []string{"ws://127.0.0.1:1"}}
		if got, err := ParseTree(want.Ticket()); !reflect.DeepEqual(got, want) || !IsTree(want.Ticket()) {
			t.Errorf("got %+v, %v", got, err)
		}
	})
}

func TestALeadSaysWhereAndNotWhat(t *testing.T) {
	want := Link{System: Hashtree, Root: hashtree.Link{CID: hashtree.CID{Hash: hashtree.Hash{1}}, Name: "site"}, Path: "a", Contact: wire.Contact{ID: wire.NodeID{1}}, Swarm: wire.Topic{2}}
	if got, err := Parse(want.Lead()); !reflect.DeepEqual(got, want) || got.Meeting() != want.Swarm {
		t.Errorf("got %+v, %v", got, err)
	}
}

func FuzzParseTree(f *testing.F) {
	f.Add("name:alice/photos//a")
	f.Add("hppr://g/a//k/|/seal/")
	f.Add(treeWords.Replace("htree://NPUB/a//b%23?k=SECRET/c"))
	f.Add(Tree{Owner: treeOwner, Name: "a/b", Path: "c"}.Ticket())
	f.Fuzz(func(t *testing.T, text string) {
		if names, err := ParseName(text); err == nil && len(names) == 0 {
			t.Error("a name has no reading")
		}
		testgen.Reprints(t, text, ParseAddress)
		if tree, err := ParseTree(text); err == nil && tree.Petname == "" {
			r := tree.Readings()[0]
			if r.Path = ""; testgen.Must(ParseTree(r.Ticket())).ID() != r.ID() {
				t.Errorf("the ticket of %+v is another name's", r)
			}
		}
	})
}
