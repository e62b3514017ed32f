package arbor_test

import (
	"bytes"
	"crypto/rsa"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"math/big"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/packet"

	"github.com/peer/peer/internal/testforum"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/merkle/arbor"
)

func cases[T any](t *testing.T, name string) []T {
	var file struct{ Cases []T }
	testgen.Check(t, json.Unmarshal(testgen.Must(os.ReadFile("testdata/"+name+".json")), &file))
	if len(file.Cases) == 0 {
		t.Fatal("there are no cases")
	}
	return file.Cases
}

func digest(id arbor.ID) string {
	if id.IsZero() {
		return ""
	}
	return hex.EncodeToString(id[:])
}

func TestIDVectors(t *testing.T) {
	for _, c := range cases[struct {
		Text  string
		Valid bool
		Hash  string `json:"qualified_hash"`
	}](t, "ids") {
		id, err := arbor.ParseID(c.Text)
		if (err == nil) != c.Valid || c.Valid && (id.String() != c.Text || digest(id) != c.Hash[6:]) {
			t.Errorf("%s gives %x, %v", c.Text, id[:], err)
		}
	}
}

func TestAShortIDIsAPrefixAndNoFlag(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	for range 1000 {
		var id arbor.ID
		testgen.Must(random.Read(id[:]))
		for _, text := range []string{id.Short(), id.Short()[:4], id.String(), id.String()[:len(id.String())-1]} {
			p, ok := arbor.ParsePrefix(text)
			if !ok || text[0] == '-' || bytes.Compare(p.First[:], id[:]) > 0 || bytes.Compare(id[:], p.Last[:]) > 0 || p.First.Short()[:4] != p.Last.Short()[:4] {
				t.Fatalf("%q gives %v, %v", text, p, ok)
			}
		}
	}
}

func TestTWIGVectors(t *testing.T) {
	for _, c := range cases[struct {
		Hex   testforum.Hex
		Valid bool
		Pairs [][]any
	}](t, "twig") {
		m, err := arbor.ParseMetadata(c.Hex)
		var got, want []string
		for key, value := range m {
			got = append(got, fmt.Sprintf("%s %d %x", key.Name, key.Version, value))
		}
		for _, p := range c.Pairs {
			want = append(want, fmt.Sprintf("%v %v %v", p[0], p[1], p[2]))
		}
		again, _ := arbor.ParseMetadata(testgen.Must(m.Encode()))
		if slices.Sort(got); (err == nil) != c.Valid || !slices.Equal(got, want) || !maps.Equal(m, again) {
			t.Errorf("%q gives %q, %v", c.Hex, got, err)
		}
	}
}

func TestValidNodesHaveTheReferencesFields(t *testing.T) {
	type fields struct {
		ID                      string
		Type                    arbor.Type
		Parent, Author, Content string
		Depth                   uint32
		Created                 uint64
		Name                    string `json:"node_name"`
		Community               string `json:"community_id"`
		Conversation            string `json:"conversation_id"`
		Signed                  int    `json:"signed_len"`
	}
	nodes := testforum.Valid()
	for i, want := range testforum.Load[struct{ Nodes []fields }]("nodes_valid").Nodes {
		n := nodes[i]
		signed, _ := n.Signed()
		got := fields{n.ID.String(), n.Type, digest(n.Parent), digest(n.Author), hex.EncodeToString(n.Text), n.Depth, n.Created, n.Name, digest(n.Place.Community()), digest(n.Conversation), len(signed)}
		if got != want {
			t.Errorf("got %+v; want %+v", got, want)
		}
	}
}

func TestTheReferencesKeysSign(t *testing.T) {
	keys, parent := testforum.Load[testforum.Vectors]("nodes_valid").Keys, testforum.Valid("depth2")[0]
	for name, secret := range keys {
		s := testgen.Must(arbor.OpenSigner(testforum.Valid(name)[0], secret))
		n := testforum.Reply(s, parent, "hello", time.Unix(0, 0)) // long before the key was made
		testgen.Check(t, testgen.Must(s.Identity.Key()).Verify(n))
		testgen.Check(t, n.Fits(parent.Stem()))
	}
	if _, err := arbor.OpenSigner(testforum.Valid("alice")[0], keys["bob"]); err == nil {
		t.Error("another's key was taken")
	}
}

