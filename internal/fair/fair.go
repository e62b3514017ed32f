// Package fair shares connections and memory among those who want them, so that no sender can shut the others out.
package fair

import (
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// quietFor is how long a connection keeps its place against others of its own source without moving a byte.
const quietFor = 5 * time.Second

// Source is what one sender can be taken to control: its address, or for IPv6 its network.
type Source netip.Prefix

// SourceOf returns the zero Source for what has no address.
func SourceOf(ip netip.Addr) Source {
	ip = ip.Unmap()
	source, _ := ip.Prefix(min(ip.BitLen(), 64))
	return Source(source)
}

// SourceOfAddr is SourceOf for a socket's address.
func SourceOfAddr(addr net.Addr) Source {
	from, _ := netip.ParseAddrPort(addr.String())
	return SourceOf(from.Addr())
}

// Greediest returns the source that should give one of some places up to a newcomer: the one with the most,
// if that leaves it no fewer than the newcomer's has then. Otherwise it is the newcomer's own.
func Greediest[T any](places []T, sourceOf func(T) Source, newcomer Source) Source {
	counts := map[Source]int{}
	for _, place := range places {
		counts[sourceOf(place)]++
	}
	greediest, most := newcomer, counts[newcomer]+1
	for _, place := range places { // in their order, so that a tie always goes the same way
		if source := sourceOf(place); counts[source] > most {
			greediest, most = source, counts[source]
		}
	}
	return greediest
}

// Listener returns l with at most limit open connections. When it is full, a new one takes the place of the
// quietest of the [Greediest] source. If that is its own source and none of those is quiet, it is closed at once.
func Listener(l net.Listener, limit int) net.Listener {
	return &listener{Listener: l, limit: limit, began: time.Now()}
}

type listener struct {
	net.Listener
	limit int
	began time.Time

	mu    sync.Mutex
	conns []*conn
}

func (l *listener) Accept() (net.Conn, error) {
	for {
		socket, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		c := &conn{Conn: socket, of: l, source: SourceOfAddr(socket.RemoteAddr())}
		c.moved(1)
		loser := l.admit(c)
		if loser != nil {
			_ = loser.Close() // that is the refusal
		}
		if loser != c {
			return c, nil
		}
	}
}

// admit adds c, and returns the connection that must go for it, if any.
func (l *listener) admit(c *conn) (loser *conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.conns) >= l.limit {
		from := Greediest(l.conns, func(each *conn) Source { return each.source }, c.source)
		for _, each := range l.conns {
			if each.source == from && (loser == nil || each.active.Load() < loser.active.Load()) {
				loser = each
			}
		}
		if loser == nil || from == c.source && time.Duration(c.active.Load()-loser.active.Load()) < quietFor {
			return c
		}
	}
	l.conns = append(l.conns, c)
	return loser
}

type conn struct {
	net.Conn
	of     *listener
	source Source
	active atomic.Int64 // since the listener began
}

func (c *conn) moved(bytes int) {
	if bytes > 0 {
		c.active.Store(int64(time.Since(c.of.began)))
	}
}

func (c *conn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.moved(n)
	return n, err
}

func (c *conn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	c.moved(n)
	return n, err
}

func (c *conn) Close() error {
	c.of.mu.Lock()
	c.of.conns = slices.DeleteFunc(c.of.conns, func(each *conn) bool { return each == c })
	c.of.mu.Unlock()
	return c.Conn.Close()
}
