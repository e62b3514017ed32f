package hashtree

import (
	"bytes"
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire/nostr"
)

type signalVectors struct {
	Filters []nostr.Filter
	Events  []struct {
		Event     nostr.Event
		Decrypted string
	}
}

var captured = time.Unix(1797848662, 0)

// parties returns the reference peer and the other one of the captured exchange.
func parties(t testing.TB) (keys [2]nostr.SecretKey, ends [2]Endpoint) {
	for i, session := range []string{"hkrx8m1ilmqpx676s7w8", "gotestpeer0001"} {
		var err error
		keys[i], err = nostr.SecretKeyFromBytes(bytes.Repeat([]byte{byte(i + 1)}, 32))
		testgen.Check(t, err)
		ends[i] = Endpoint{keys[i].Public(), session}
	}
	return keys, ends
}

func TestSignallingVectors(t *testing.T) {
	v := testgen.Vectors[signalVectors](t, "signalling.json")
	keys, ends := parties(t)
	if got := ([]nostr.Filter{HelloFilter(captured), OwnFilter(ends[0].Key, captured)}); !reflect.DeepEqual(got, v.Filters) {
		t.Errorf("got filters %v", got)
	}
	if hello, err := HelloEvent(keys[0], ends[0].Session, nostr.PublicKey{}, captured); err != nil || hello.ID != v.Events[0].Event.ID {
		t.Errorf("got hello %v, %v", hello, err)
	}
	for i, want := range []struct {
		kind SignalType
		from int
	}{{Hello, 0}, {Offer, 0}, {Answer, 1}, {Candidates, 0}} {
		event, to := v.Events[i].Event, 1-want.from
		s, err := OpenSignal(event, keys[to], ends[to].Session, captured)
		if err != nil || s.Type != want.kind || s.From != ends[want.from] || s.Native || s.FullID {
			t.Fatalf("event %d gives %+v, %v", i, s, err)
		}
		if strings.HasPrefix(s.SDP, "v=0\r\n") != (s.Type == Offer || s.Type == Answer) ||
			s.Type == Candidates && s.Candidates[0] != "candidate:1 1 UDP 2114977791 127.0.0.1 34351 typ host" {
			t.Errorf("event %d carries %+v", i, s)
		}
		if plain, _ := keys[to].Decrypt(event.Pubkey, event.Content); string(plain) != v.Events[i].Decrypted {
			t.Errorf("event %d decrypts to %s", i, plain)
		}
	}
}

func TestEnvelopesOpenOnlyForTheirSessionAndWhileFresh(t *testing.T) {
	keys, ends := parties(t)
	for _, want := range []Signal{
		{Type: Offer, From: ends[0], SDP: "v=0\r\n<&>", Native: true},
		{Type: Answer, From: ends[0], SDP: "v=0", FullID: true},
		{Type: Candidates, From: ends[0], Candidates: []string{"a", "b"}},
	} {
		event, err := want.Envelope(ends[1], captured, testgen.Stream("random", 1000))
		testgen.Check(t, err)
		if got, err := OpenSignal(event, keys[1], ends[1].Session, captured); err != nil || !reflect.DeepEqual(got, want) || event.Pubkey == ends[0].Key {
			t.Errorf("got %+v, %v", got, err)
		}
		forged := event
		forged.CreatedAt++
		_, stale := OpenSignal(event, keys[1], ends[1].Session, captured.Add(maxAge+time.Second))
		_, otherSession := OpenSignal(event, keys[1], "other", captured)
		_, otherKey := OpenSignal(event, keys[0], ends[1].Session, captured)
		_, unsigned := OpenSignal(forged, keys[1], ends[1].Session, captured)
		if stale == nil || otherSession == nil || otherKey == nil || unsigned == nil {
			t.Errorf("got %v, %v, %v, %v", stale, otherSession, otherKey, unsigned)
		}
	}
	hello, err := HelloEvent(keys[0], "\x1b[2J", nostr.PublicKey{}, captured)
	testgen.Check(t, err)
	if _, err := OpenSignal(hello, keys[1], ends[1].Session, captured); err == nil {
		t.Error("accepted a session name that would steer a terminal")
	}
}

func TestAKnockIsAHelloForOnePeer(t *testing.T) {
	keys, ends := parties(t)
	knock, err := HelloEvent(keys[0], ends[0].Session, ends[1].Key, captured)
	testgen.Check(t, err)
	got, err := OpenSignal(knock, keys[1], ends[1].Session, captured)
	if err != nil || got.Type != Hello || !got.Knock || !HelloFilter(captured).Matches(knock) || !OwnFilter(ends[1].Key, captured).Matches(knock) {
		t.Errorf("got %+v, %v", got, err)
	}
	if got, err := OpenSignal(knock, keys[0], "other", captured); err == nil {
		t.Errorf("another peer got %+v", got)
	}
}

func TestNestedSignals(t *testing.T) {
	_, ends := parties(t)
	for fields, want := range map[string]Signal{
		`"type":"offer","offer":{"type":"offer","sdp":"s"}`:             {Type: Offer, SDP: "s"},
		`"type":"answer","answer":{"type":"answer","sdp":"s"}`:          {Type: Answer, SDP: "s"},
		`"type":"candidate","candidate":{"candidate":"c","sdpMid":"0"}`: {Type: Candidates, Candidates: []string{"c"}},
		`"type":"candidate","candidate":"c","sdpMLineIndex":0`:          {Type: Candidates, Candidates: []string{"c"}},
	} {
		plain, err := json.Marshal(seal{Pubkey: ends[0].Key, Content: fmt.Sprintf(`{%s,"recipient":%q,"peerId":%q}`, fields, ends[1], ends[0].Session)})
		testgen.Check(t, err)
		want.From = ends[0]
		if got, err := parseSeal(plain, ends[1]); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s gives %+v, %v", fields, got, err)
		}
	}
}

func FuzzParseSeal(f *testing.F) {
	for _, e := range testgen.Vectors[signalVectors](f, "signalling.json").Events {
		f.Add([]byte(e.Decrypted))
	}
	_, ends := parties(f)
	f.Fuzz(func(t *testing.T, plain []byte) {
		if s, err := parseSeal(plain, ends[1]); err == nil && (s.Type == Hello || len(s.Candidates) > MaxCandidates) {
			t.Errorf("accepted %+v", s)
		}
	})
}
