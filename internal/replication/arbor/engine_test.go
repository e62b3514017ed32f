package arbor_test

import (
	"bytes"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/internal/reconcile"
	engine "github.com/peer/peer/internal/replication/arbor"
	"github.com/peer/peer/internal/testforum"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
	sprout "github.com/peer/peer/internal/wire/arbor"
	"github.com/peer/peer/merkle/arbor"
)

func TestTheRelayAnswersAsTheReferenceDid(t *testing.T) {
	transcript := testforum.Load[struct {
		Preloaded []string
		Steps     []struct {
			Conn, Send string
			Receive    struct{ A, B string }
		}
	}]("sprout_transcript")
	h := newWorld().host(t, testforum.Valid(transcript.Preloaded...)...)
	a, b := h.client(), h.client()
	for _, step := range transcript.Steps {
		var got struct{ A, B string }
		if step.Conn == "A" {
			got.A, got.B = a.say(step.Send), b.heard()
		} else {
			got.B, got.A = b.say(step.Send), a.heard()
		}
		if got != step.Receive {
			t.Fatalf("%.80q gives %.200q; want %.200q", step.Send, got, step.Receive)
		}
	}
}

type bootstrap struct {
	Preloaded []string
	Messages  []struct{ Client, Relay string }
}

func TestTheRelayServesTheReferencesFirstSync(t *testing.T) {
	b := testforum.Load[bootstrap]("sprout_bootstrap")
	client := newWorld().host(t, testforum.Valid(b.Preloaded...)...).client()
	for pair := range slices.Chunk(b.Messages, 2) {
		if got := client.say(pair[0].Client); got != pair[1].Relay {
			t.Fatalf("%q gives %q; want %q", pair[0].Client, got, pair[1].Relay)
		}
	}
}

// Each request of ours must be one that the reference's client made, but for its number, and gets the answer that was recorded.
func TestTheClientCopiesFromTheReferencesRelay(t *testing.T) {
	b, number := testforum.Load[bootstrap]("sprout_bootstrap"), regexp.MustCompile(`^(\w+) \d+`)
	answers := map[string]string{}
	for pair := range slices.Chunk(b.Messages, 2) {
		answers[number.ReplaceAllString(pair[0].Client, "$1")] = pair[1].Relay
	}
	h, community := newWorld().host(t), testforum.Valid("community")[0].ID
	relay := h.relay()
	for _, id := range []arbor.ID{{}, community} {
		h.do(engine.Join{Community: id, Sources: []string{"relay"}})
		for asked := relay.heard(); asked != ""; {
			var reply string
			for _, m := range new(sprout.Reader).Read([]byte(asked)) {
				request := string(m.AppendTo(nil))
				answer, known := answers[number.ReplaceAllString(request, "$1")]
				if reply += number.ReplaceAllString(answer, "$1 "+strings.Fields(request)[1]); !known {
					t.Fatalf("the reference never asked %q", request)
				}
			}
			asked = relay.say(reply)
		}
	}
	if s := h.status(community); !h.has(testforum.Valid(b.Preloaded...)...) || s.InStep != 1 {
		t.Errorf("it lacks a node, and stands at %+v", s)
	}
}

func announce(number uint64, nodes ...*arbor.Node) string {
	return string(sprout.Message{Verb: sprout.Announce, Number: number, Nodes: nodes}.AppendTo(nil))
}

func subscribe(e *end, community *arbor.Node) *end {
	e.say("subscribe 0 " + community.ID.String() + "\n")
	return e
}

func TestNothingInvalidIsStoredOrRelayed(t *testing.T) {
	valid := slices.DeleteFunc(testforum.Valid(), func(n *arbor.Node) bool { return n.Metadata.Expired(testforum.Now) })
	w, community := newWorld(), testforum.Valid("community")[0]
	h := w.host(t, valid...)
	listener := subscribe(h.client(), community)
	for _, v := range testforum.Load[testforum.Vectors]("nodes_invalid").Nodes {
		n, err := arbor.Parse(v.Raw)
		if err != nil {
			n = &arbor.Node{ID: arbor.ID{1}, Raw: v.Raw}
		}
		got := subscribe(h.client(), community).say(announce(1, n))
		if strings.HasPrefix(got, "status 1 1\n") != (err != nil) || h.has(n) || listener.heard() != "" {
			t.Errorf("%s: it answers %q, or has stored or relayed that", v.Reason, got)
		}
	}
	if w.pass(2 * time.Minute); h.engine.Load().Orphans+h.engine.Load().Bytes > 0 {
		t.Errorf("it still holds %+v", h.engine.Load())
	}
}

