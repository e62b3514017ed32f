package repository

import (
	"github.com/peer/peer/internal/reconcile"
	engine "github.com/peer/peer/internal/replication/hppr"
	"github.com/peer/peer/merkle/hppr"
)

// Swarm is a repository as the engine uses it.
type Swarm struct{ *Repository }

// Guest implements the engine's Repository.
func (s Swarm) Guest(key hppr.Verifier, sources []hppr.Prefix) engine.Guest {
	return s.Repository.Guest(key, sources...)
}

// Outermost implements the engine's Repository.
func (s Swarm) Outermost() reconcile.Set { return s.Packets.Outermost() }

// Load implements the engine's Repository.
func (s Swarm) Load(head hppr.Head, into []byte) (*hppr.Packet, error) {
	return s.Packets.Load(head, into)
}

// Sync implements the engine's Repository.
func (s Swarm) Sync() error { return s.Packets.Sync() }

// News returns a change as the engine's event.
func (c Change) News() engine.Changed {
	news := engine.Changed{By: c.By, Rights: c.Rights}
	for i, e := range c.Events {
		if wrapped := i > 0 && c.Events[i-1].Address.Kind == hppr.Seal && e.Address.Kind == hppr.Plex && c.Events[i-1].Address.TAI == e.Address.TAI &&
			c.Events[i-1].Address.Coordinate == e.Address.Coordinate; !e.Detached && !wrapped {
			news.Stored = append(news.Stored, e.Address)
		}
	}
	return news
}
