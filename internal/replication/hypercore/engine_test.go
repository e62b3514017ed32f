package hypercore

import (
	"bytes"
	"errors"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/testgen"
	frames "github.com/peer/peer/internal/wire/hypercore"
	tree "github.com/peer/peer/merkle/hypercore"
)

const many = 1 << 30

func TestABadProofDropsThePeerAndStoresNothing(t *testing.T) {
	truth := written(t, "a", 11, 100)
	for name, spoil := range map[string]func(*frames.Data){
		"value":        func(m *frames.Data) { m.Value[0]++ },
		"number":       func(m *frames.Data) { m.Block++ },
		"uncle":        func(m *frames.Data) { m.Proof.Nodes[1].Hash[0]++ },
		"size":         func(m *frames.Data) { m.Proof.Nodes[0].Size++ },
		"signature":    func(m *frames.Data) { m.Proof.Signature = &tree.Signature{1} },
		"no signature": func(m *frames.Data) { m.Proof.Signature = nil },
		"no proof":     func(m *frames.Data) { m.Proof = tree.Proof{} },
	} {
		h, bad := fetching(t, tree.All()), data(t, truth, 0)
		spoil(&bad)
		liar := h.meet(stock, has(0, 11), bad, data(t, truth, 1))
		if c := h.feed.Copy(); liar.offence == nil || c.Length() > 0 || len(c.Held) > 0 || !h.status().Corrupted {
			t.Errorf("%s: got %v and %+v", name, liar.offence, c)
		}
		h.meet(stock, has(0, 11)).answer(truth, many)
		h.expectHeld(span(0, 11))
	}
}

func TestAHugeHaveCostsNothing(t *testing.T) {
	truth, huge := written(t, "a", 11, 100), span(0, 1<<50)
	for _, have := range []frames.Have{{Blocks: huge}, {Bitfield: frames.NewBitfield(tree.SetOf(huge), huge)}} {
		for _, native := range []bool{stock, extended} {
			h := fetching(t, tree.All())
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			boaster := h.meet(native, have)
			runtime.ReadMemStats(&after)
			if spent := after.TotalAlloc - before.TotalAlloc; spent > 256<<10 || boaster.dropped || h.engine.Load().Claims != 1 || len(boaster.got) > 5 {
				t.Errorf("it took %d bytes and %+v, and sent %d messages", spent, h.engine.Load(), len(boaster.got))
			}
			honest := h.meet(stock, has(0, 11))
			for range 100 {
				h.pass(200 * time.Millisecond)
				honest.answer(truth, many)
			}
			if h.expectHeld(span(0, 11)); h.status().Deciding > 0 {
				t.Error("it still waits on the claim")
			}
		}
	}
}

func TestScatteredClaimsAreBounded(t *testing.T) {
	testgen.CapMemory(t, 64)
	h := fetching(t, tree.All())
	p := h.meet(stock)
	for i := range uint64(4) {
		p.say(frames.Have{Blocks: span(i<<24, 0), Bitfield: append([]byte{0}, bytes.Repeat([]byte{0x55}, 1<<20)...)})
	}
	if claims := h.engine.Load().Claims; claims == 0 || claims > maxClaims || p.dropped {
		t.Errorf("it keeps %d ranges; %v", claims, p.offence)
	}
}

func TestAStockPeerHearsOnlyWhatItCanTake(t *testing.T) {
	truth, h := written(t, "a", 3000, 600), fetching(t, tree.All())
	early := h.connect(stock)
	p, other := h.meet(stock, has(0, 2000)), h.meet(stock, has(0, 3000))
	p.answer(truth, 10)
	for range 100 { // the other takes over what the first is slow with
		other.answer(truth, many)
		h.pass(200 * time.Millisecond)
	}
	h.expectHeld(span(0, 3000))
	asked := map[uint64]bool{}
	for _, m := range p.got {
		switch m := m.(type) {
		case frames.Handshake, frames.Have, frames.Pause, frames.Resume:
		case frames.Request:
			if m.Block >= 2000 || m.Hash || asked[m.Block] {
				t.Errorf("it asked %+v", m)
			}
			asked[m.Block] = true
		default:
			t.Errorf("it sent a %T", m)
		}
	}
	if len(early.got) != 1 || len(asked) <= 10 {
		t.Errorf("it asked for %d blocks, and told a peer that never opened the feed %v", len(asked), early.got)
	}
}

