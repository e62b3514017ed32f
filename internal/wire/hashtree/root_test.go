package hashtree

import (
	"bytes"
	"cmp"
	"crypto/aes"
	"crypto/cipher"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire/nostr"
	"github.com/peer/peer/merkle/hashtree"
)

type rootVectors struct {
	Key    testgen.Hex `json:"test_secret_key"`
	Npub   string
	Events []struct {
		Tree, Visibility, CID string
		Secret                string `json:"link_secret"`
		Event                 nostr.Event
	}
}

func keyFrom(seed string) nostr.SecretKey {
	return testgen.Must(nostr.NewSecretKey(testgen.Stream(seed, 32)))
}

func TestRootVectors(t *testing.T) {
	vectors := testgen.Vectors[rootVectors](t, "roots.json")
	owner, stranger := testgen.Must(nostr.SecretKeyFromBytes(vectors.Key)), keyFrom("stranger")
	if key, err := nostr.ParseNpub(vectors.Npub); key != owner.Public() || len(vectors.Events) != 5 {
		t.Fatalf("got %v, %v, and %d events", key, err, len(vectors.Events))
	}
	for _, v := range vectors.Events {
		t.Run(v.Visibility, func(t *testing.T) {
			testgen.Check(t, v.Event.Verify())
			r := testgen.Must(ParseRoot(v.Event))
			d := Draft{Name: v.Tree, Time: v.Event.CreatedAt, Deleted: v.Visibility == "deleted"}
			if !d.Deleted {
				d.Root, d.Visibility = testgen.Must(hashtree.ParseCID(v.CID)), Visibility(strings.TrimSuffix(v.Visibility, "-visible"))
				d.Secret, _ = ParseSecret(v.Secret)
			}
			ours := testgen.Must(d.Sign(owner, testgen.Stream("nonces", 64)))
			sameTag := func(a, b nostr.Tag) bool { return a[0] == b[0] && (a[1] == b[1] || strings.HasPrefix(a[0], "self")) } // which have a nonce
			if !slices.EqualFunc(ours.Event.Tags, v.Event.Tags, sameTag) || r.selfKey == "" && ours.Event.ID != v.Event.ID {
				t.Errorf("wrote %v", ours.Event)
			}
			for _, each := range []Root{r, ours} {
				if each.Name != v.Tree || each.Deleted != d.Deleted || each.Visibility != d.Visibility || each.Secret(&owner) != d.Secret || each.Secret(&stranger) != (Secret{}) {
					t.Errorf("read %+v", each)
				} else if d.Deleted {
					continue
				}
				expectOpen(t, each, &owner, Secret{}, d.Root, nil)
				expectOpen(t, each, &stranger, Secret{}, d.Root, map[Visibility]error{Private: errPrivate, LinkVisible: ErrNeedsSecret}[d.Visibility])
				if d.Visibility == LinkVisible {
					expectOpen(t, each, nil, d.Secret, d.Root, nil)
					expectOpen(t, each, nil, Secret{1}, d.Root, ErrWrongSecret)
				}
			}
		})
	}
}

func expectOpen(t rapid.TB, r Root, reader *nostr.SecretKey, secret Secret, want hashtree.CID, refusal error) {
	t.Helper()
	if got, err := r.Open(reader, secret); !errors.Is(err, refusal) || err == nil && got != want {
		t.Errorf("opened %v, %v; want %v, %v", got, err, want, refusal)
	}
}

