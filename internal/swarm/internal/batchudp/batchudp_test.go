package batchudp

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/testgen"
)

func listen(t rapid.TB) (*net.UDPConn, netip.AddrPort) {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	testgen.Check(t, err)
	testgen.Check(t, conn.SetReadDeadline(time.Now().Add(testgen.Patience)))
	return conn, netip.MustParseAddrPort(conn.LocalAddr().String())
}

// Whatever is batched, a plain socket and one of ours get the packets that were written.
func TestPacketsArriveAsWritten(t *testing.T) {
	testgen.Property(t, func(t *rapid.T) {
		raw, from := listen(t)
		sender := New(raw)
		sender.singly = sender.singly || rapid.Bool().Draw(t, "singly")
		plain, plainAddr := listen(t)
		defer plain.Close()
		raw, oursAddr := listen(t)
		joinSegments(raw)
		ours := New(raw)
		defer ours.Close()

		want := map[netip.AddrPort][][]byte{}
		for run := range rapid.IntRange(1, 6).Draw(t, "runs") { // few enough for the smallest socket buffer
			to := rapid.SampledFrom([]netip.AddrPort{plainAddr, oursAddr}).Draw(t, "to")
			size := rapid.SampledFrom([]int{0, 1, 70, 1199, 1200}).Draw(t, "size")
			for i := range rapid.IntRange(1, 12).Draw(t, "count") {
				packet := testgen.Bytes(fmt.Sprint(run, i), size)
				want[to] = append(want[to], packet)
				_, err := sender.WriteToAddrPort(packet, to)
				testgen.Check(t, err)
			}
		}
		testgen.Check(t, sender.SetDeadline(time.Now())) // as pion does
		testgen.Check(t, sender.Close())
		if _, err := sender.WriteToAddrPort([]byte("late"), oursAddr); !errors.Is(err, net.ErrClosed) {
			t.Fatalf("a write after Close gave %v", err)
		}

		buf := make([]byte, 64<<10)
		for to, read := range map[netip.AddrPort]func([]byte) (int, netip.AddrPort, error){
			plainAddr: plain.ReadFromUDPAddrPort, oursAddr: ours.ReadFromAddrPort,
		} {
			for i, packet := range want[to] {
				if n, source, err := read(buf); err != nil || source != from || !bytes.Equal(buf[:n], packet) {
					t.Fatalf("packet %d: got %d bytes from %s, %v; want %d", i, n, source, err, len(packet))
				}
			}
		}
	})
}
