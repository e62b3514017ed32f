package home

import (
	"bytes"
	"encoding/json"
	"time"

	"github.com/peer/peer/internal/durable"
	"github.com/peer/peer/internal/swarm/discovery"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/nostr"
)

const (
	peersFile    = "peers.json"
	maxPeersSize = 64 << 20
)

type rememberedPeer struct {
	ID     string          `json:"id"`
	Addrs  []string        `json:"addrs,omitempty"`
	Relays []string        `json:"relays,omitempty"`
	Nostr  nostr.PublicKey `json:"nostr"`
	Topics []wire.Topic    `json:"topics"`
	Met    time.Time       `json:"met"`
}

// Peers returns the remembered members of swarms. They are only hints, so a missing or damaged file gives none.
func (d Dir) Peers() (peers []discovery.Peer) {
	var all []rememberedPeer
	data, _ := durable.ReadFile(disk, d.path(peersFile), maxPeersSize)
	_ = json.Unmarshal(data, &all)
	for _, p := range all {
		if id, err := wire.ParseNodeID(p.ID); err == nil {
			peers = append(peers, discovery.Peer{Contact: wire.Contact{ID: id, Addrs: p.Addrs, Relays: p.Relays, Nostr: p.Nostr}, Topics: p.Topics, Met: p.Met})
		}
	}
	return peers
}

// SavePeers remembers them.
func (d Dir) SavePeers(peers []discovery.Peer) error {
	all := []rememberedPeer{}
	for _, p := range peers {
		all = append(all, rememberedPeer{p.Contact.ID.String(), p.Contact.Addrs, p.Contact.Relays, p.Contact.Nostr, p.Topics, p.Met.UTC()})
	}
	var data bytes.Buffer
	if err := json.NewEncoder(&data).Encode(all); err != nil {
		return err
	}
	return durable.WriteFile(disk, d.path(peersFile), data.Bytes())
}