func TestOtherFormsOfRoot(t *testing.T) {
	testgen.CapMemory(t, 16)
	owner, secret := keyFrom("owner"), Secret{7}
	want := hashtree.CID{Hash: hashtree.Hash{0xab}, Key: hashtree.Key{2}, Encrypted: true}
	hash, key, masked := want.Hash.String(), hex.EncodeToString(want.Key[:]), hex.EncodeToString(secret.mask(want.Key[:]))
	nonce := testgen.Bytes("nonce", 12)
	sealed := testgen.Must(cipher.NewGCM(testgen.Must(aes.NewCipher(secret[:])))).Seal(nonce, nonce, want.Key[:], nil)
	d, l, h := nostr.Tag{"d", "x"}, nostr.Tag{"l", "hashtree"}, nostr.Tag{"hash", hash}
	for name, e := range map[string]nostr.Event{
		"the later kind":      {Kind: KindRootLater, Tags: []nostr.Tag{d, l, h, {"key", key}}},
		"no label":            {Tags: []nostr.Tag{d, h, {"key", key}}},
		"the hash as content": {Tags: []nostr.Tag{d, {"key", key}}, Content: " " + strings.ToUpper(hash) + "\n"},
		"the tag first":       {Tags: []nostr.Tag{d, l, h, {"key", key}}, Content: key},
		"JSON":                {Tags: []nostr.Tag{d, l}, Content: fmt.Sprintf(`{"hash":%q,"key":%q,"size":1}`, hash, key)},
		"JSON with a mask":    {Tags: []nostr.Tag{d}, Content: fmt.Sprintf(`{"hash":%q,"encryptedKey":%q}`, hash, masked)},
		"a mask alone":        {Tags: []nostr.Tag{d, l, h, {"encryptedKey", masked}}},
		"a sealed key":        {Tags: []nostr.Tag{d, l, h, {"encryptedKey", hex.EncodeToString(sealed)}}},
		"a versioned key":     {Tags: []nostr.Tag{d, l, h, {"key", "01" + key}}},
	} {
		t.Run(name, func(t *testing.T) {
			e.Kind = cmp.Or(e.Kind, KindRoot)
			expectOpen(t, testgen.Must(ParseRoot(testgen.Must(owner.Sign(e)))), nil, secret, want, nil)
		})
	}
	for want, events := range map[string][]nostr.Event{
		"not a hashtree root": {{Tags: []nostr.Tag{d}, Content: `{"theme":"dark"}`}, {Tags: []nostr.Tag{d, {"l", "other"}, h}}},
		"hexadecimal":         {{Tags: []nostr.Tag{d, l, {"hash", "abc"}}}, {Tags: []nostr.Tag{d, l, h, {"key", "00"}}}, {Tags: []nostr.Tag{d, l, h, {"encryptedKey", "zz"}}}},
		"name":                {{Tags: []nostr.Tag{l, h}}, {Tags: []nostr.Tag{{"d", strings.Repeat("n", 256)}, l, h}}},
		"time":                {{Tags: []nostr.Tag{d, l, h}, CreatedAt: -1}, {Tags: []nostr.Tag{d, l, h}, CreatedAt: 1<<63 - 1}},
		"limit":               {{Tags: []nostr.Tag{d, l, h}, Content: strings.Repeat("x", maxRootSize)}, {Tags: append(make([]nostr.Tag, 2000), d, l, h)}},
	} {
		for _, e := range events {
			e.Kind = KindRoot
			if _, err := ParseRoot(e); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%.80v gives %v; want %q", e.Tags, err, want)
			}
		}
	}
}

func TestTheLaterRootWinsAndThenTheLargerID(t *testing.T) {
	at := func(time int64, id byte) Root {
		return Root{Event: nostr.Event{CreatedAt: time, ID: nostr.EventID{id}}}
	}
	ordered := []Root{at(1, 9), at(2, 1), at(2, 2), at(3, 0)}
	for i, a := range ordered {
		for j, b := range ordered {
			if a.Supersedes(b) != (i > j) {
				t.Errorf("%d against %d", i, j)
			}
		}
	}
}

func TestRootsReadBack(t *testing.T) {
	owner := keyFrom("owner")
	testgen.Property(t, func(t *rapid.T) {
		bytes := func() [32]byte { return [32]byte(testgen.Bytes(rapid.String().Draw(t, "seed"), 32)) }
		d := Draft{
			Name: rapid.StringN(1, 40, MaxRootName).Draw(t, "name"), Time: rapid.Int64Range(0, maxRootTime-1).Draw(t, "time"), Secret: bytes(),
			Root: hashtree.CID{Hash: bytes(), Key: bytes(), Encrypted: true}, Visibility: rapid.SampledFrom([]Visibility{Public, LinkVisible, Private}).Draw(t, "visibility"),
		}
		m := testgen.Must(nostr.Decode(nostr.Message{Verb: nostr.VerbEvent, Event: testgen.Must(d.Sign(owner, testgen.Stream("nonces", 64))).Event}.Encode()))
		testgen.Check(t, m.Event.Verify())
		r := testgen.Must(ParseRoot(m.Event))
		if expectOpen(t, r, &owner, Secret{}, d.Root, nil); !RootFilter(RootID{owner.Public(), d.Name}).Matches(m.Event) || r.Visibility != d.Visibility {
			t.Errorf("read %+v", r)
		}
	})
}

func FuzzParseRoot(f *testing.F) {
	vectors := testgen.Vectors[rootVectors](f, "roots.json")
	owner := testgen.Must(nostr.SecretKeyFromBytes(vectors.Key))
	for _, v := range vectors.Events {
		f.Add(testgen.Must(json.Marshal(v.Event)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var e nostr.Event
		_ = json.Unmarshal(data, &e)
		if r, err := ParseRoot(e); err == nil && !r.Deleted {
			if cid, err := r.Open(&owner, r.Secret(&owner)); err == nil && cid.Hash != r.Hash {
				t.Errorf("%v opens as %v", r, cid)
			}
		}
	})
}

func TestLinkMaskVectors(t *testing.T) {
	for _, v := range testgen.Vectors[struct {
		Cases []struct {
			Root   testgen.Hex `json:"root_key"`
			Secret testgen.Hex `json:"link_secret"`
			Masked testgen.Hex `json:"encryptedKey"`
			KeyID  testgen.Hex
		} `json:"link_visible"`
	}](t, "../../../../merkle/hashtree/testdata/chk.json").Cases {
		if s := Secret(v.Secret); !bytes.Equal(s.mask(v.Root), v.Masked) || !bytes.Equal(s.mask(v.Masked), v.Root) || !bytes.Equal(s.id(), v.KeyID) {
			t.Errorf("secret %x: mask %x, id %x", v.Secret, s.mask(v.Root), s.id())
		}
	}
}
