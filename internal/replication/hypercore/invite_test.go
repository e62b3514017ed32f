package hypercore

import (
	"testing"

	tree "github.com/peer/peer/merkle/hypercore"
)

func TestWhatWasAskedForIsNotRememberedForEver(t *testing.T) {
	ch := &channel{}
	ch.asked = []ask{{blocks: tree.One(1)}}
	for i := range uint64(3 * maxInvited) {
		ch.invite(tree.One(2*i + 1))
	}
	if len(ch.invited) > maxInvited || !ch.invited.Has(1) || !ch.invited.Has(6*maxInvited-1) {
		t.Errorf("it has %d ranges, or has forgotten one that is owed", len(ch.invited))
	}
}
