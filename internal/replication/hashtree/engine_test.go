package hashtree

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
	frames "github.com/peer/peer/internal/wire/hashtree"
)

const stock, native = false, true

func TestOnlyOurNodesHearOfAMiss(t *testing.T) {
	for isNative, want := range map[bool][]string{stock: {"1: block a"}, native: {"1: block a", "1: miss", "1: changed"}} {
		h := newHost(t, alwaysDown, isNative, 1)
		h.blocks[a], h.blocks[sum("c")] = "a", "changed"
		for _, name := range []string{"a", "b", "c"} {
			h.from(1, frames.Request{Hash: sum(name), HTL: 5})
		}
		h.expect(want...)
	}
}

func TestForwardingTakesHopsByTheConnectionsCoins(t *testing.T) {
	for _, c := range []struct {
		coins bits
		htl   uint8
		want  string
	}{
		{alwaysDown, 10, "2: request 9"}, {neverDown, 10, "2: request 10"}, {neverDown, 5, "2: request 4"},
		{alwaysDown, 1, "2: request 0"}, {neverDown, 1, "2: request 1"}, {neverDown, 0, "1: miss"},
	} {
		h := newHost(t, c.coins, native, 2)
		h.from(1, frames.Request{Hash: a, HTL: c.htl})
		h.expect(c.want)
	}
}

func TestEqualRequestsMergeAndTheAnswerIsCached(t *testing.T) {
	for isNative, want := range map[bool][]string{
		stock:  {"1: request 4", "got a", "2: block a", "3: block a", "3: block a"},
		native: {"1: locate 4", "3: pending", "got a", "2: block a", "3: have", "3: block a"},
	} {
		h := newHost(t, alwaysDown, isNative, 3)
		h.from(2, frames.Request{Hash: a, HTL: 5})
		h.from(3, frames.Request{Hash: a, HTL: 5})
		h.fetch(a, false)
		h.give(1, "a")
		h.from(3, frames.Request{Hash: a})
		h.expect(want...)
		h.expectIdle()
	}
}

func TestLateAnswersArePassedOn(t *testing.T) {
	h := newHost(t, alwaysDown, stock, 2)
	h.from(1, frames.Request{Hash: a, HTL: 5})
	h.from(1, frames.Request{Hash: sum("b"), HTL: 5})
	h.pass(time.Hour)
	h.expect("2: request 4", "2: request 4")
	h.give(2, "a")
	h.expect("1: block a")
	h.blocks[sum("b")] = "b"
	h.post(Stocked{})
	h.expect("1: block b")
}

func TestACancelTravelsOn(t *testing.T) {
	h := newHost(t, alwaysDown, native, 2)
	h.from(1, frames.Request{Hash: a, HTL: 5})
	h.from(1, frames.Cancel{Hash: a})
	h.give(2, "a")
	h.expect("2: request 4", "2: cancel")
	h.expectIdle()
}

func TestABlockThatHasBegunToArriveIsCachedDespiteACancel(t *testing.T) {
	for _, ends := range []bool{true, false} {
		h, parts := newHost(t, alwaysDown, native, 2), frames.Response{Hash: sum("ab"), Data: []byte("ab")}.Split(1)
		h.from(1, frames.Request{Hash: sum("ab"), HTL: 5})
		h.from(2, parts[0])
		if h.from(1, frames.Cancel{Hash: sum("ab")}); ends {
			h.from(2, parts[1])
		}
		if h.expect("2: request 4"); (h.blocks[sum("ab")] == "ab") != ends {
			t.Errorf("stored %v", h.blocks)
		}
		h.expectIdle()
	}
}

func TestALiarIsDroppedAndTheBlockIsFetchedElsewhere(t *testing.T) {
	testgen.CapMemory(t, 128)
	for name, lies := range map[string][]frames.Response{
		"whole":       {{Hash: a, Data: []byte("x")}},
		"in parts":    {{Hash: a, Data: []byte("a"), Count: 2}, {Hash: a, Data: []byte("x"), Index: 1, Count: 2}},
		"two counts":  {{Hash: a, Data: []byte("a"), Count: 2}, {Hash: a, Data: []byte("a"), Count: 3}},
		"over 16 MiB": {{Hash: a, Data: make([]byte, 9<<20), Count: 3}, {Hash: a, Data: make([]byte, 9<<20), Index: 1, Count: 3}},
	} {
		t.Run(name, func(t *testing.T) {
			h := newHost(t, alwaysDown, stock, 3)
			h.from(3, frames.Request{Hash: a, HTL: 10})
			h.fetch(a, true)
			for _, lie := range lies {
				h.from(1, lie)
			}
			h.give(1, "a")
			if h.expect("1: request 9", "1: drop", "2: request 9"); len(h.blocks) > 0 {
				t.Errorf("stored %v", h.blocks)
			}
			h.give(2, "a")
			h.expect("got a", "3: block a")
			h.expectIdle()
		})
	}
}

func TestWhatWasNotAskedForIsIgnored(t *testing.T) {
	h := newHost(t, alwaysDown, stock, 2)
	h.fetch(a, true)
	h.give(1, "b")
	h.give(2, "a")
	h.from(1, frames.Miss{Hash: a}) // a stock peer may mean something else by that type
	h.post(replication.Received{Peer: 1, Data: wire.Wrap([]byte{0x07, 1, 2})})
	if h.expect("1: request 9"); len(h.blocks) > 0 {
		t.Errorf("stored %v", h.blocks)
	}
	h.post(replication.Received{Peer: 2, Data: wire.Wrap([]byte{0x00, 1, 2})})
	h.expect("2: drop")
}