func TestAVerdictGoesByTheSignaturesOwnTime(t *testing.T) {
	s := testforum.Signer("ada")
	key, community := testgen.Must(s.Identity.Key()), testgen.Must(s.NewCommunity("c", nil, testforum.Now.AddDate(50, 0, 0)))
	testgen.Check(t, key.Verify(community))

	entity := testgen.Must(openpgp.ReadKeyRing(bytes.NewReader(s.Secret)))[0]
	signed, good := community.Signed()
	resign := func(sign func(*bytes.Buffer, *packet.Config) error) []byte {
		var out bytes.Buffer
		testgen.Check(t, sign(&out, &packet.Config{Time: func() time.Time { return testforum.Now }, SigLifetimeSecs: 1}))
		return out.Bytes()
	}
	for name, c := range map[string]struct {
		signature []byte
		valid     bool
	}{
		"since expired": {resign(func(w *bytes.Buffer, c *packet.Config) error {
			return openpgp.DetachSign(w, entity, bytes.NewReader(signed), c)
		}), true},
		"of text": {resign(func(w *bytes.Buffer, c *packet.Config) error {
			return openpgp.DetachSignText(w, entity, bytes.NewReader(signed), c)
		}), false},
		"twice":   {slices.Concat(good, good), false},
		"trailed": {append(slices.Clone(good), 0), false},
	} {
		if err := key.Verify(testgen.Must(arbor.Parse(testforum.WithSignature(community, c.signature)))); (err == nil) != c.valid {
			t.Errorf("a signature %s gives %v", name, err)
		}
	}
	padded := testforum.Pad(community, 1)
	if testgen.Check(t, key.Verify(padded)); padded.ID == community.ID || padded.Place != community.Place {
		t.Error("a padded copy is not the same message under another id")
	}
}

func TestSigningRepeatsAndKeepsToTheLimits(t *testing.T) {
	s := testforum.Signer("a <name> (odd)")
	community := testgen.Must(s.NewCommunity(strings.Repeat("n", arbor.MaxName), nil, testforum.Now))
	long := strings.Repeat("x", arbor.MaxText)
	if testforum.Reply(s, community, long, testforum.Now).ID != testforum.Reply(testforum.Signer(s.Identity.Name), community, long, testforum.Now).ID {
		t.Error("the same input gives two nodes")
	}
	for _, text := range []string{long + "x", "\xff"} {
		if _, err := s.NewReply(community, text, nil, testforum.Now); err == nil {
			t.Errorf("%.10q was signed", text)
		}
	}
}

func TestNoChangeToWhatIsSignedPasses(t *testing.T) {
	nodes := testforum.Valid("alice", "depth3")
	key, random := testgen.Must(nodes[0].Key()), rand.New(rand.NewPCG(1, 2))
	signed, _ := nodes[1].Signed()
	for i := range signed {
		raw := slices.Clone(nodes[1].Raw)
		raw[i] ^= 1 << random.IntN(8)
		if n, err := arbor.Parse(raw); err == nil && key.Verify(n) == nil {
			t.Errorf("a change to byte %d passes", i)
		}
	}
}

func FuzzNode(f *testing.F) {
	for _, file := range []string{"nodes_valid", "nodes_invalid"} {
		for _, v := range testforum.Load[testforum.Vectors](file).Nodes {
			f.Add([]byte(v.Raw))
		}
	}
	alice := testgen.Must(testforum.Valid("alice")[0].Key())
	f.Fuzz(func(t *testing.T, raw []byte) {
		_, _ = arbor.ParseMetadata(raw)
		testgen.Reprints(t, string(raw), arbor.ParseID)
		n, err := arbor.Parse(raw)
		if err != nil {
			return
		} else if len(n.Place) != arbor.PlaceSize || len(raw) > arbor.MaxSize {
			t.Fatalf("it has %d bytes and the place %x", len(raw), n.Place)
		}
		signed, _ := n.Signed()
		if again, err := arbor.Unsigned(n); err == nil && len(n.Metadata) == 0 && !bytes.Equal(again, signed) { // metadata may come in any order
			t.Fatalf("it comes back as %x", again)
		}
		if key, err := n.Key(); err == nil {
			_ = key.Verify(n)
		}
		_ = alice.Verify(n)
	})
}

func TestAKeyThatWouldCostTooMuchIsRefused(t *testing.T) {
	for bits, fits := range map[uint]bool{8192: true, 8193: false} {
		var key bytes.Buffer
		modulus := new(big.Int).Lsh(big.NewInt(1), bits-1)
		testgen.Check(t, packet.NewRSAPublicKey(testforum.Now, &rsa.PublicKey{N: modulus.SetBit(modulus, 0, 1), E: 65537}).Serialize(&key))
		if err := arbor.ScreenKey(key.Bytes()); (err == nil) != fits {
			t.Errorf("%d bits give %v", bits, err)
		}
	}
}
