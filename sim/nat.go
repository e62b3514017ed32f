package sim

// Dependence is what a NAT's mapping or filtering depends on, in the terms of RFC 4787.
type Dependence uint8

// The kinds of dependence.
const (
	EndpointIndependent Dependence = iota
	AddressDependent
	AddressAndPortDependent
)

// NAT is an address translator. A node behind one cannot be dialled, only reached through signalling.
type NAT struct {
	Mapping   Dependence // when an inside socket gets another outside port
	Filtering Dependence // whom an outside port takes packets from
}

// admits reports whether a check from behind another NAT gets in. Each side
// sends to the port that a STUN server saw the other use.
func (n *NAT) admits(from *NAT) bool {
	switch {
	case n == nil || n.Filtering == EndpointIndependent:
		return true
	case n.Mapping != EndpointIndependent: // our own checks opened another port than the one it knows
		return false
	}
	return n.Filtering == AddressDependent || from == nil || from.Mapping == EndpointIndependent
}

// route returns the path that ICE would find. One check that gets in is enough, since its answer follows it back.
func (w *World) route(a, b *Node) (way path, ok bool) {
	if a.cfg.NAT.admits(b.cfg.NAT) || b.cfg.NAT.admits(a.cfg.NAT) {
		return path{latency: w.delays[a.region][b.region]}, true
	}
	return path{relayed: true, latency: w.delays[a.region][hub] + w.delays[hub][b.region]}, w.cfg.TURN
}
