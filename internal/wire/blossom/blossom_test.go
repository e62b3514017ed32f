package blossom

import (
	"encoding/base64"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire/nostr"
	"github.com/peer/peer/merkle/hashtree"
)

var (
	key  = testgen.Must(nostr.SecretKeyFromBytes(testgen.Bytes("signer", 32)))
	now  = time.Unix(1_800_000_000, 0)
	blob = hashtree.Sum([]byte("a blob"))
)

func TestAPermitCoversOneBlobForFiveMinutes(t *testing.T) {
	testgen.Property(t, func(t *rapid.T) {
		h, age := hashtree.Sum(rapid.SliceOf(rapid.Byte()).Draw(t, "blob")), rapid.IntRange(-120, 400).Draw(t, "age")
		p, err := Open(testgen.Must(Authorise(key, Upload, h, now)), Upload, now.Add(time.Duration(age)*time.Second))
		if valid := age >= -60 && age <= 300; valid != (err == nil) || valid != (p.Signer == key.Public()) || valid != p.Covers(h) || p.Covers(blob) {
			t.Fatalf("got %+v, %v", p, err)
		}
	})
}

func TestOpen(t *testing.T) {
	header := func(encoding *base64.Encoding, before, after func(*nostr.Event)) string {
		e := nostr.Event{Kind: permitKind, Content: "???>>>~", Tags: []nostr.Tag{{"t", "upload"}, {"expiration", "1900000000"}, {"x", "another"}, {"x", blob.String()}}}
		before(&e)
		e = testgen.Must(key.Sign(e))
		after(&e)
		return "nostr " + encoding.EncodeToString(testgen.Must(json.Marshal(e)))
	}
	same := func(*nostr.Event) {}
	for _, encoding := range []*base64.Encoding{base64.StdEncoding, base64.RawURLEncoding} {
		if p, err := Open(header(encoding, same, same), Upload, now); err != nil || !p.Covers(blob) {
			t.Errorf("got %+v, %v", p, err)
		}
	}
	signed := func(edit func(*nostr.Event)) string { return header(base64.StdEncoding, edit, same) }
	for want, text := range map[string]string{
		"no Nostr":      "Bearer token",
		"base64":        "Nostr {}",
		"kind":          signed(func(e *nostr.Event) { e.Kind = 1 }),
		"not to upload": signed(func(e *nostr.Event) { e.Tags[0][1] = "delete" }),
		"no expiration": signed(func(e *nostr.Event) { e.Tags[1][1] = "never" }),
		"no blob":       signed(func(e *nostr.Event) { e.Tags = e.Tags[:2] }),
		"its hash":      header(base64.StdEncoding, same, func(e *nostr.Event) { e.Tags[2][1] = "a third" }),
		"signature":     header(base64.StdEncoding, same, func(e *nostr.Event) { e.Sig[40]++ }),
	} {
		if p, err := Open(text, Upload, now); err == nil || !strings.Contains(err.Error(), want) || p.Covers(blob) {
			t.Errorf("got %v; want %q", err, want)
		}
	}
}

func FuzzOpen(f *testing.F) {
	f.Add(testgen.Must(Authorise(key, Upload, blob, now)))
	f.Fuzz(func(t *testing.T, header string) {
		if p, err := Open(header, Upload, now); err == nil && (p.Signer != key.Public() || !p.Covers(blob)) {
			t.Fatalf("%+v was forged", p)
		}
	})
}
