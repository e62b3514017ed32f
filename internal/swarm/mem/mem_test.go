package mem

import (
	"crypto/ed25519"
	"testing"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/internal/conformance"
	"github.com/peer/peer/internal/wire"
)

func TestConformance(t *testing.T) {
	var network Network
	conformance.Run(t, func(_ *testing.T, key ed25519.PrivateKey) swarm.Transport {
		return network.Join(wire.NodeID(key[ed25519.SeedSize:]))
	})
}