func TestWhatAReaderWaitsOnComesFirstAndThenTheRarest(t *testing.T) {
	truth, h := written(t, "a", 4096, 100), fetching(t, span(0, 1))
	whole, half := h.meet(stock, has(0, 4096)), h.meet(stock)
	whole.answer(truth, many)
	half.say(has(0, 2048))
	h.post(Await{Blocks: span(1000, 1010)}, Want{Blocks: tree.Set{tree.All()}})
	got := whole.answer(truth, 10+512)
	if !slices.Equal(got[:3], []uint64{1000, 1001, 1002}) {
		t.Errorf("it began with %v", got[:3])
	}
	if common := len(slices.DeleteFunc(got[10:], func(block uint64) bool { return block >= 2048 })); common > 64 {
		t.Errorf("%d of the first 512 are blocks that both peers have", common)
	}
}

func TestItFollowsAndPassesOn(t *testing.T) {
	truth, h := written(t, "a", 3, 100), fetching(t, tree.All())
	writer, next := h.meet(stock, has(0, 3)), h.meet(stock)
	writer.answer(truth, many)
	testgen.Check(t, truth.Append([]byte("more")))
	writer.say(has(3, 4))
	writer.answer(truth, many)
	next.say(frames.Request{Block: 3})
	if haves, got := all[frames.Have](next), all[frames.Data](next); haves[len(haves)-1].Blocks != span(3, 4) || len(got) != 1 || string(got[0].Value) != "more" {
		t.Errorf("got %+v", next.got)
	}
}

func TestAPausedPeerIsNotAskedUntilItResumes(t *testing.T) {
	truth, h := written(t, "a", 11, 100), fetching(t, tree.All())
	p := h.meet(stock, frames.Pause{}, has(0, 11))
	if h.pass(5 * time.Second); len(all[frames.Request](p)) > 0 {
		t.Fatal("it asked")
	}
	p.say(frames.Resume{})
	p.answer(truth, many)
	h.expectHeld(span(0, 11))
}

func TestAPeerThatAsksAndDoesNotReadIsPausedAndThenDropped(t *testing.T) {
	testgen.CapMemory(t, 64)
	h := newHost(t, written(t, "a", 4, 64<<10))
	p := h.meet(stock)
	p.deaf = true
	burst := slices.Repeat([]frames.Message{frames.Request{Block: 1}}, pauseAt+100)
	if p.say(burst...); len(all[frames.Pause](p)) != 1 || p.dropped {
		t.Fatalf("it was told to pause %d times; %v", len(all[frames.Pause](p)), p.offence)
	}
	for range maxRequests / pauseAt {
		p.say(burst...)
	}
	if p.offence == nil || p.bytes > 2*maxUnsent || h.engine.Load() != (Load{}) {
		t.Errorf("it was sent %d bytes, and %+v is left; %v", p.bytes, h.engine.Load(), p.offence)
	}
}

func TestASlowDiskStopsTheReading(t *testing.T) {
	truth, h := written(t, "a", 12, 1<<20), fetching(t, tree.All())
	p := h.meet(stock, has(0, 12))
	h.stall = true
	for block := uint64(0); !p.throttled; block++ {
		p.say(data(t, truth, block))
	}
	h.stall, p.mute = false, true
	h.pass(time.Minute) // its silence is our doing
	for _, job := range h.jobs {
		h.post(job())
	}
	if p.throttled || p.dropped || h.engine.Load().Backlog != 0 {
		t.Errorf("got %+v; %v", h.engine.Load(), p.offence)
	}
}

func TestKeepAlives(t *testing.T) {
	h := newHost(t, written(t, "a", 1, 1))
	p, silent := h.meet(stock), h.meet(stock)
	silent.mute = true
	before := p.bytes
	if h.pass(maxSilence + 3*time.Second); p.dropped || p.bytes-before < 10 || !silent.dropped || silent.offence != nil {
		t.Errorf("it sent %d, and dropped %t and %t", p.bytes-before, p.dropped, silent.dropped)
	}
}

