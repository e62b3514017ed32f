package reposerver

import (
	"errors"
	"hash/maphash"
	"net"

	"golang.org/x/time/rate"

	"github.com/peer/peer/internal/fair"
	protocol "github.com/peer/peer/internal/wire/hppr"
)

// A datagram's source can be forged, so the server must be of little use for flooding someone else.
const (
	maxDatagram   = 1232 // of a response: what every IPv6 path carries whole
	amplification = 3    // the most that a response may be, in requests

	datagramRate  = 50 // a second, from one source
	datagramBurst = 100
	sourceBuckets = 1024 // sources share so many limits, by chance
)

func (s *Server) serveDatagrams(socket net.PacketConn) {
	var (
		limits [sourceBuckets]*rate.Limiter
		seed   = maphash.MakeSeed()
		buffer = make([]byte, 8<<10)
	)
	for {
		n, from, err := socket.ReadFrom(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil || s.private.Load() {
			continue
		}
		limit := &limits[maphash.Comparable(seed, fair.SourceOfAddr(from))%sourceBuckets]
		if *limit == nil {
			*limit = rate.NewLimiter(datagramRate, datagramBurst)
		}
		if !(*limit).AllowN(s.repo.Now(), 1) {
			continue
		}
		if response := s.datagram(buffer[:n], "udp+"+from.String()); response != nil {
			_, _ = socket.WriteTo(response, from) // the client asks again
		}
	}
}

// datagram is silent on all but a sound envelope, so that two servers cannot trade errors for ever.
func (s *Server) datagram(request []byte, from string) []byte {
	f, err := protocol.ParseFrame(request)
	if err != nil {
		return nil
	}
	limit := min(maxDatagram, amplification*len(request))
	response, valid := s.message(f, from, protocol.UDPCommands, &lease{server: s}, limit) // too small to need the lease
	if bytes := response.Bytes(); valid && len(bytes) <= limit {
		return bytes
	} else if valid {
		return protocol.Frame{Null: protocol.TooLarge.Errorf("the answer does not fit a datagram").Null()}.Bytes()
	}
	return nil
}
