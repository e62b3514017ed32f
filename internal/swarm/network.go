package swarm

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"

	"github.com/peer/peer/internal/fault"
)

// Network is how far a node may reach. Each mode includes those before it.
type Network int

// The modes. The zero value is LAN.
const (
	Loopback Network = iota - 1 // bind and dial loopback only; no multicast
	LAN                         // all interfaces and mDNS; beyond private addresses, only hosts that were named
	Public                      // also STUN servers, Nostr relays and port mapping
)

var networkNames = map[Network]string{Loopback: "loopback", LAN: "lan", Public: "public"}

func (n Network) String() string { return networkNames[n] }

// MarshalText implements encoding.TextMarshaler.
func (n Network) MarshalText() ([]byte, error) { return []byte(n.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (n *Network) UnmarshalText(text []byte) error {
	for mode, name := range networkNames {
		if strings.EqualFold(strings.TrimSpace(string(text)), name) {
			*n = mode
			return nil
		}
	}
	return fault.Usage.Errorf("there is no network mode %q; use loopback, lan or public", text)
}

// Allows reports whether ip may be dialled. Named says that the user gave it,
// in a link or a setting, and that it did not come from another peer.
func (n Network) Allows(ip netip.Addr, named bool) bool {
	switch ip = ip.Unmap(); {
	case !ip.IsValid() || ip.IsUnspecified() || ip.IsMulticast():
		return false
	case n == Loopback:
		return ip.IsLoopback()
	case named || ip.IsLoopback() || ip.IsPrivate():
		return true
	}
	return n == Public && ip.IsGlobalUnicast()
}

// AllowsHost reports whether a host that the user named may be tried. Looking a name up would itself leave the machine.
func (n Network) AllowsHost(host string) bool {
	ip, _ := netip.ParseAddr(host)
	return n != Loopback || ip.IsLoopback() || strings.EqualFold(host, "localhost")
}

// Dialer returns a dialer for hosts that the user named, which refuses an address that the mode does not allow.
// It tells trying, if that is set, of each that it allows.
func (n Network) Dialer(trying func(netip.Addr)) *net.Dialer {
	return &net.Dialer{Control: func(_, address string, _ syscall.RawConn) error {
		target, _ := netip.ParseAddrPort(address)
		if !n.Allows(target.Addr(), true) {
			return fmt.Errorf("--network %s does not allow %s", n, address)
		}
		if trying != nil {
			trying(target.Addr().Unmap())
		}
		return nil
	}}
}

// InterfaceIPs returns the machine's addresses.
func InterfaceIPs() (ips []netip.Addr) {
	addrs, _ := net.InterfaceAddrs() // on an error there are none to use
	for _, a := range addrs {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil {
			ips = append(ips, prefix.Addr())
		}
	}
	return ips
}
