package fair

import (
	"context"
	"net/netip"
	"testing"
)

func TestOneSourceLeavesAQuarterOfABudget(t *testing.T) {
	source := func(ip string) Source { return SourceOf(netip.MustParseAddr(ip)) }
	b, greedy, other := NewBudget(100), source("2001:db8::1"), source("192.0.2.1")
	ended, end := context.WithCancel(t.Context())
	end()
	if !b.TryAcquire(greedy, 75) || b.TryAcquire(source("2001:db8::2"), 1) || b.Acquire(ended, greedy, 1) == nil || b.TryAcquire(other, 26) || !b.TryAcquire(other, 25) {
		t.Fatal("the shares are wrong")
	}
	waited := make(chan error)
	go func() { waited <- b.Acquire(t.Context(), other, 50) }()
	if b.Release(greedy, 75); <-waited != nil {
		t.Error("it was not given what came free")
	}
	b.Release(other, 75)
	for _, from := range []Source{{}, source("127.0.0.1"), source("::1")} {
		if !b.TryAcquire(from, 100) || len(b.shares) > 0 {
			t.Fatalf("%v cannot have it all, or a share is left", netip.Prefix(from))
		}
		b.Release(from, 100)
	}
}
