package hashtree

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
	frames "github.com/peer/peer/internal/wire/hashtree"
	tree "github.com/peer/peer/merkle/hashtree"
)

type mapStore map[tree.Hash]string

func (s mapStore) Get(h tree.Hash) (Block, error) {
	switch data, ok := s[h]; {
	case data == "changed":
		return Block{}, ErrChanged
	case !ok:
		return Block{}, fmt.Errorf("no block %s", h)
	default:
		return Block{Data: wire.Copy([]byte(data))}, nil
	}
}

func (s mapStore) Put(h tree.Hash, b Block) error {
	s[h] = string(b.Data.B)
	return nil
}

// bits is a source that always tosses the same coins.
type bits uint64

func (b bits) Uint64() uint64 { return uint64(b) }

const (
	alwaysDown bits = 0
	neverDown  bits = 7
)

// host runs an engine in virtual time, with jobs in place, and keeps a transcript of its effects.
type host struct {
	*Engine
	t        *testing.T
	blocks   mapStore
	now      time.Time
	wake     time.Time
	lines    []string
	stalled  bool // peers do not read
	transmit func(replication.PeerID, []byte)
}

func newHost(t *testing.T, random rand.Source, native bool, peers int) *host {
	h := &host{t: t, blocks: mapStore{}, now: time.Unix(1, 0)}
	h.Engine = New(h.blocks, DefaultPolicy(), random)
	for id := range peers {
		h.post(replication.Opened{Peer: replication.PeerID(id + 1), Native: native})
	}
	return h
}

// Blocks are named by their content, and "a" is the usual one.
var a = sum("a")

func sum(content string) tree.Hash { return tree.Sum([]byte(content)) }

func describe(f frames.Frame) string {
	switch f := f.(type) {
	case frames.Request:
		return fmt.Sprint(map[bool]string{false: "request ", true: "locate "}[f.Locate], f.HTL)
	case frames.Response:
		return fmt.Sprintf("block %.8s", f.Data)
	case frames.Miss:
		return []string{"miss", "changed", "pending", "busy"}[f.Reason]
	case frames.Have:
		return "have"
	}
	return "cancel"
}

func (h *host) post(event replication.Event) {
	for queue := []replication.Event{event}; len(queue) > 0; queue = queue[1:] {
		for _, effect := range h.Step(h.now, queue[0]) {
			switch e := effect.(type) {
			case replication.Send:
				msg := e.Message.AppendTo(nil)
				e.Message.Owner.Release()
				f, err := frames.Decode(msg)
				testgen.Check(h.t, err)
				if h.lines = append(h.lines, fmt.Sprintf("%d: %s", e.Peer, describe(f))); !h.stalled {
					queue = append(queue, replication.Sent{Peer: e.Peer, Bytes: len(msg)})
				}
				if h.transmit != nil {
					h.transmit(e.Peer, msg)
				}
			case replication.Run:
				queue = append(queue, e.Job())
			case replication.Wake:
				h.wake = e.At
			case replication.Drop:
				h.lines = append(h.lines, fmt.Sprintf("%d: drop", e.Peer))
			case replication.Answer:
				e.Deliver()
			}
		}
	}
}

func (h *host) from(peer replication.PeerID, f frames.Frame) {
	h.post(replication.Received{Peer: peer, Data: wire.Wrap(f.Encode().AppendTo(nil))})
}

func (h *host) give(peer replication.PeerID, content string) {
	h.from(peer, frames.Response{Hash: sum(content), Data: []byte(content)})
}

func (h *host) fetch(hash tree.Hash, keep bool) {
	h.post(Want{Fetch: 1, Hash: hash, Keep: keep, Reply: func(b Block, err error) {
		testgen.Check(h.t, err)
		h.lines = append(h.lines, fmt.Sprintf("got %.8s", b.Data.B))
		b.Data.Release()
	}})
}

func (h *host) pass(d time.Duration) {
	end := h.now.Add(d)
	for !h.wake.IsZero() && !h.wake.After(end) {
		h.now, h.wake = h.wake, time.Time{}
		h.post(replication.Tick{})
	}
	h.now = end
}

func (h *host) status() (s Status) {
	h.post(Inspect{Fetch: 1, Reply: func(got Status) { s = got }})
	return s
}

// expect checks the effects since it was last called.
func (h *host) expect(want ...string) {
	h.t.Helper()
	if got, want := strings.Join(h.lines, ", "), strings.Join(want, ", "); got != want {
		h.t.Fatalf("got [%s]; want [%s]", got, want)
	}
	h.lines = nil
}

// expectIdle checks that nothing is left behind once every peer and fetch has gone.
func (h *host) expectIdle() {
	h.t.Helper()
	for len(h.peers) > 0 {
		h.post(replication.Closed{Peer: h.peers[0].id})
	}
	h.post(Forget{Fetch: 1})
	if len(h.wants)+len(h.fetches) != 0 || h.unsent != 0 || h.assembling != 0 {
		h.t.Fatalf("%d wants, %d unsent bytes and %d bytes of fragments remain", len(h.wants), h.unsent, h.assembling)
	}
}
