package fair

import (
	"net"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"
)

type socket struct {
	net.Conn
	ip     string
	closed bool
}

func (s *socket) RemoteAddr() net.Addr {
	return net.TCPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(s.ip), 1))
}
func (*socket) Write(p []byte) (int, error) { return len(p), nil }
func (s *socket) Close() error              { s.closed = true; return nil }

// door has one socket to accept, and then fails.
type door struct {
	net.Listener
	next *socket
}

func (d *door) Accept() (net.Conn, error) {
	s := d.next
	if d.next = nil; s == nil {
		return nil, net.ErrClosed
	}
	return s, nil
}

func TestWhoGivesWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := new(door)
		l := Listener(d, 3)
		dial := func(ip string) (*socket, net.Conn) {
			time.Sleep(time.Millisecond)
			s := &socket{ip: ip}
			d.next = s
			c, _ := l.Accept()
			return s, c
		}
		busy, busyConn := dial("2001:db8::1")
		quiet, _ := dial("2001:db8::2")
		third, _ := dial("2001:db8::3")
		if s, c := dial("2001:db8::4"); !s.closed || c != nil {
			t.Error("one network passed the limit")
		}
		_, _ = busyConn.Write([]byte{1})
		other, otherConn := dial("192.0.2.1")
		if other.closed || !quiet.closed || busy.closed || third.closed {
			t.Error("the quietest of the greediest did not give way to another source")
		}
		if s, _ := dial("::ffff:192.0.2.1"); !s.closed {
			t.Error("a source took the place of one that would then have fewer")
		}
		time.Sleep(quietFor)
		if s, _ := dial("2001:db8::5"); s.closed || !third.closed || other.closed {
			t.Error("a silent connection kept its own source out")
		}
		_ = otherConn.Close()
		if s, _ := dial("2001:db8::6"); s.closed || busy.closed {
			t.Error("a place that was freed was not used")
		}
	})
}