func TestAClientsMistakesGetAStatus(t *testing.T) {
	testgen.CapMemory(t, 16)
	h := newWorld().host(t)
	for say, want := range map[string]struct {
		answer  string
		dropped bool
	}{
		"ancestry 3 " + arbor.ID{1}.String() + " 5\n": {"status 3 4\n", false},
		"shout 4 now\n":                   {"status 4 1\n", false},
		"list 5 2 18446744073709551615\n": {"response 5 0\n", false},
		"query 6 1000000000\n":            {"status 6 1\n", true},
		"GET / HTTP/1.1\r\n":              {"", true},
	} {
		if c := h.client(); c.say(say) != want.answer || c.dropped != want.dropped {
			t.Errorf("%q does not give %+v", say, want)
		}
	}
	quiet := h.client()
	if h.world.pass(7 * time.Minute); quiet.heard() != "version 0 0.0\n" || !quiet.dropped || quiet.offence != nil {
		t.Errorf("a silent client is left as %+v", quiet)
	}
}

// founded returns an identity and its community.
func founded() []*arbor.Node {
	s := testforum.Signer("ada")
	return []*arbor.Node{s.Identity, testgen.Must(s.NewCommunity("c", nil, testforum.Now))}
}

// grow returns replies in a chain whose clock runs backwards or, with random, in a bush.
func grow(from *arbor.Node, count int, random *rand.Rand) []*arbor.Node {
	nodes := []*arbor.Node{from}
	for i := range count {
		if random == nil {
			nodes = append(nodes, testforum.Unsigned(nodes[i], uint64(count-i)))
		} else {
			nodes = append(nodes, testforum.Unsigned(nodes[random.IntN(i+1)], random.Uint64()))
		}
	}
	return nodes[1:]
}

func TestOrphansAndPostsAreCapped(t *testing.T) {
	testgen.CapMemory(t, 64)
	w, base := newWorld(), founded()
	h := w.host(t, base...)
	h.plant(t)
	c := subscribe(h.client(), base[1])
	var orphans []*arbor.Node
	for i := range uint64(7000) {
		orphans = append(orphans, testforum.Unsigned(testforum.Unsigned(base[1], i), 0))
	}
	asked := strings.Count(c.say(announce(1, orphans[:3500]...)+announce(2, orphans[3500:]...)), "ancestry")
	if load := h.engine.Load(); load.Orphans != 4096 || asked > 64 || !c.throttled {
		t.Errorf("it holds %+v, has asked %d times, and throttled is %v", load, asked, c.throttled)
	}
	if w.pass(2 * time.Minute); h.engine.Load().Bytes > 0 || c.throttled {
		t.Errorf("later it holds %+v, and throttled is %v", h.engine.Load(), c.throttled)
	}
}

func TestAClientAndARelayFillEachOthersGaps(t *testing.T) {
	w, base := newWorld(), founded()
	client, relay := w.host(t, base...), w.host(t)
	ours, theirs := grow(base[1], 30, nil), grow(base[1], 1500, nil)
	client.plant(t, ours...)
	testgen.Check(t, relay.Add(w.now, base...))
	relay.plant(t, theirs...)
	client.do(engine.Join{Community: base[1].ID, Sources: []string{"relay"}})
	tie(client.relay(), relay.client())
	if !relay.has(ours...) || !client.has(theirs[:1000]...) || client.has(theirs[1499]) {
		t.Errorf("they stand at %+v", client.status(base[1].ID)) // Sprout gives only the newest 1,024, with their ancestors
	}
}

