package hppr_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/peer/peer/internal/reconcile"
	"github.com/peer/peer/internal/replication"
	engine "github.com/peer/peer/internal/replication/hppr"
	"github.com/peer/peer/internal/repository"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

const prefix hppr.Prefix = "//team/docs//"

var (
	now          = time.Unix(1_800_000_000, 0)
	self, remote = wire.NodeID{1}, wire.NodeID{2}
	ada          = testgen.Must(hppr.Derive([]byte("ada")))
)

func credentialOf(node wire.NodeID) []byte {
	c := testgen.Must(protocol.NewCredential(ada, node, testgen.Stream("aux", 32)))
	return protocol.MsgCredential.Message(c[:]).AppendTo(nil)
}

func message(t protocol.MessageType, body string) []byte {
	return t.Message([]byte(body)).AppendTo(nil)
}

func plex(key string, data []byte) *hppr.Packet {
	return testgen.Must(hppr.NewBlob(data).At(prefix.Parts().Child(key), hppr.NewTAI(now), nil))
}

// host runs an engine that has joined the prefix, against one peer whose messages the test writes. Ada is a member.
type host struct {
	*engine.Engine
	repo    *repository.Repository
	events  []replication.Event
	sent    [][]byte
	dropped error
}

func newHost(t testing.TB) *host {
	h, team := new(host), protocol.Role{Group: "team"}
	h.repo = repository.New(repository.Config{
		Packets: store.NewMemory(nil).Packets(), Key: testgen.Must(hppr.Derive([]byte("host"))), Now: func() time.Time { return now }, Random: testgen.Stream("aux", 1<<20),
	})
	testgen.Check(t, h.repo.Write(
		repository.Record{At: team.At(protocol.AuthFamily), Extra: hppr.Headers{team.NameHeader()}},
		repository.Record{At: team.At(protocol.PolicyFamily), Extra: hppr.Headers{}.With(protocol.HeaderRule, "rwl //team/")},
		repository.Record{At: team.At(protocol.MembersFamily), Extra: hppr.Headers{}.With(protocol.HeaderMember, ada.Verifier().String())}))
	h.Engine = engine.New(repository.Swarm{Repository: h.repo}, self, func() (none protocol.Credential) { return none })
	h.repo.Watch(func(c repository.Change) { h.events = append(h.events, c.News()) })
	h.step(engine.Join{Prefix: prefix}, replication.Opened{Peer: 1, Node: remote})
	return h
}

func (h *host) step(events ...replication.Event) {
	for h.events = append(h.events, events...); len(h.events) > 0; h.events = h.events[1:] {
		for _, effect := range h.Step(now, h.events[0]) {
			switch e := effect.(type) {
			case replication.Run:
				result := e.Job()
				h.events = append(h.events, result)
			case replication.Send:
				h.sent = append(h.sent, e.Message.AppendTo(nil))
			case replication.Drop:
				h.dropped = e.Reason
			}
		}
	}
}

func (h *host) hear(messages ...[]byte) {
	for _, m := range messages {
		h.step(replication.Received{Peer: 1, Data: wire.Copy(m)})
	}
}

func (h *host) said(text string) bool {
	return slices.ContainsFunc(h.sent, func(m []byte) bool { return bytes.Contains(m, []byte(text)) })
}

var (
	follow   = message(protocol.MsgFollow, string(prefix))
	question = message(protocol.MsgQuestion, string(prefix)+"\n"+string(reconcile.NewWalk(reconcile.Under(string(prefix))).Question()))
	offered  = plex("offered", []byte("text"))
	offer    = message(protocol.MsgHave, offered.Address().String()+"\n")
)

func delivery(p *hppr.Packet) []byte { return protocol.PacketMessages(p, 1<<20, nil)[0].AppendTo(nil) }

func TestAPrefixIsNamedOnlyToThoseWhoKnowIt(t *testing.T) {
	h := newHost(t)
	if h.hear(h.sent[0]); h.said("team") {
		t.Error("an echo of its own proof drew the prefix")
	}
	proof := protocol.NewProof(prefix, remote)
	if h.hear(message(protocol.MsgJoined, string(proof[:]))); !h.said(string(follow)) {
		t.Error("a true proof did not")
	}
}

func TestABorrowedCredentialGivesNothing(t *testing.T) {
	for node, member := range map[wire.NodeID]bool{remote: true, {3}: false} {
		h, kept := newHost(t), plex("kept", []byte("a secret"))
		h.repo.Owner().Put([]*hppr.Packet{kept})
		h.hear(credentialOf(node), follow, question, message(protocol.MsgNeed, kept.Address().String()+"\n"), offer)
		h.repo.Owner().Put([]*hppr.Packet{plex("news", nil)})
		h.step()
		for _, text := range []string{"kept/", "a secret", "news/", "offered/"} {
			if h.said(text) != member {
				t.Errorf("with a credential for %x, saying %q is %v", node[0], text, !member)
			}
		}
	}
}

