package hashtree

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/internal/testgen"

	"github.com/peer/peer/internal/replication"
	frames "github.com/peer/peer/internal/wire/hashtree"
)

func locate(htl uint8) frames.Request { return frames.Request{Hash: a, HTL: htl, Locate: true} }

func TestASearchLocatesAndThenFetchesByOnePath(t *testing.T) {
	h := newHost(t, alwaysDown, native, 4)
	h.fetch(a, false)
	h.from(1, frames.Miss{Hash: a, Reason: frames.Changed})
	h.expect("1: locate 9", "2: locate 9")
	if s := h.status(); s.Waiting != 1 || s.Missed != 1 || s.Changed != 1 || s.Peers != 4 {
		t.Errorf("got %+v", s)
	}
	h.pass(500 * time.Millisecond) // the second wait is twice the first
	h.expect("3: locate 9")
	h.from(3, frames.Have{Hash: a, Far: true})
	h.from(2, frames.Have{Hash: a, Far: true})
	h.pass(5 * time.Second)
	h.expect("2: cancel", "3: request 9")
	h.give(3, "a")
	h.expect("got a")

	h.fetch(sum("b"), false) // the next block needs no search
	h.from(2, frames.Miss{Hash: sum("b")})
	h.from(4, frames.Miss{Hash: sum("b")})
	h.expect("2: request 0", "4: request 0", "3: request 9")
	h.expectIdle()
}

func TestAForwarderPassesOnAHaveAndRemembersTheWay(t *testing.T) {
	h := newHost(t, alwaysDown, native, 4)
	h.from(1, locate(5))
	h.from(2, locate(5))
	h.pass(300 * time.Millisecond)
	h.from(3, frames.Have{Hash: a})
	h.expect("2: locate 4", "2: pending", "3: locate 4", "2: cancel", "1: have")
	h.from(1, frames.Request{Hash: a, HTL: 5})
	h.give(3, "a")
	h.from(4, locate(5))
	h.expect("3: request 4", "1: block a", "4: have")
	h.expectIdle()
}

func TestAStockPeerIsAskedForTheBlockItself(t *testing.T) {
	h := newHost(t, alwaysDown, native, 1)
	h.post(replication.Opened{Peer: 2})
	h.from(1, locate(5))
	h.give(2, "a")
	h.from(2, locate(5))
	h.expect("2: request 4", "1: have", "2: block a")
}

func TestACancelThatOvertakesItsRequestStartsNoSearch(t *testing.T) {
	h := newHost(t, alwaysDown, native, 2)
	h.from(1, frames.Cancel{Hash: a})
	h.from(1, locate(5))
	h.expect("1: miss")
}

func TestAFailedSearchIsRepeatedOnlyLaterOrFurther(t *testing.T) {
	h := newHost(t, alwaysDown, native, 2)
	for _, step := range []struct {
		wait time.Duration
		htl  uint8
		goes bool
	}{{0, 5, true}, {time.Second, 5, false}, {0, 6, true}, {3 * time.Second, 2, true}} {
		h.pass(step.wait)
		if h.from(1, locate(step.htl)); step.goes {
			h.expect(fmt.Sprint("2: locate ", step.htl-1))
			h.from(2, frames.Miss{Hash: a})
		}
		h.expect("1: miss")
	}
}

func TestAFlooderSoonGetsNoSearchesAndSuccessEarnsMore(t *testing.T) {
	testgen.CapMemory(t, 32)
	for succeeds, want := range map[bool]int{false: searchBurst, true: 200} {
		h, searches := newHost(t, alwaysDown, native, 2), map[string]bool{}
		h.transmit = func(to replication.PeerID, msg []byte) {
			if f, _ := frames.Decode(msg); to == 2 {
				searches[fmt.Sprint(f)] = true
			}
		}
		for i := range 200 {
			h.from(1, frames.Request{Hash: sum(fmt.Sprint(i)), HTL: 5})
			h.pass(10 * time.Millisecond)
		}
		for i := 0; succeeds && i < 200; i++ {
			h.give(2, fmt.Sprint(i))
		}
		if len(searches) != want {
			t.Errorf("with success %t, it made %d searches", succeeds, len(searches))
		}
	}
}

func TestAnOriginRationsALargeBlockOnlyToThePatient(t *testing.T) {
	h, large := newHost(t, alwaysDown, native, 3), strings.Repeat("x", minRationed)
	h.blocks[sum(large)] = large
	sent := func(peer replication.PeerID, patient bool) bool {
		h.lines = nil
		h.from(peer, frames.Request{Hash: sum(large), Patient: patient})
		return strings.Contains(h.lines[0], "block")
	}
	first, second, insisting := sent(1, true), sent(2, true), sent(3, false)
	if h.pass(time.Minute); !first || second || !insisting || !sent(2, true) {
		t.Errorf("got %t, %t and %t", first, second, insisting)
	}
}

func TestANodeInsistsOnceOthersHaveFailedIt(t *testing.T) {
	h := newHost(t, alwaysDown, native, 2)
	var patient []bool
	h.transmit = func(to replication.PeerID, msg []byte) {
		if f, _ := frames.Decode(msg); to == 1 {
			request, _ := f.(frames.Request)
			patient = append(patient, request.Patient)
		}
	}
	h.fetch(a, false)
	h.from(1, frames.Have{Hash: a})
	h.from(1, frames.Miss{Hash: a, Reason: frames.Busy})
	h.from(2, frames.Miss{Hash: a})
	h.pass(time.Second)
	if h.from(2, frames.Miss{Hash: a}); fmt.Sprint(patient) != "[true true false]" {
		t.Errorf("got %v after %v", patient, h.lines)
	}
}
