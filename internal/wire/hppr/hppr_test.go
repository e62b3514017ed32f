package hppr

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/hppr"
)

var (
	key    = testgen.Must(hppr.Derive([]byte("key")))
	other  = testgen.Must(hppr.Derive([]byte("other")))
	now    = time.Unix(1_800_000_000, 0)
	random = testgen.Stream("aux", 1<<30)
)

func policyOf(rules ...string) Policy {
	return testgen.Must(ParsePolicy(hppr.Headers{}.With(HeaderRule, rules...)))
}

func TestACLVectors(t *testing.T) {
	cases := testgen.Vectors[struct {
		Cases []struct {
			Rules             []string
			Target            hppr.Address
			Read, Write, List bool
		}
	}](t, "acl.json").Cases
	if len(cases) == 0 {
		t.Fatal("no vectors")
	}
	for _, c := range cases {
		p := policyOf(c.Rules...)
		for range 2 {
			for op, want := range []bool{c.Read, c.Write, c.List} {
				if p.Allows(Op(op), c.Target.Prefix()) != want {
					t.Errorf("%s %s should be %v", Op(op), c.Target, want)
				}
			}
			slices.Reverse(p)
		}
	}
}

func TestRules(t *testing.T) {
	sorted := []string{"r.. //g/", "r.. //g/a/", "r.. //g/a//k/", "r.. //g/a//k/|/", "r.. //g/a//k/a/", "r.. //g/a//k-1/", "r.. //g/a/b/", "r.. //g/a-b/"}
	shuffled := policyOf(slices.Concat(sorted[5:], sorted[:5])...)
	if got := shuffled.Headers().All(HeaderRule); !slices.Equal(got, sorted) {
		t.Errorf("sorted as %q", got)
	}
	if policyOf("r.. //g/a").Allows(OpRead, "//g/ab//k/") || policyOf("r.. //g/", "d.. //g/").Allows(OpRead, "//g/a//k/") {
		t.Error("an API matched in part, or a tie allowed")
	}
	for _, text := range []string{"", "rw //g/", "wrl //g/", "rwl", "rwl g/", "rwl  //g/", "RWL //g/"} {
		if _, err := ParseRule(text); err == nil {
			t.Errorf("took %q", text)
		}
	}
}

func TestVias(t *testing.T) {
	for text, want := range map[string]string{
		"tcp+10.0.0.1": "tcp+10.0.0.1:4777", "quib+1.1.1.1": "quib+1.1.1.1:4776", "udp+10.0.0.1": "udp+10.0.0.1:4777", "ws+example.com": "ws+example.com:4778",
		"http+example.com": "http+example.com:80", "auto+example.com": "example.com:4777", "example.com:9000": "example.com:9000", "[::1]": "[::1]:4777",
		"tcp:9 flow=session new=1": "tcp+:9", "udp": "udp+:4777", " TCP://Host:1/ ": "tcp+host:1", "unix+/a b/c+d": "unix+/a b/c+d", "unix:///a": "unix+/a",
		"http:8 path=/x": "http+:8 path=/x", "http://h:8/hppr": "http+h:8", "tcp://:0": "tcp+:0", "auto+tcp": "auto+tcp:4777",
	} {
		if v := testgen.Must(ParseVia(text)); v.String() != want || testgen.Must(ParseVia(want)) != v || testgen.Must(ParseVia(v.URL())) != v {
			t.Errorf("%q gives %s", text, v)
		}
	}
	for _, text := range []string{"", "ftp+host", "unix+relative", "::1", "[host]", "host:65536", "tcp+user@host", "tcp+host/path"} {
		if _, err := ParseVia(text); !errors.Is(err, fault.Usage) {
			t.Errorf("%q gives %v", text, err)
		}
	}
}

func TestIdentities(t *testing.T) {
	for text, role := range map[string]string{
		"anyone": "anyone", "ring1:ada|hunter2 |x": "ring1:ada", "ring1:ada|" + key.Reveal(): "ring1:ada", "ring2:g|" + key.Reveal(): "ring2:g",
		"ring2:g/ada|hunter2": "ring2:g", "ring2:/ada|hunter2": "ring2:target", key.Reveal(): "ring2:target",
	} {
		id := testgen.Must(ParseIdentity(text))
		if shown := fmt.Sprintf("%v %+v %#v", id, id, &id); id.Reveal() != text || id.RoleFor("target").String() != role || strings.Contains(shown, "hunter2") {
			t.Errorf("%q gives %s", text, shown)
		}
	}
	for _, text := range []string{"ring1:ada#hunter2", "!ada/hunter2", "ring1:ada|", "ring1:|hunter2", "ring1:a/hunter2|x", "ring1:ada|&.hunter2", "ring2:g|hunter2", "ring2:repo/ada|hunter2", "hunter2"} {
		if _, err := ParseIdentity(text); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q gives %v", text, err)
		}
	}
}

