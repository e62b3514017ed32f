package swarm

import (
	"net/netip"
	"net/url"
	"slices"

	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/peer/peer/internal/wire"
)

// Scope is how far off an address is. What a peer says of addresses nearer than its own
// is not believed, or any stranger could have a node probe its own network.
type Scope int

// The scopes.
const (
	Machine Scope = iota
	Local
	Global
)

// unrouted are the ranges that only work within a network, beside the private and link-local ones.
var unrouted = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"), netip.MustParsePrefix("100.64.0.0/10"), netip.MustParsePrefix("192.0.0.0/24"),
	netip.MustParsePrefix("198.18.0.0/15"), netip.MustParsePrefix("240.0.0.0/4"), netip.MustParsePrefix("fec0::/10"),
}

// ScopeOf returns the scope of an address. One that is not known may be anywhere, and so is Global.
func ScopeOf(ip netip.Addr) Scope {
	switch ip = ip.Unmap(); {
	case !ip.IsValid():
		return Global
	case ip.IsLoopback() || ip.IsUnspecified():
		return Machine
	case ip.IsPrivate() || !ip.IsGlobalUnicast() || slices.ContainsFunc(unrouted, func(p netip.Prefix) bool { return p.Contains(ip) }):
		return Local
	}
	return Global
}

// IPOf returns the address that dialling a multiaddr or URL would reach. It is invalid for a host's name.
func IPOf(text string) (ip netip.Addr) {
	if a, err := ma.NewMultiaddr(text); err == nil {
		raw, _ := manet.ToIP(a)
		ip, _ = netip.AddrFromSlice(raw)
	} else if u, err := url.Parse(text); err == nil {
		ip, _ = netip.ParseAddr(u.Hostname())
	}
	return ip.Unmap()
}

// Filter returns c with only the addresses and relays that keep accepts.
func Filter(c wire.Contact, keep func(text string, ip netip.Addr) bool) wire.Contact {
	drop := func(text string) bool { return !keep(text, IPOf(text)) }
	c.Addrs, c.Relays = slices.DeleteFunc(slices.Clone(c.Addrs), drop), slices.DeleteFunc(slices.Clone(c.Relays), drop)
	return c
}
