package network

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/libp2p"
	"github.com/peer/peer/internal/swarm/relay"
	"github.com/peer/peer/internal/swarm/tcp"
	"github.com/peer/peer/internal/swarm/webrtc"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/arbor"
	"github.com/peer/peer/internal/wire/hashtree"
	"github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/internal/wire/hypercore"
)

// Reach is whom a caller wants connected, and how, as the user wrote it.
type Reach struct {
	Transports []string // none means the node's own choice
	Peers      []string // multiaddrs, or [SYSTEM=]URL of a stock peer
	Relays     []string // URLs
	Listen     []string // SYSTEM=URL, for stock peers
	Blossom    []string // URLs of servers, which are no business of the network's
}

// plan is a Reach that has been checked.
type plan struct {
	transports    []string
	peers         []wire.Contact
	relays        []string
	stock, listen []tcp.Address
	repos, served []hppr.Via // to use, and to be
}

// Check reports whether r is well formed and allowed in a network mode.
func (r Reach) Check(mode swarm.Network) error {
	_, err := r.plan(mode, Transports)
	return err
}

// CheckStanding is Check for peers to stay connected to, which a repository that is no node cannot be.
func (r Reach) CheckStanding(mode swarm.Network) error {
	p, err := r.plan(mode, Transports)
	if err == nil && len(p.repos) > 0 {
		return fault.Usage.Errorf("bad peer %q: a repository is followed with `peer join hppr://…`; %w", p.repos[0].URL(), errStockHashtree)
	}
	return err
}

// Within returns r without the peers and relays that a network mode does not allow.
func (r Reach) Within(mode swarm.Network) Reach {
	r.Peers = slices.DeleteFunc(slices.Clone(r.Peers), func(s string) bool { return Reach{Peers: []string{s}}.Check(mode) != nil })
	r.Relays = slices.DeleteFunc(slices.Clone(r.Relays), func(s string) bool { return Reach{Relays: []string{s}}.Check(mode) != nil })
	return r
}

func (r Reach) plan(mode swarm.Network, usual []string) (p plan, err error) {
	for _, name := range r.Transports {
		if name = strings.ToLower(strings.TrimSpace(name)); !slices.Contains(Transports, name) {
			return p, fault.Usage.Errorf("there is no transport %q; use %s", name, strings.Join(Transports, ", "))
		}
		p.transports = append(p.transports, name)
	}
	if len(p.transports) == 0 {
		p.transports = slices.Clone(usual)
	}
	for _, text := range r.Peers {
		if url, named := forRepos(text); named || hasAnyPrefix(url, "ws://", "unix://") {
			via, err := parseVia(mode, "peer", url)
			if err != nil {
				return p, err
			}
			p.repos = append(p.repos, via)
			continue
		} else if strings.Contains(text, "://") {
			a, err := parseStock(mode, "peer", text)
			if err != nil {
				return p, err
			}
			p.stock = append(p.stock, a)
			continue
		}
		c, err := libp2p.ParseAddr(text)
		if err != nil {
			return p, err
		}
		p.add(c)
	}
	for _, url := range r.Relays {
		url = strings.TrimSpace(url)
		if err := relay.CheckURL(mode, url); err != nil {
			return p, err
		}
		p.relays = append(p.relays, url)
	}
	for _, text := range r.Listen {
		if err := p.addListener(mode, text); err != nil {
			return p, err
		}
	}
	// Each brings the transport that it needs, unless the caller ruled that out.
	needed := map[string]bool{libp2p.Name: len(p.peers) > 0, webrtc.Name: len(p.relays) > 0, tcp.Name: len(p.stock) > 0}
	for _, name := range Transports {
		if needed[name] && len(r.Transports) == 0 && !p.uses(name) {
			p.transports = append(p.transports, name)
		}
	}
	return p, nil
}

func (p *plan) addListener(mode swarm.Network, text string) error {
	if url, named := forRepos(text); named {
		via, err := parseVia(mode, "listener", url)
		p.served = append(p.served, via)
		return err
	} else if !strings.Contains(text, "=") {
		return fault.Usage.Errorf("bad listener %q: it names no system; %s", text, listenerForms)
	}
	a, err := parseStock(mode, "listener", text)
	p.listen = append(p.listen, a)
	return err
}

const listenerForms = "use hypercore=tcp://host:port, hppr=tcp://host:port or arbor=tls://host:port"

var errStockHashtree = errors.New("stock hashtree peers are met on a relay, so use --relay ws://…; for one of our nodes, give an address that `peer run` printed")

// parseStock reads [SYSTEM=]URL. Hypercore and Arbor are the systems whose stock peers stay on a plain socket.
func parseStock(mode swarm.Network, what, text string) (tcp.Address, error) {
	system, url, named := strings.Cut(strings.ToLower(strings.TrimSpace(text)), "=")
	if !named && strings.HasPrefix(system, "tls:") {
		system, url = arbor.Protocol, system
	} else if !named {
		system, url = hypercore.Protocol, system
	}
	switch system, url = strings.TrimSpace(system), strings.TrimSpace(url); {
	case system == hashtree.Protocol || strings.HasPrefix(url, "ws"):
		return tcp.Address{}, fault.Usage.Errorf("bad %s %q: %w", what, text, errStockHashtree)
	case system == hypercore.Protocol && strings.HasPrefix(url, "tls:"):
		return tcp.Address{}, fault.Usage.Errorf("bad %s %q: only Arbor has TLS; use tcp://host:port", what, text)
	case system != hypercore.Protocol && system != arbor.Protocol:
		return tcp.Address{}, fault.Usage.Errorf("bad %s %q: there is no system %q; %s", what, text, system, listenerForms)
	}
	a, err := tcp.ParseAddress(mode, system, url)
	if err != nil {
		err = fmt.Errorf("bad %s %q: %w", what, text, err)
	}
	return a, err
}

func (p plan) uses(transport string) bool { return slices.Contains(p.transports, transport) }

// add merges c with what is known of the same node.
func (p *plan) add(c wire.Contact) {
	p.peers = slices.Clone(p.peers)
	i := slices.IndexFunc(p.peers, func(known wire.Contact) bool { return known.ID == c.ID })
	if i < 0 {
		p.peers = append(p.peers, c)
		return
	}
	p.peers[i] = p.peers[i].Merge(c)
}

// with returns p and what other adds to it, but for its listeners.
func (p plan) with(other plan) plan {
	for _, c := range other.peers {
		p.add(c)
	}
	p.transports, p.relays, p.stock = union(p.transports, other.transports), union(p.relays, other.relays), union(p.stock, other.stock)
	return p
}

func union[T comparable](a, b []T) []T {
	for _, each := range b {
		if !slices.Contains(a, each) {
			a = append(slices.Clip(a), each)
		}
	}
	return a
}