func TestBreakingTheProtocol(t *testing.T) {
	testgen.CapMemory(t, 256)
	truth := written(t, "a", 40, 1<<20)
	open := func(ch frames.Channel, key tree.DiscoveryKey) []byte {
		return frames.AppendFrame(nil, ch, frames.Open{Feed: key}.Encode())
	}
	for words, offend := range map[string]func(*host) *peer{
		"frame of over 65536": func(h *host) *peer { return h.connect(stock).after([]byte{0x81, 0x80, 0x04}) },
		"frame of over 8388":  func(h *host) *peer { return h.meet(stock).after([]byte{0x81, 0x80, 0x80, 0x04}) },
		"peers of 2016":       func(h *host) *peer { return h.connect(stock).after(frames.AppendFrame(nil, 0, []byte("GET /"))) },
		"out of turn":         func(h *host) *peer { return h.meet(stock).after(open(2, tree.DiscoveryKey{1})) },
		"one feed twice":      func(h *host) *peer { return h.meet(stock).after(open(1, truth.Key().Discovery())) },
		"feed's key":          func(h *host) *peer { return h.meet(stock).after(frames.AppendFrame(nil, 0, make([]byte, 40))) },
		"has not opened": func(h *host) *peer {
			return h.connect(stock).after(open(0, tree.DiscoveryKey{1}), bytes.Repeat(frames.AppendFrame(nil, 0, make([]byte, 1000)), 1100))
		},
		"over the limit": func(h *host) *peer {
			p := h.connect(stock)
			for i := range maxChannels + 1 {
				p.raw(open(frames.Channel(i), tree.DiscoveryKey{byte(i), byte(i >> 8)}))
			}
			return p
		},
		"not asked for": func(h *host) *peer {
			p := h.meet(stock)
			for block := range uint64(40) {
				p.say(data(t, truth, block))
			}
			return p
		},
	} {
		h := fetching(t, span(0, 1))
		if p := offend(h); p.offence == nil || !strings.Contains(p.offence.Error(), words) || h.engine.Load() != (Load{}) {
			t.Errorf("got %v and %+v; want %q", p.offence, h.engine.Load(), words)
		}
	}
}

func (p *peer) after(parts ...[]byte) *peer {
	p.raw(slices.Concat(parts...))
	return p
}

func TestOnlyThoseWithTheKeyLearnAnything(t *testing.T) {
	h := newHost(t, written(t, "a", 4, 100))
	p := h.connect(extended).after(frames.AppendFrame(nil, 0, frames.Open{Feed: tree.DiscoveryKey{7}}.Encode()))
	if got := all[frames.Other](p); len(p.got) != 1 || len(got) != 1 || got[0].Body[0] != 7 {
		t.Errorf("got %+v", p.got)
	}
}

func TestAClosedChannelCanBeOpenedAgain(t *testing.T) {
	h := newHost(t, written(t, "a", 4, 100))
	p := h.meet(stock).after(frames.AppendFrame(nil, 0, nil))
	p.raw(frames.AppendFrame(nil, 0, frames.Open{Feed: h.feed.Key().Discovery(), Nonce: p.sealer.Nonce}.Encode()))
	if p.say(frames.Request{Block: 2}); len(all[frames.Other](p)) != 1 || len(all[frames.Data](p)) != 1 {
		t.Errorf("got %+v; %v", p.got, p.offence)
	}
}

func TestServingOurOwnNodes(t *testing.T) {
	truth := written(t, "a", 100, 1000)
	testgen.Check(t, truth.Clear(span(40, 50)))
	h, copied := newHost(t, truth), blank(t)
	p := h.meet(extended, frames.Fetch{ID: 1, Blocks: span(3, 1<<50)}, frames.Want{Blocks: span(8, 45)}, frames.Request{Block: 44})
	for _, m := range all[frames.Subtree](p) {
		testgen.Check(t, copied.Put(m.Start, m.Values, m.Proof))
	}
	haves := all[frames.Have](p)
	told, _, _, err := haves[len(haves)-1].Bitfield.Blocks(8, 10)
	if !slices.Equal(copied.Copy().Held, tree.Set{span(3, 40), span(50, 100)}) || err != nil || !slices.Equal(told, tree.Set{span(8, 40)}) ||
		len(all[frames.Done](p)) != 1 || len(all[frames.Unhave](p)) != 1 {
		t.Errorf("it sent %v and told of %v", copied.Copy().Held, told)
	}
}

