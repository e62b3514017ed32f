package sim

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/repository"
	"github.com/peer/peer/internal/testgen"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

// writeRecords has three members in a line, and an outsider at its end, write.
func writeRecords(middle NodeConfig, b bug, meddle func([]*Node, *Item)) (*World, []*Node, *Item) {
	w := New(Config{})
	w.plant = func(n *Node, e replication.Engine) replication.Engine {
		if n.index != 1 || b == nil {
			return e
		}
		return buggy{e, n, b}
	}
	n := line(w, NodeConfig{}, middle, NodeConfig{}, NodeConfig{})
	item := w.NewRecords(n[:3], 40)
	meddle(n, item)
	for i := range 40 {
		w.At(time.Duration(i)*100*time.Millisecond, func() { n[i%4].Write(item, 100<<10) })
	}
	w.Run(time.Minute)
	return w, n, item
}

func TestRecordsSpreadAmongMembersOnce(t *testing.T) {
	w, n, item := writeRecords(NodeConfig{}, nil, func([]*Node, *Item) {})
	testgen.Check(t, w.Settle())
	if s := w.Stats(); n[2].holds(item.records).Count != item.records.shared || item.records.shared <= 30 || float64(s.Records.Bytes) > 1.05*float64(s.Useful) {
		t.Errorf("the last has %d of %d packets, after %+v", n[2].holds(item.records).Count, item.records.shared, s)
	}
}

func TestALiarDoesNotKeepRecordsApart(t *testing.T) {
	for _, behaviour := range []Behaviour{Corrupting, Withholding, FreeRiding} {
		w, n, item := writeRecords(NodeConfig{Behaviour: behaviour}, nil, func(n []*Node, _ *Item) {
			n[0].world.At(10*time.Second, func() { n[0].Dial(n[2]) })
		})
		if err := w.Settle(); err != nil || n[0].holds(item.records) != n[2].holds(item.records) || (w.Stats().Bans > 0) != (behaviour == Corrupting) {
			t.Errorf("behaviour %d gives %v, and %d bans", behaviour, err, w.Stats().Bans)
		}
	}
}

func TestTheCheckersOfRecordsCatchTheirBugs(t *testing.T) {
	silent := func(_ *Node, _ replication.Event, effects []replication.Effect) []replication.Effect {
		return slices.DeleteFunc(effects, func(e replication.Effect) bool {
			send, ok := e.(replication.Send)
			return ok && protocol.MessageType(send.Message.Head[0]) == protocol.MsgHave
		})
	}
	generous := func(n []*Node, item *Item) {
		anyone := protocol.Role{Name: protocol.Anyone}
		testgen.Check(t, n[2].repository().Write(
			repository.Record{At: anyone.At(protocol.AuthFamily), Extra: hppr.Headers{anyone.NameHeader()}},
			repository.Record{At: anyone.At(protocol.PolicyFamily), Extra: hppr.Headers{}.With(protocol.HeaderRule, "r.l "+string(item.records.root.Below()))}))
	}
	for want, c := range map[Checker]struct {
		bug    bug
		meddle func([]*Node, *Item)
	}{Live: {silent, func([]*Node, *Item) {}}, Private: {nil, generous}} {
		w, _, _ := writeRecords(NodeConfig{}, c.bug, c.meddle)
		if v, _ := errors.AsType[*Violation](w.Settle()); v == nil || v.Checker != want {
			t.Errorf("got %v; want %s", v, want)
		}
	}
}