func TestAGreetingCannotCheapenOrExhaust(t *testing.T) {
	id := testgen.Must(ParseIdentity("ring1:ada|password"))
	cheap := Greeting{Verifier: key.Verifier(), PHC: "$argon2id$v=19$m=8,t=1,p=1$"}
	testgen.Must(id.Keys(id.Role, cheap, false))
	for _, g := range []Greeting{cheap, {PHC: "$argon2id$v=19$m=4000000,t=3,p=1$"}} {
		if _, err := id.Keys(id.Role, g, true); !errors.Is(err, fault.Refused) {
			t.Errorf("%s gives %v", g.PHC, err)
		}
	}
}

func TestAGreetingCannotBeAnothers(t *testing.T) {
	g := Greeting{Repo: OwnName(key.Verifier()), Verifier: key.Verifier(), SessionID: "1", Commands: SessionCommands, Transports: []string{"tcp:1"}, Extended: true}
	if got := testgen.Must(ParseGreeting(testgen.Must(ParseFrame(g.Null().Head())).Null.Headers)); !reflect.DeepEqual(got, g) {
		t.Errorf("got %+v", got)
	}
	borrowed, quib := g, g
	borrowed.Verifier, quib.SessionID = other.Verifier(), "Q#1"
	for _, bad := range []Greeting{borrowed, quib} {
		if _, err := ParseGreeting(bad.Null().Headers); err == nil {
			t.Errorf("took %+v", bad)
		}
	}
}

func TestNullPackets(t *testing.T) {
	testgen.Property(t, func(t *rapid.T) {
		sent := &Error{NotFound, rapid.String().Draw(t, "detail"), rapid.Bool().Draw(t, "fatal")}
		err := testgen.Must(ParseFrame(Frame{Null: sent.Null()}.Bytes())).Null.Err()
		if got, _ := errors.AsType[*Error](err); !errors.Is(err, NotFound) || !errors.Is(err, fault.NotFound) || got.Fatal != sent.Fatal || strings.ContainsAny(err.Error(), "\n\x1b") {
			t.Fatalf("got %v", err)
		}
		if Success(sent.Null().Data).Err() != nil || (Null{Data: sent.Null().Data}).Err() == nil {
			t.Fatal("the status was not heeded")
		}
	})
}

func TestDrafts(t *testing.T) {
	tai := hppr.NewTAI(now)
	plex := testgen.Must(hppr.NewBlob([]byte("old")).At(hppr.Coordinate{Group: "g", API: "a", Key: "k"}, "1000000000:000000000", hppr.Headers{}.With("X", "2")))
	toPlex, toBlob := hppr.Mark+": "+plex.Plex.String()+"\n", hppr.Mark+": "+plex.Blob.String()+"\n"
	for text, want := range map[string]string{
		"\nnew":                 "blob //// [] new",
		"Key: k":                "plex //u/index//k" + string(tai) + " [] ",
		toBlob:                  "plex //u/index//root" + string(tai) + " [] old",
		"Seal-By: ring0\n\nnew": "seal //u/index//root" + string(tai) + " [] new" + key.Verifier().String(),
		"Key: j\nX: 1\n" + toPlex + "X: 3\nA: 4\n":                          "plex //g/a//j1000000000:000000000 [{A 4} {X 1} {X 2} {X 3}] old",
		fmt.Sprintln("Seal-By:", other.Verifier(), other.Reveal()) + toPlex: "seal //g/a//k1000000000:000000000 [{X 2}] old" + other.Verifier().String(),
	} {
		d := testgen.Must(ParseDraft([]byte(text)))
		var referred *hppr.Packet
		if !d.Reference.IsZero() {
			referred = plex.Layer(d.Reference.Kind)
		}
		p := testgen.Must(d.Make(referred, tai, key, random))
		if got := strings.Replace(fmt.Sprintf("%s %s%s %v %s%s", p.Kind(), p.Coordinate, p.TAI, p.Extra, p.Data, p.Signer), "/////", "////", 1); got != want {
			t.Errorf("%q makes %q", text, got)
		}
	}
	for _, text := range []string{
		"Seal-Sig: x\n", "Seal-By: ring0\nSeal-By: ring0\n", "Seal-By: oldest\n", "Key: a\nKey: b\n", "Data-Length: 2\n\nabc", toPlex, toBlob + toBlob, toBlob + "\ndata",
		toPlex + "Key: late\n", hppr.Mark + ": S" + plex.Plex.String()[1:] + "\n", fmt.Sprintln("Seal-By:", key.Verifier(), other.Reveal()),
	} {
		if _, err := ParseDraft([]byte(text)); err == nil || strings.Contains(err.Error(), other.Reveal()) {
			t.Errorf("%q gives %v", text, err)
		}
	}
}