func TestFragmentsJoinInAnyOrder(t *testing.T) {
	h, content := newHost(t, alwaysDown, stock, 1), "abcdefgh"
	h.fetch(sum(content), true)
	parts := frames.Response{Hash: sum(content), Data: []byte(content)}.Split(3)
	for _, i := range []int{2, 0, 2, 1} {
		h.from(1, parts[i])
	}
	if h.expect("1: request 9", "got abcdefgh"); h.blocks[sum(content)] != content {
		t.Errorf("stored %v", h.blocks)
	}
}

func TestAFetchWaitsForAPeerThatComesLater(t *testing.T) {
	h := newHost(t, alwaysDown, native, 1)
	h.fetch(a, false)
	h.post(replication.Closed{Peer: 1})
	h.pass(time.Hour)
	h.post(replication.Opened{Peer: 2, Native: true})
	h.give(2, "a")
	h.expect("1: request 9", "2: request 9", "got a")
}

func TestAGreedyPeerCostsBoundedMemory(t *testing.T) {
	testgen.CapMemory(t, 32)
	h, large := newHost(t, alwaysDown, native, 2), strings.Repeat("x", 1<<20)
	h.stalled = true
	for i := range 3 * maxQueued {
		h.blocks[sum(fmt.Sprint(i))] = large
		h.from(1, frames.Request{Hash: sum(fmt.Sprint(i))})
		h.from(2, frames.Request{Hash: sum(fmt.Sprint("missing", i)), HTL: 5})
	}
	if h.unsent > 2*maxUnsent || len(h.byID[1].requests) > maxQueued || len(h.wants) > nativeInterests {
		t.Errorf("it holds %d bytes, %d requests and %d wants", h.unsent, len(h.byID[1].requests), len(h.wants))
	}
	h.lines, h.blocks[a] = nil, "a"
	h.from(2, frames.Request{Hash: a})
	h.expect("2: block a") // it delays only itself
	h.expectIdle()
}

// Each three bytes are a step: what happens, from which peer, about which block.
func FuzzEngine(f *testing.F) {
	f.Add([]byte{0, 0, 0, 1, 1, 0, 3, 0, 0, 2, 2, 0, 8, 0, 9})
	for seed := range 200 {
		f.Add(testgen.Bytes(fmt.Sprint(seed), 1500))
	}
	f.Fuzz(func(t *testing.T, steps []byte) {
		h := newHost(t, neverDown, native, 3)
		ids := []replication.PeerID{1, 2, 3}
		for step := range slices.Chunk(steps[:len(steps)/3*3], 3) {
			id, content := &ids[step[1]%3], fmt.Sprint("block", step[2]%16)
			hash := sum(content)
			[]func(){
				func() { h.fetch(hash, step[1] > 127) },
				func() { h.from(*id, frames.Request{Hash: hash, HTL: step[1] % 11}) },
				func() { h.give(*id, content) },
				func() {
					h.from(*id, frames.Response{Hash: hash, Data: []byte("lie"), Index: int(step[1] >> 7), Count: 2})
				},
				func() { h.from(*id, frames.Miss{Hash: hash, Reason: frames.Reason(step[2] >> 6)}) },
				func() { h.from(*id, frames.Cancel{Hash: hash}) },
				func() {
					h.from(*id, frames.Request{Hash: hash, HTL: step[1] % 11, Locate: true, Patient: step[2] > 127})
				},
				func() { h.from(*id, frames.Have{Hash: hash, Far: step[2] > 127}) },
				func() { h.post(Forget{Fetch: 1}) },
				func() { clear(h.blocks) },
				func() { h.pass(time.Duration(step[2]) * 50 * time.Millisecond) },
				func() {
					h.post(replication.Closed{Peer: *id})
					*id += 3
					h.post(replication.Opened{Peer: *id, Native: step[2] > 63})
				},
			}[step[0]%12]()
			for hash, content := range h.blocks {
				if sum(content) != hash {
					t.Fatalf("stored %q", content)
				}
			}
		}
		if transcript := strings.Join(h.lines, ","); strings.Contains(transcript, "lie") {
			t.Fatalf("passed on a lie: %s", transcript)
		}
		h.expectIdle()
	})
}

func TestRequestsPastTheLimitAreNotPassedOn(t *testing.T) {
	testgen.CapMemory(t, 16)
	h := newHost(t, alwaysDown, native, 2)
	h.post(Limit{Forwards: 1})
	for _, name := range []string{"a", "b", "b"} {
		h.from(1, frames.Request{Hash: sum(name), HTL: 5})
	}
	h.expect("2: request 4", "1: miss", "1: miss")
	h.give(2, "a")
	h.from(1, frames.Request{Hash: sum("b"), HTL: 5})
	h.expect("1: block a", "2: request 4")
}

func TestOurOwnFetchDoesNotWaitAsLongAsAForwardedOne(t *testing.T) {
	h := newHost(t, alwaysDown, native, 3)
	h.from(3, frames.Request{Hash: a, HTL: 5})
	h.from(1, frames.Have{Hash: a, Far: true})
	h.pass(30 * time.Second)
	h.expect("1: locate 4", "1: request 4")
	h.fetch(a, false)
	if h.pass(time.Second); !slices.ContainsFunc(h.lines, func(line string) bool { return strings.HasPrefix(line, "2: ") }) {
		t.Errorf("it asks nobody else: %v", h.lines)
	}
}
