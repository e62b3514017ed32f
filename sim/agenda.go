package sim

import "time"

type action interface{ run() }

type call func()

func (c call) run() { c() }

type entry struct {
	at     time.Duration
	serial uint64 // breaks ties, so that order never depends on the heap's shape
	do     action
}

func (e *entry) before(other *entry) bool {
	return e.at < other.at || e.at == other.at && e.serial < other.serial
}

// agenda is a heap of what will happen. It is the simulator's hottest code, so
// it has four children to a parent and does not go through container/heap's interface.
type agenda struct {
	entries []entry
	serial  uint64
}

const fanOut = 4

func (a *agenda) due(by time.Duration) bool { return len(a.entries) > 0 && a.entries[0].at <= by }

func (a *agenda) push(at time.Duration, do action) {
	a.serial++
	e, i := entry{at, a.serial, do}, len(a.entries)
	a.entries = append(a.entries, e)
	for parent := (i - 1) / fanOut; i > 0 && e.before(&a.entries[parent]); i, parent = parent, (parent-1)/fanOut {
		a.entries[i] = a.entries[parent]
	}
	a.entries[i] = e
}

func (a *agenda) pop() entry {
	n := len(a.entries) - 1
	first, last := a.entries[0], a.entries[n]
	i := 0
	for child := 1; child < n; child = i*fanOut + 1 {
		least := child
		for c := child + 1; c < min(child+fanOut, n); c++ {
			if a.entries[c].before(&a.entries[least]) {
				least = c
			}
		}
		if !a.entries[least].before(&last) {
			break
		}
		a.entries[i], i = a.entries[least], least
	}
	a.entries[i] = last
	a.entries[n], a.entries = entry{}, a.entries[:n]
	return first
}

// alarm is a timer that can be set again. Moving it later costs nothing.
type alarm struct {
	world   *World
	ring    func()
	at      time.Duration
	set     bool
	pending []time.Duration // its entries in the agenda, the earliest last
}

func (a *alarm) reset(at time.Duration) {
	a.at, a.set = max(at, a.world.now), true
	if n := len(a.pending); n == 0 || a.at < a.pending[n-1] {
		a.pending = append(a.pending, a.at)
		a.world.agenda.push(a.at, a)
	}
}

func (a *alarm) run() {
	a.pending = a.pending[:len(a.pending)-1]
	if a.set && a.at > a.world.now {
		a.reset(a.at)
	} else if a.set {
		a.set = false
		a.ring()
	}
}
