package sim

import (
	"errors"
	"testing"
	"time"

	"github.com/peer/peer/internal/testgen"
)

// namesInALine returns an origin, a mirror, a user and a victim, and a directory whose one name has been set twice.
func namesInALine(mirror Behaviour, lies ...Lie) (*World, []*Node, *Item) {
	w := New(Config{})
	n := line(w, NodeConfig{}, NodeConfig{Behaviour: mirror}, NodeConfig{}, NodeConfig{})
	item := w.NewDirectory(DirectoryConfig{Origin: n[0], Mirrors: n[1:2], Names: 1, Victims: n[3:], Lies: lies})
	for range 2 {
		w.Run(time.Second)
		n[2].SetName(item)
		n[2].Fetch(item, FetchOptions{})
		w.Run(2 * commitEvery)
	}
	return w, n, item
}

func TestEachLieOfADirectoryIsRefused(t *testing.T) {
	for lie := WrongValue; lie <= WrongKey; lie++ {
		w, n, item := namesInALine(Honest, lie)
		for range 12 {
			f := n[3].Fetch(item, FetchOptions{})
			if w.Run(4 * commitEvery); f.Outcome != Done {
				t.Errorf("with lie %d a look-up ended with %d", lie, f.Outcome)
			}
		}
		if err := w.Settle(); err != nil || w.Stats().Lies == 0 {
			t.Errorf("lie %d gives %v, and %d refusals", lie, err, w.Stats().Lies)
		}
	}
}

func TestOnlyAnHonestMirrorStandsInForItsOrigin(t *testing.T) {
	for behaviour, want := range map[Behaviour]Outcome{Honest: Done, Corrupting: TimedOut, Withholding: TimedOut} {
		w, n, item := namesInALine(behaviour)
		n[0].Crash()
		f := n[2].Fetch(item, FetchOptions{})
		if w.Run(time.Minute); w.Err() != nil || f.Outcome != want {
			t.Errorf("behaviour %d gives %d, %v", behaviour, f.Outcome, w.Err())
		}
	}
}

// fork shows the last two nodes a history each, with no look-up that would compare them.
func fork(w *World, n []*Node, item *Item) {
	item.Fork()
	w.Run(commitEvery)
	n[2].SetName(item)
	n[3].SetName(item)
}

func TestNeighboursCatchTwoHistories(t *testing.T) {
	w, n, item := namesInALine(Honest)
	fork(w, n, item)
	testgen.Check(t, w.Settle())
	for _, each := range n[2:] {
		if item.names.on(each).client.Fork() == nil {
			t.Errorf("node %d has no evidence", each.index)
		}
	}
}

func TestTheCheckersOfNamesCatchTheirBugs(t *testing.T) {
	for want, plant := range map[Checker]func(*World, []*Node, *Item){
		Caught: func(w *World, n []*Node, item *Item) {
			item.names.each(func(u *user) {
				for e := range u.compared {
					u.compared[e] = forever
				}
			})
			fork(w, n, item)
		},
		Verified: func(_ *World, n []*Node, item *Item) {
			for _, s := range item.names.states {
				s.values["name0"] = "another"
			}
			n[2].Fetch(item, FetchOptions{})
		},
		Pinned: func(w *World, _ []*Node, item *Item) {
			item.names.first.updates++
			w.Run(commitEvery)
		},
	} {
		w, n, item := namesInALine(Honest)
		plant(w, n, item)
		if v, ok := errors.AsType[*Violation](w.Settle()); !ok || v.Checker != want {
			t.Errorf("got %v; want %s", w.Err(), want)
		}
	}
}
