package sim

import (
	"math/rand/v2"

	"github.com/peer/peer/internal/wire"
	frames "github.com/peer/peer/internal/wire/hashtree"
	"github.com/peer/peer/internal/wire/nostr"
)

// identity is a node's Nostr key. Unless signals are sealed it has no secret half.
type identity struct {
	public nostr.PublicKey
	secret nostr.SecretKey
	random *rand.ChaCha8
}

func newIdentity(id wire.NodeID, sealed bool) identity {
	if !sealed {
		return identity{public: nostr.PublicKey(id)}
	}
	random := rand.NewChaCha8(id)
	for {
		if secret, err := nostr.NewSecretKey(random); err == nil { // all but one draw in 2^128
			return identity{secret.Public(), secret, random}
		}
	}
}

func (post *posting) seal() {
	key := post.sender.node.key
	var (
		event nostr.Event
		err   error
	)
	if post.signal.Type == frames.Hello {
		event, err = frames.HelloEvent(key.secret, post.signal.From.Session, post.to.Key, post.made)
	} else {
		event, err = post.signal.Envelope(post.to, post.made, key.random)
	}
	if post.event = &event; err != nil {
		post.sender.world.fail(Verified, post.sender.node, "it could not seal a signal: %v", err)
	}
}

func (post *posting) open(p *process) (frames.Signal, bool) {
	if post.event != nil {
		sig, err := frames.OpenSignal(*post.event, p.node.key.secret, p.self.Session, p.clock())
		return sig, err == nil
	}
	return post.signal, frames.Fresh(post.made, p.clock()) && (post.signal.Type == frames.Hello || post.to == p.self)
}
