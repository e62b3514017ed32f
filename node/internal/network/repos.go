package network

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/libp2p"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/hppr"
)

// RepoServer has the sockets of the HPPR repository, which are not connections of the swarm.
type RepoServer interface {
	Listen(hppr.Via) error
	Listening() []hppr.Via
}

// forRepos takes hppr= off the front of a peer or a listener.
func forRepos(text string) (url string, named bool) {
	if system, url, _ := strings.Cut(text, "="); strings.EqualFold(strings.TrimSpace(system), hppr.Protocol) {
		return strings.TrimSpace(url), true
	}
	return strings.TrimSpace(text), false
}

func hasAnyPrefix(text string, prefixes ...string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(strings.ToLower(text), prefix) })
}

func parseVia(mode swarm.Network, what, text string) (hppr.Via, error) {
	via, err := hppr.ParseVia(text)
	switch {
	case err != nil:
	case via.Scheme == hppr.QUIB:
		err = hppr.ErrQUIB
	case via.Host != "" && !mode.AllowsHost(via.Host):
		err = fault.Refused.Errorf("--network %s does not allow that host", mode)
	case via.Scheme == hppr.Auto && what == "listener":
		via.Scheme = hppr.TCP
	}
	if err != nil {
		err = fmt.Errorf("bad %s %q: %w", what, text, err)
	}
	return via, err
}

// Repos sorts r's peers for an HPPR link. It returns r with only those that are our nodes, their ids, and the vias of the others.
func (r Reach) Repos() (_ Reach, nodes []wire.NodeID, vias []hppr.Via) {
	all := r.Peers
	r.Peers = nil
	for _, text := range all {
		url, named := forRepos(text)
		if via, err := hppr.ParseVia(url); err == nil && (named || strings.Contains(url, "://")) {
			vias = append(vias, via)
			continue
		}
		if c, err := libp2p.ParseAddr(text); err == nil && !slices.Contains(nodes, c.ID) {
			nodes = append(nodes, c.ID)
		}
		r.Peers = append(r.Peers, text)
	}
	return r, nodes, vias
}

// Open starts a channel to a node's service, once the visit or anything else has connected to that node.
func (v *Visit) Open(ctx context.Context, id wire.NodeID, protocol string) (swarm.Channel, error) {
	if err := v.Connect(); err != nil {
		return nil, err
	}
	return v.network.swarm.Open(ctx, id, protocol)
}