func TestOurNodesSyncAllAndThenOnlyTheDifference(t *testing.T) {
	count := map[bool]int{false: 20_000, true: 3000}[testing.Short()]
	for name, random := range map[string]*rand.Rand{"chain": nil, "bush": rand.New(rand.NewPCG(1, 2))} {
		w, base := newWorld(), founded()
		id, nodes := base[1].ID, grow(base[1], count, random)
		a, b, c := w.host(t, base...), w.host(t), w.host(t, base...)
		a.plant(t, nodes...)
		b.plant(t)
		c.plant(t, nodes[:count/3]...)
		for _, h := range w.hosts {
			h.do(engine.Join{Community: id})
		}
		for _, h := range []*host{b, c} {
			if e := meet(h, a); !h.has(nodes...) || h.status(id).InStep != 1 || bytes.Count(e.wrote, []byte("query ")) > 3 {
				t.Errorf("%s: it stands at %+v, after %d queries", name, h.status(id), bytes.Count(e.wrote, []byte("query ")))
			}
		}
		var news []*arbor.Node
		for i := range 10 {
			news = append(news, testforum.Unsigned(nodes[i*count/10], 7))
		}
		b.plant(t, news[:5]...)
		c.plant(t, news[5:]...)
		e := meet(b, c)
		if w.pass(time.Second); !a.has(news...) || !b.has(news...) || !c.has(news...) || len(e.wrote)+len(e.other.wrote) > 100_000 {
			t.Errorf("%s: ten posts took %d bytes, or have not spread", name, len(e.wrote)+len(e.other.wrote))
		}
	}
}

func TestAReplyBringsThePaddedCopyThatItNames(t *testing.T) {
	w, base, s := newWorld(), founded(), testforum.Signer("ada")
	post := testforum.Reply(s, base[1], "post", w.now)
	padded := testforum.Pad(post, 1)
	below := testforum.Reply(s, padded, "below", w.now)
	a, b := w.host(t, append(base, post)...), w.host(t, append(base, padded, below, testforum.Pad(post, 2))...)
	a.do(engine.Join{Community: base[1].ID, Sources: []string{b.id.String()}})
	if meet(a, b); !a.has(padded, below) || a.has(testforum.Pad(post, 2)) || a.status(base[1].ID).InStep != 1 {
		t.Errorf("it stands at %+v", a.status(base[1].ID))
	}
}

func TestAForgerIsShunned(t *testing.T) {
	w, base := newWorld(), founded()
	a, b := w.host(t, base...), w.host(t, base...)
	forged := testforum.Unsigned(base[1], 1)
	b.plant(t, forged)
	a.do(engine.Join{Community: base[1].ID, Sources: []string{b.id.String()}})
	if e := meet(a, b); e.offence == nil || a.has(forged) || a.engine.Load() != (engine.Load{}) {
		t.Errorf("the offence is %v, and it holds %+v", e.offence, a.engine.Load())
	}
}

func TestAStrangerNeitherLearnsOfAForumNorPlantsOne(t *testing.T) {
	w, base, other := newWorld(), founded(), testforum.Valid("alice", "community", "conversation")
	h := w.host(t, base...)
	h.do(engine.Join{Community: base[1].ID})
	e, say := h.node(wire.NodeID{9}), string(sprout.KindSprout)
	got := e.say(say+"list 0 1 9\nlist 1 0 9\n") + e.say(say+"subscribe 2 "+other[1].ID.String()+"\n"+announce(3, other...))
	if strings.Contains(got, arbor.IDPrefix) || strings.Contains(got, string(base[1].ID[:])) || !strings.Contains(got, "status 3 0") || slices.ContainsFunc(other, func(n *arbor.Node) bool { return h.has(n) }) {
		t.Errorf("it said %q, or has stored a node", got)
	}
}

func FuzzMessagesOfANode(f *testing.F) {
	base := founded()
	for kind := range byte(8) {
		f.Add(kind, append(base[1].ID[:], 1, 0, 1, 2, 0, 1, 3, 0))
		f.Add(kind, []byte(announce(1, base...)))
	}
	f.Fuzz(func(t *testing.T, kind byte, body []byte) {
		h := newWorld().host(t, base...)
		h.do(engine.Join{Community: base[1].ID, Sources: []string{wire.NodeID{9}.String()}})
		e := h.node(wire.NodeID{9})
		e.say(string(sprout.Message{Verb: sprout.Response, Number: 1, Nodes: base[1:]}.AppendTo([]byte{byte(sprout.KindSprout)})))
		e.say(string(append([]byte{kind}, body...)))
		if sum := testgen.Must(h.Places().Sum(reconcile.Under(arbor.Replies(base[1].ID)))); sum.Count > 0 {
			t.Error("it has stored a reply")
		}
	})
}
