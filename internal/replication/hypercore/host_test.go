package hypercore

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
	frames "github.com/peer/peer/internal/wire/hypercore"
	tree "github.com/peer/peer/merkle/hypercore"
)

func span(start, end uint64) tree.Range { return tree.Range{Start: start, End: end} }

// written returns a feed in a store of its own. All feeds of one name have the same first blocks, and all have one key.
func written(t testing.TB, name string, blocks, size int) *store.Feed {
	f, err := store.NewMemory(nil).Feeds().Create(tree.Seed{1})
	testgen.Check(t, err)
	testgen.Check(t, f.Append(slices.Collect(slices.Chunk(testgen.Bytes(name, blocks*size), size))...))
	return f
}

func blank(t testing.TB) *store.Feed {
	f, err := store.NewMemory(nil).Feeds().Open(tree.NewSigner(tree.Seed{1}).Key())
	testgen.Check(t, err)
	return f
}

func data(t testing.TB, f *store.Feed, block uint64) (m frames.Data) {
	values, _, err := f.Read(tree.One(block), 0)
	testgen.Check(t, err)
	m.Block, m.Value = block, values[0]
	testgen.Check(t, f.View(func(nodes tree.Tree) (err error) {
		m.Proof, err = tree.Prove(nodes, tree.LeafIndex(block), tree.HoldsNothing)
		return err
	}))
	return m
}

// host runs an engine with one feed against peers that the test plays.
type host struct {
	t      testing.TB
	engine *Engine
	feed   Feed
	now    time.Time
	wake   time.Time
	peers  []*peer
	stall  bool // jobs wait
	jobs   []func() replication.Event
}

func newHost(t testing.TB, f Feed) *host {
	return &host{t: t, feed: f, now: time.Unix(1, 0), engine: New(func(key tree.DiscoveryKey) Feed {
		if key != f.Key().Discovery() {
			return nil
		}
		return f
	}, rand.NewPCG(1, 2))}
}

// fetching returns a host that wants some blocks of a feed of which it has nothing.
func fetching(t testing.TB, blocks tree.Range) *host {
	h := newHost(t, blank(t))
	h.post(Join{Feed: h.feed}, Want{Blocks: tree.SetOf(blocks)})
	return h
}

func (h *host) post(events ...replication.Event) {
	for ; len(events) > 0; events = events[1:] {
		for _, effect := range h.engine.Step(h.now, events[0]) {
			switch e := effect.(type) {
			case replication.Send:
				p := h.peers[e.Peer]
				if p.take(e.Message.AppendTo(nil)); !p.deaf {
					events = append(events, replication.Sent{Peer: e.Peer, Bytes: e.Message.Len()})
				}
			case replication.Run:
				if h.stall {
					h.jobs = append(h.jobs, e.Job)
				} else {
					events = append(events, e.Job())
				}
			case replication.Wake:
				h.wake = e.At
			case replication.Drop:
				h.peers[e.Peer].dropped, h.peers[e.Peer].offence = true, e.Reason
			case replication.Throttle:
				h.peers[e.Peer].throttled = e.On
			case replication.Answer:
				e.Deliver()
			}
		}
	}
}

// pass lets time go by, in which every peer sends keep-alives unless it is mute.
func (h *host) pass(d time.Duration) {
	for end := h.now.Add(d); h.now.Before(end); {
		h.now = h.now.Add(100 * time.Millisecond)
		for _, p := range h.peers {
			if !p.mute {
				p.raw([]byte(frames.KeepAlive))
			}
		}
		if !h.wake.IsZero() && !h.wake.After(h.now) {
			h.wake = time.Time{}
			h.post(replication.Tick{})
		}
	}
}

func (h *host) status() (s Status) {
	h.post(Inspect{Reply: func(got Status) { s = got }})
	return s
}

type peer struct {
	h        *host
	id       replication.PeerID
	sealer   frames.Sealer
	unsealer *frames.Cipher
	splitter frames.Splitter

	got        []frames.Message
	answered   int // of those
	bytes      int
	deaf, mute bool
	throttled  bool
	dropped    bool
	offence    error
}

// The kinds of peer.
const (
	stock    = false
	extended = true
)

func (h *host) connect(native bool) *peer {
	p := &peer{h: h, id: replication.PeerID(len(h.peers)), splitter: frames.Splitter{Limit: frames.MaxFrameSize}}
	h.peers, p.sealer.Key = append(h.peers, p), h.feed.Key()
	h.post(replication.Opened{Peer: p.id, Native: native})
	return p
}

// meet connects a peer that opens the feed, and says some things.
func (h *host) meet(native bool, messages ...frames.Message) *peer {
	p, hello := h.connect(native), frames.Handshake{}
	if p.raw(frames.AppendFrame(nil, 0, frames.Open{Feed: h.feed.Key().Discovery()}.Encode())); native {
		hello.Extensions = []string{frames.Extension}
	}
	p.say(append([]frames.Message{hello}, messages...)...)
	return p
}

func (p *peer) raw(b []byte) { p.h.post(replication.Received{Peer: p.id, Data: wire.Copy(b)}) }

func (p *peer) say(messages ...frames.Message) {
	for _, m := range messages {
		p.sealer.Seal(m, 0)
	}
	var stream []byte
	for _, out := range p.sealer.Output {
		stream = append(stream, out.B...)
	}
	p.sealer.Output = nil
	p.raw(stream)
}

func (p *peer) take(stream []byte) {
	p.bytes += len(stream)
	testgen.Check(p.h.t, p.splitter.Split(wire.Wrap(stream), func(f frames.Frame) error {
		if f.Channel == frames.Notices || len(f.Payload) == 0 {
			p.got, p.unsealer = append(p.got, frames.Other{Body: f.Payload}), nil
			return nil
		} else if p.unsealer == nil {
			open, err := frames.DecodeOpen(f.Payload)
			p.unsealer = &frames.Cipher{Key: p.sealer.Key, Nonce: open.Nonce}
			return err
		}
		plain, err := p.unsealer.Unseal(nil, f.Payload)
		testgen.Check(p.h.t, err)
		m, err := frames.Handshake{Extensions: []string{frames.Extension}}.Dialect().Decode(plain)
		if _, ok := m.(frames.Rekey); ok {
			p.unsealer.Rekey()
		}
		p.got = append(p.got, m)
		return err
	}))
}

// answer serves Requests from a feed as a stock peer does, until there is none or it has served so many. It returns their blocks.
func (p *peer) answer(f *store.Feed, most int) (blocks []uint64) {
	for ; p.answered < len(p.got) && len(blocks) < most; p.answered++ {
		if r, ok := p.got[p.answered].(frames.Request); ok {
			blocks = append(blocks, r.Block)
			p.say(data(p.h.t, f, r.Block))
		}
	}
	return blocks
}

func all[M frames.Message](p *peer) (found []M) {
	for _, m := range p.got {
		if m, ok := m.(M); ok {
			found = append(found, m)
		}
	}
	return found
}

func has(start, end uint64) frames.Have { return frames.Have{Blocks: span(start, end)} }

func (h *host) expectHeld(want ...tree.Range) {
	h.t.Helper()
	if got := h.feed.Copy().Held; fmt.Sprint(got) != fmt.Sprint(want) {
		h.t.Fatalf("it holds %v; want %v", got, want)
	}
}
