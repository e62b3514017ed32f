package sim

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/peer/peer/internal/replication"
	sprout "github.com/peer/peer/internal/wire/arbor"
)

// postApart has the ends of a line post, and then the middle node start.
func postApart(middle NodeConfig, b bug) (*World, []*Node, *Item) {
	w := New(Config{})
	w.plant = func(_ *Node, e replication.Engine) replication.Engine {
		if b == nil {
			return e
		}
		return buggy{e, nil, b}
	}
	n := line(w, NodeConfig{}, middle, NodeConfig{})
	n[0].Dial(n[2])
	item := n[0].NewForum(60)
	w.Run(time.Second)
	heal := w.Partition(n[:2], n[2:])
	for i := range 60 {
		w.At(time.Second+time.Duration(i)*time.Second, func() { n[i%2*2].Post(item, 100) })
	}
	w.Run(2 * time.Minute)
	heal()
	w.Run(time.Minute)
	return w, n, item
}

func TestPostsMadeApartMeetWhateverANeighbourDoes(t *testing.T) {
	for _, behaviour := range []Behaviour{Honest, Corrupting, Withholding, FreeRiding} {
		w, n, item := postApart(NodeConfig{Behaviour: behaviour}, nil)
		if err := w.Settle(); err != nil || n[0].replies(item.forum).Count != 60 || n[0].replies(item.forum) != n[2].replies(item.forum) {
			t.Errorf("behaviour %d gives %v, and %d posts", behaviour, err, n[0].replies(item.forum).Count)
		}
	}
}

func TestTheCheckerOfForumsCatchesANodeThatNeverCompares(t *testing.T) {
	w, _, _ := postApart(NodeConfig{}, func(_ *Node, _ replication.Event, effects []replication.Effect) []replication.Effect {
		return slices.DeleteFunc(effects, func(e replication.Effect) bool {
			send, ok := e.(replication.Send)
			return ok && sprout.Kind(send.Message.Head[0]) == sprout.KindQuestion
		})
	})
	if v, _ := errors.AsType[*Violation](w.Settle()); v == nil || v.Checker != Live {
		t.Errorf("got %v; want %s", v, Live)
	}
}