func TestAPeerWithAnotherHistoryIsNeitherBlamedNorAsked(t *testing.T) {
	ours, theirs, h := written(t, "a", 8, 100), written(t, "b", 12, 100), fetching(t, tree.All())
	h.meet(stock, has(0, 8)).answer(ours, many)
	p := h.meet(stock, has(0, 12))
	p.answer(theirs, many)
	h.pass(time.Minute)
	if h.expectHeld(span(0, 8)); p.dropped || len(all[frames.Request](p)) != 1 || h.status().Forked != 1 || h.feed.Copy().Forks != 1 {
		t.Errorf("got %+v; %v", h.status(), p.offence)
	}
}

func TestANewReaderAsksForTheHeadAgain(t *testing.T) {
	h := fetching(t, span(0, 0))
	p := h.meet(extended, has(0, 8))
	p.say(data(t, written(t, "a", 8, 100), 0), frames.Done{ID: 1})
	settled := h.status().Deciding
	h.post(Forget{}, Join{Feed: h.feed})
	if got := all[frames.Fetch](p); settled != 0 || h.status().Deciding != 1 || len(got) != 2 || got[1].Mode != frames.Hashes {
		t.Errorf("it asked %+v, and has %+v", got, h.status())
	}
}

func TestAWriterCatchesUpUnasked(t *testing.T) {
	h := newHost(t, written(t, "a", 3, 100))
	h.meet(stock, has(0, 20)).answer(written(t, "a", 20, 100), many)
	h.expectHeld(span(0, 20))
}

// full is a feed on a disk that can run out of room.
type full struct {
	*store.Feed
	err error
}

func (f *full) Put(start uint64, values [][]byte, proof tree.Proof) error {
	if f.err != nil {
		return f.err
	}
	return f.Feed.Put(start, values, proof)
}

func TestAFullDiskIsReportedAndNotHammered(t *testing.T) {
	truth, disk := written(t, "a", 11, 100), &full{blank(t), errors.New("no room")}
	h := newHost(t, disk)
	h.post(Join{Feed: disk}, Want{Blocks: tree.Set{tree.All()}})
	first := h.meet(stock, has(0, 11))
	first.answer(truth, many)
	second := h.meet(stock, has(0, 11))
	if !errors.Is(h.status().Failure, disk.err) || first.offence != nil || len(second.answer(truth, many)) > 0 {
		t.Fatalf("got %+v; %v", h.status(), first.offence)
	}
	disk.err = nil
	h.pass(retryAfter + time.Second)
	second.answer(truth, many)
	h.expectHeld(span(0, 11))
}

// Whatever a peer with the key says, the engine goes on, and holds only the writer's blocks.
func FuzzMessages(f *testing.F) {
	truth := written(f, "a", 11, 600)
	for _, m := range []frames.Message{
		data(f, truth, 3), has(0, 1<<50), frames.Unhave{Blocks: span(0, 4)}, frames.Request{Block: 1, Bytes: 700, Digest: 0b1011},
		frames.Fetch{ID: 1, Blocks: span(0, 9), Mode: frames.Brief}, frames.Done{ID: 1}, frames.Done{ID: 2}, frames.Want{Blocks: span(1, 2)}, frames.Pause{},
		frames.Subtree{Start: 3, Leaves: tree.Leaves(3, [][]byte{data(f, truth, 3).Value}), Proof: data(f, truth, 3).Proof},
	} {
		f.Add(m.Append(nil), m.Append(nil), true)
	}
	f.Fuzz(func(t *testing.T, first, second []byte, native bool) {
		h := fetching(t, tree.All())
		p := h.meet(native, has(0, 11), data(t, truth, 1))
		for _, plain := range [][]byte{first, second, first} {
			if len(plain) > 0 {
				p.say(frames.Other{Type: plain[0], Body: plain[1:]})
			}
			h.pass(time.Second)
		}
		honest := h.meet(stock, has(0, 11))
		for range 300 {
			honest.answer(truth, many)
			h.pass(100 * time.Millisecond)
		}
		_, got, _ := h.feed.Read(tree.All(), many)
		if !bytes.Equal(got.B, testgen.Bytes("a", 11*600)) || honest.dropped {
			t.Errorf("it holds %v; %v", h.feed.Copy().Held, honest.offence)
		}
	})
}