func TestAPeerThatBreaksTheProtocolIsDropped(t *testing.T) {
	testgen.CapMemory(t, 32)
	changed, sized := delivery(offered), func(n uint64) string { return string(binary.AppendUvarint(nil, n)) }
	changed[len(changed)-1]++
	for name, m := range map[string][]byte{
		"nothing": delivery(offered), "changed data": changed, "another packet": delivery(plex("other", nil)), "a second credential": credentialOf(remote),
		"too large": message(protocol.MsgPacket, sized(1<<30)), "too long": message(protocol.MsgPacket, sized(1)+"ab"), "more of nothing": message(protocol.MsgMore, "x"),
		"a bad answer": message(protocol.MsgAnswer, "\x00"), "a bad question": message(protocol.MsgQuestion, "//repo/\n"), "its own settings": message(protocol.MsgFollow, "//repo/"),
		"a flood": message(protocol.MsgNeed, string(bytes.Repeat([]byte("\n"), 2<<20))),
	} {
		h := newHost(t)
		h.hear(credentialOf(remote), follow, offer, m)
		stored := testgen.Must(h.repo.Packets.Outermost().Sum(reconcile.Under(string(prefix)))).Count
		if honest := name == "nothing"; (h.dropped == nil) != honest || (stored == 1) != honest || h.Load().Wants+h.Load().Bytes > 0 {
			t.Errorf("after %s it says %v, has stored %d, and holds %+v", name, h.dropped, stored, h.Load())
		}
	}
}

func TestAPeerThatNeitherSendsNorReadsCostsLittle(t *testing.T) {
	testgen.CapMemory(t, 64)
	h, large := newHost(t), plex("large", make([]byte, 1<<20))
	h.repo.Owner().Put([]*hppr.Packet{large})
	h.hear(credentialOf(remote), follow, message(protocol.MsgNeed, string(bytes.Repeat([]byte(large.Address().String()+"\n"), 100))))
	for page := range 40 {
		var lines []hppr.Address
		for i := range 500 {
			lines = append(lines, plex(fmt.Sprint(page, "/", i), nil).Address())
		}
		h.hear(message(protocol.MsgHave, string(protocol.JoinLines(lines))))
	}
	if unsent := len(slices.Concat(h.sent...)); h.Load().Wants > 3000 || unsent > 6<<20 || h.dropped != nil {
		t.Errorf("it holds %+v and has queued %d bytes; %v", h.Load(), unsent, h.dropped)
	}
}

func FuzzMessages(f *testing.F) {
	for _, seed := range [][]byte{question, offer, delivery(offered), message(protocol.MsgDeny, ""), message(protocol.MsgLeave, string(prefix)), message(protocol.MsgAnswer, "\x01\x00")} {
		f.Add(seed, seed)
	}
	credential := credentialOf(remote)
	f.Fuzz(func(t *testing.T, a, b []byte) {
		h := newHost(t)
		h.hear(credential, follow, offer, a, b)
		if h.step(replication.Tick{}, replication.Closed{Peer: 1}); h.Load() != (engine.Load{}) {
			t.Errorf("with no peer it holds %+v", h.Load())
		}
	})
}

func TestAFalseCoordinateDoesNotKeepAPacketAway(t *testing.T) {
	h, lie := newHost(t), offered.Address()
	lie.Key = "elsewhere"
	h.hear(credentialOf(remote), follow, message(protocol.MsgHave, lie.String()+"\n"))
	honest := wire.NodeID{3}
	h.step(replication.Opened{Peer: 2, Node: honest})
	for _, m := range [][]byte{credentialOf(honest), follow, offer} {
		h.step(replication.Received{Peer: 2, Data: wire.Copy(m)})
	}
	if !h.said(lie.String()) || !h.said(offered.Address().String()) {
		t.Errorf("it has not asked each for what that one named: %q", h.sent)
	}
}

func TestAPeerFollowsOnlySoManyPrefixes(t *testing.T) {
	testgen.CapMemory(t, 16)
	h := newHost(t)
	h.hear(credentialOf(remote))
	for i := range 5000 {
		h.hear(message(protocol.MsgFollow, fmt.Sprintf("%s%d/", prefix, i)))
	}
	for i, followed := range map[int]bool{255: true, 256: false} {
		news := plex(fmt.Sprint(i, "/news"), nil)
		h.repo.Owner().Put([]*hppr.Packet{news})
		if h.step(); h.said(news.Address().String()) != followed {
			t.Errorf("prefix %d is followed: %v", i, !followed)
		}
	}
}

func TestOnlySoManyProofsAreKept(t *testing.T) {
	testgen.CapMemory(t, 48)
	for before, kept := range map[uint32]bool{4095: true, 4096: false} {
		h := newHost(t)
		for i := range before {
			var other protocol.Proof
			binary.BigEndian.PutUint32(other[:], i)
			h.hear(message(protocol.MsgJoined, string(other[:])))
		}
		proof := protocol.NewProof(prefix, remote)
		if h.hear(message(protocol.MsgJoined, string(proof[:]))); h.said(string(follow)) != kept {
			t.Errorf("a proof after %d others counts: %v", before, !kept)
		}
	}
}