func TestFamilies(t *testing.T) {
	member := "Member: " + key.Verifier().String()
	for _, c := range []struct {
		at, good string
		bad      []string
	}{
		{"//repo/admin/ring1//ada/auth", "Ring1-Name: ada", []string{"Ring1-Name: bob", "Ring1-Name: ada," + member, "Ring1-Name: ada,Ring1-Name: ada", "Ring1-Name: ada,Ring1-Expire: soon"}},
		{"//repo/admin/ring1//ada/members", member + " tag", []string{"X: y", "Member: ada", member + ",Ring1-Name: ada", "Member-Delegate: g|"}},
		{"//repo/admin/ring1//ada/policy", "ACL-Rule: rwl //", []string{"X: y", "ACL-Rule: rwl", "ACL-Rule: rwl //," + member}},
		{"//g/admin/ring2//auth", "Ring2-Name: g", []string{"Ring2-Name: h", "Ring2-Name: g,Member-Delegate: |"}},
		{"//g/admin/members//root", "Member-Delegate: h| * +t", []string{"Member-Delegate: h", "Member-Delegate: |x", member + ",ACL-Rule: rwl //g/"}},
		{"//g/admin/ring2//policy", "ACL-Rule: rwl //g/", []string{"ACL-Rule: rwl //", "ACL-Rule: rwl //gg/"}},
	} {
		role, family, found := FamilyAt(testgen.Must(hppr.ParseAddress(c.at)).Coordinate)
		for i, text := range append([]string{c.good}, c.bad...) {
			if err := role.Check(family, testgen.Must(ParseLines([]byte(strings.ReplaceAll(text, ",", "\n")), hppr.ParseHeader))); !found || (err == nil) != (i == 0) {
				t.Errorf("%s with %q gives %v", c.at, text, err)
			}
		}
	}
}

func TestACredentialServesOneNode(t *testing.T) {
	c := testgen.Must(NewCredential(key, wire.NodeID{1}, random))
	if _, err := c.Check(wire.NodeID{2}); err == nil || testgen.Must(c.Check(wire.NodeID{1})) != key.Verifier() {
		t.Error("it does not")
	}
}

func FuzzParsers(f *testing.F) {
	line := Line{Verb: Need, Address: hppr.NewBlob(nil).Address()}
	for _, seed := range []string{string(Greeting{}.Null().Head()), line.String(), Pending + "SEND " + line.Address.String(), "Key: k\n\ndata", "tcp+[::1]:1", "ring2:/a|b", "g| *", "r.l //g/a//k"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if frame, err := ParseFrame(data); err == nil {
			if _, _ = ParseGreeting(frame.Null.Headers); !bytes.Equal(frame.Bytes(), data) {
				t.Fatalf("it comes back as %q", frame.Bytes())
			}
		}
		if d, err := ParseDraft(data); err == nil && d.Reference.IsZero() {
			if p, err := d.Make(nil, hppr.NewTAI(now), key, random); err == nil {
				testgen.Must(hppr.Parse(p.Bytes()))
			}
		}
		if r, err := ParseRule(string(data)); err == nil && testgen.Must(ParseRule(r.String())) != r {
			t.Fatalf("it comes back as %s", r)
		}
		_, _ = ParseAnnouncement(data)
		_, _, _ = ParseStatuses(data, []Line{line})
		_, _ = ParseIdentity(string(data))
		_, _ = ParseShared(string(data))
		_, _ = ParseExact(string(data))
		_ = ParseError(data)
		testgen.Reprints(t, string(data), ParseVia)
		testgen.Reprints(t, string(data), ParseDelegate)
		testgen.Reprints(t, string(data), ParseEvent)
		testgen.Reprints(t, string(data), ParseMember)
		_, _ = hppr.ParsePrefix(string(data))
		testgen.Reprints(t, string(data), hppr.ParseHash)
		testgen.Reprints(t, string(data), hppr.ParseVerifier)
		testgen.Reprints(t, string(data), hppr.ParsePHC)
		if h, err := hppr.ParseHeader(string(data)); err == nil {
			_, _ = ParsePolicy(hppr.Headers{h})
		}
	})
}
