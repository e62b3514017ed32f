package bench

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"io"
	"net"
	"runtime"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/pion/ice/v4"
	"github.com/pion/logging"
	"github.com/pion/webrtc/v4"
	"golang.org/x/sync/errgroup"

	"github.com/peer/peer/internal/testgen"
)

// The ceilings use none of peer's code, and touch no disk.

// encryptOnAllCores does only the cryptography of convergent encryption.
func encryptOnAllCores(b *testing.B, size int64) time.Duration {
	const chunk = 2 << 20
	cores, plain := runtime.GOMAXPROCS(0), testgen.Bytes("chunk", chunk)
	work := func() error {
		sealed := make([]byte, 0, chunk+16)
		for range size / chunk / int64(cores) {
			key := sha256.Sum256(plain)
			secret, err := hkdf.Key(sha256.New, key[:], []byte("hashtree-chk"), "encryption-key", 32)
			if err != nil {
				return err
			}
			block, err := aes.NewCipher(secret)
			if err != nil {
				return err
			}
			gcm, err := cipher.NewGCM(block)
			if err != nil {
				return err
			}
			runtime.KeepAlive(sha256.Sum256(gcm.Seal(sealed, make([]byte, 12), plain, nil)))
		}
		return nil
	}
	return timed(func() {
		var group errgroup.Group
		for range cores {
			group.Go(work)
		}
		testgen.Check(b, group.Wait())
	})
}

// pour times size bytes from w to r, in writes of one length.
func pour(b *testing.B, w io.Writer, r func() io.Reader, size int64, length int) time.Duration {
	return timed(func() {
		var group errgroup.Group
		group.Go(func() (err error) {
			out := make([]byte, length)
			for sent := int64(0); sent < size && err == nil; sent += int64(length) {
				_, err = w.Write(out)
			}
			return err
		})
		from, in := r(), make([]byte, length)
		for got := int64(0); got < size; {
			n, err := from.Read(in)
			testgen.Check(b, err)
			got += int64(n)
		}
		testgen.Check(b, group.Wait())
	})
}

// bareLibp2p is one stream over TCP, with libp2p's default security and multiplexer.
func bareLibp2p(b *testing.B, size int64) time.Duration {
	var hosts [2]host.Host
	for i := range hosts {
		h, err := libp2p.New(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"), libp2p.DisableRelay())
		testgen.Check(b, err)
		defer h.Close()
		hosts[i] = h
	}
	accepted := make(chan network.Stream, 1)
	hosts[1].SetStreamHandler("/bare", func(s network.Stream) { accepted <- s })
	testgen.Check(b, hosts[0].Connect(b.Context(), peer.AddrInfo{ID: hosts[1].ID(), Addrs: hosts[1].Addrs()}))
	stream, err := hosts[0].NewStream(b.Context(), hosts[1].ID(), "/bare")
	testgen.Check(b, err)
	return pour(b, stream, func() io.Reader { return <-accepted }, size, 256<<10)
}

// barePion is one detached data channel with 32 KiB messages. It has peer's SCTP settings, and plain sockets.
func barePion(b *testing.B, size int64) time.Duration {
	var s webrtc.SettingEngine
	s.LoggerFactory = &logging.DefaultLoggerFactory{DefaultLogLevel: logging.LogLevelDisabled}
	s.DetachDataChannels()
	s.EnableDataChannelBlockWrite(true)
	s.SetSCTPMaxReceiveBufferSize(4<<20 + 64<<10)
	s.SetSCTPRTOMin(250 * time.Millisecond)
	s.EnableSCTPZeroChecksum(true)
	s.SetIncludeLoopbackCandidate(true)
	s.SetIPFilter(net.IP.IsLoopback)
	s.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
	var (
		conns [2]*webrtc.PeerConnection
		ends  [2]chan io.ReadWriter
	)
	for i := range conns {
		pc, err := webrtc.NewAPI(webrtc.WithSettingEngine(s)).NewPeerConnection(webrtc.Configuration{})
		testgen.Check(b, err)
		defer pc.Close()
		dc, err := pc.CreateDataChannel("bare", &webrtc.DataChannelInit{Ordered: new(false), Negotiated: new(true), ID: new(uint16(0))})
		testgen.Check(b, err)
		conns[i], ends[i] = pc, make(chan io.ReadWriter, 1)
		dc.OnOpen(func() {
			raw, _ := dc.Detach()
			ends[i] <- raw
		})
	}
	describe := func(from, to *webrtc.PeerConnection, d webrtc.SessionDescription, err error) {
		testgen.Check(b, err)
		gathered := webrtc.GatheringCompletePromise(from)
		testgen.Check(b, from.SetLocalDescription(d))
		<-gathered
		testgen.Check(b, to.SetRemoteDescription(*from.LocalDescription()))
	}
	offer, err := conns[0].CreateOffer(nil)
	describe(conns[0], conns[1], offer, err)
	answer, err := conns[1].CreateAnswer(nil)
	describe(conns[1], conns[0], answer, err)
	w, r := <-ends[0], <-ends[1]
	return pour(b, w, func() io.Reader { return r }, size, 32<<10)
}
