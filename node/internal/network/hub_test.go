package network

import (
	"slices"
	"testing"
	"time"

	"github.com/peer/peer/internal/wire"
)

func TestAHubOutlastsTheReplacementOfItsConnection(t *testing.T) {
	now := time.Now().Add(time.Hour) // however slowly the test runs
	n := &Network{hubs: map[*hub]bool{
		{id: wire.NodeID{1}, relay: "replaced", ended: now}:                             true,
		{id: wire.NodeID{1}, relay: "connected"}:                                        true,
		{id: wire.NodeID{2}, relay: "between connections", ended: now}:                  true,
		{id: wire.NodeID{3}, relay: "gone", ended: time.Now().Add(-2 * settlePatience)}: true,
	}}
	if n.forgetHubs(); !slices.Equal(n.hubRelays(), []string{"between connections", "connected"}) {
		t.Errorf("the relays are %q", n.hubRelays())
	}
}
