//go:build netns

package stress

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"flag"
	"io"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
	"github.com/peer/peer/internal/wake"
	frames "github.com/peer/peer/internal/wire/hashtree"
	"github.com/peer/peer/merkle/hashtree"
)

var siege = flag.Duration("siege", 0, "how long hostile peers go on at each listener before the honest transfer begins")

func init() { isolate = true }

const (
	crowd     = 2000 // connections to one listener
	memoryCap = 512  // MiB, for the node at its peak
)

// manner is what a hostile peer can say in one protocol.
type manner struct {
	opening   string // that makes it a client
	request   string // that is answered, at length if any is
	oversized string // the start of something over the limit
}

// behaviours return when the connection fails, which it does when the siege ends.
func (m manner) behaviours() []func(io.ReadWriter) {
	repeat := func(w io.Writer, first string, rest []byte) {
		for _, err := io.WriteString(w, first); err == nil; _, err = w.Write(rest) { //nolint:revive // the work is in the clauses
		}
	}
	requests := bytes.Repeat([]byte(m.request), 64)
	return []func(io.ReadWriter){
		func(c io.ReadWriter) { _, _ = io.Copy(io.Discard, c) }, // silent
		func(c io.ReadWriter) { // byte by byte
			for text, i := m.opening+m.request, 0; ; i++ {
				if _, err := c.Write([]byte{text[i%len(text)]}); err != nil {
					return
				}
				time.Sleep(100 * time.Millisecond)
			}
		},
		func(c io.ReadWriter) { repeat(c, m.opening, requests) }, // never reading
		func(c io.ReadWriter) { repeat(c, m.opening+m.oversized, bytes.Repeat([]byte("a"), 32<<10)) },
		func(c io.ReadWriter) { // flooding
			go io.Copy(io.Discard, c) //nolint:errcheck // it ends with the connection
			repeat(c, m.opening, requests)
		},
		func(c io.ReadWriter) { repeat(c, m.opening, testgen.Bytes("noise", 1200)) },
	}
}

// dialer connects to the node under test. What it returns ends with ctx.
type dialer func(ctx context.Context) (io.ReadWriteCloser, error)

// stranger is where hostile sockets come from. It is given to the namespace's one interface, since libp2p does not limit loopback addresses.
var stranger = net.IPv4(192, 0, 2, 1)

func socket(kind, address string) dialer {
	d := &net.Dialer{LocalAddr: map[string]net.Addr{"tcp": &net.TCPAddr{IP: stranger}, "udp": &net.UDPAddr{IP: stranger}}[kind]}
	return func(ctx context.Context) (io.ReadWriteCloser, error) { return d.DialContext(ctx, kind, address) }
}

func secured(dial dialer, roots *x509.CertPool) dialer {
	return func(ctx context.Context) (io.ReadWriteCloser, error) {
		raw, err := dial(ctx)
		if err != nil {
			return nil, err
		}
		c := tls.Client(raw.(net.Conn), &tls.Config{RootCAs: roots, ServerName: "127.0.0.1", MinVersion: tls.VersionTLS12})
		return struct {
			io.ReadWriter
			io.Closer // with no last word, which could block
		}{c, raw}, c.HandshakeContext(ctx)
	}
}

// stream connects under a new id each time, and opens one of our protocols.
func stream(address string, names ...string) dialer {
	var turn atomic.Int64
	return func(ctx context.Context) (io.ReadWriteCloser, error) {
		host, err := libp2p.New(libp2p.NoListenAddrs, libp2p.DisableMetrics())
		if err != nil {
			return nil, err
		}
		target := testgen.Must(peer.AddrInfoFromP2pAddr(ma.StringCast(address)))
		var s network.Stream
		if err = host.Connect(ctx, *target); err == nil {
			s, err = host.NewStream(ctx, target.ID, protocol.ID("/peer/"+names[int(turn.Add(1))%len(names)]+"/1"))
		}
		if err != nil {
			_ = host.Close()
			return nil, err
		}
		return struct {
			io.ReadWriter
			io.Closer
		}{s, host}, nil
	}
}

// listener is one way into the node, and a transfer that an honest peer makes by it.
type listener struct {
	name   string
	dial   dialer
	idlers int
	manner
	honest func(t *testing.T, home string)
}

// besiege keeps each behaviour going, beside many connections that only stay open, until the test ends.
func (l listener) besiege(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	var peers, arrived sync.WaitGroup
	t.Cleanup(func() { stop(); peers.Wait() })
	var connected atomic.Int64
	connect := func() io.ReadWriteCloser {
		c, err := l.dial(ctx)
		if err != nil {
			return nil
		}
		connected.Add(1)
		return c
	}
	for _, behave := range l.behaviours() {
		arrived.Add(1)
		peers.Go(func() {
			for first := sync.OnceFunc(arrived.Done); ctx.Err() == nil; wake.After(ctx, 100*time.Millisecond) {
				c := connect()
				if first(); c != nil {
					release := context.AfterFunc(ctx, func() { _ = c.Close() })
					behave(c)
					release()
					_ = c.Close()
				}
			}
		})
	}
	if arrived.Wait(); connected.Load() == 0 {
		t.Fatal("no hostile peer could connect")
	}
	for range l.idlers {
		if c := connect(); c != nil {
			t.Cleanup(func() { _ = c.Close() })
		}
	}
	time.Sleep(*siege)
}

func hostOf(address string) string { return testgen.Must(url.Parse(address)).Host }

func framed(message []byte) string {
	return string(append(binary.AppendUvarint(nil, uint64(len(message))), message...))
}

// listeners starts a node that listens in every way, and has something to fetch by each.
func listeners(t *testing.T, origin string) (pid int, _ []listener) {
	run := func(args ...string) testproc.Result { return testproc.Run(t, origin, args...) }
	run("config", "set", "turn_port", "3478")
	unix := filepath.Join(testgen.Must(os.MkdirTemp("", "s")), "hppr") //nolint:usetesting // a socket's path must be short
	t.Cleanup(func() { _ = os.RemoveAll(filepath.Dir(unix)) })
	cert, roots := testgen.Certificate(t)
	t.Setenv("SSL_CERT_FILE", cert)
	args := []string{"run", "--hub", "--tls-cert", cert, "--listen", "hppr=unix://" + unix, "--listen", "hppr=tcp://:4777", "--listen", "hppr=udp://:4777"}
	for _, each := range []string{"hypercore=tcp", "hppr=ws", "hppr=http", "arbor=tcp", "arbor=tls"} {
		args = append(args, "--listen", each+"://:0")
	}
	node := testproc.Start(t, origin, args...).Ready()
	file := testgen.WriteFile(t, filepath.Join(t.TempDir(), "file"), 2<<20)
	content := string(testgen.Must(os.ReadFile(file)))
	tree, feed := run("share", file, "--plain"), run("feed", "append", "log", file, "--block-size", "65536")
	run("repo", "put", "//g/a//file", file)
	run("repo", "add", filepath.Join(testgen.Files{"f": "small"}.Write(t, t.TempDir()), "f"), "--at", "//g/a//small")
	run("repo", "init")
	run("repo", "grant", "anyone", "rl", "//g/a//")
	run("forum", "identity", "ada")
	forum := run("forum", "create", "notes")
	run("forum", "post", forum.ID, "a post")
	type directory struct {
		URL string
		Key string `json:"anchor_key"`
	}
	names := testproc.Next[directory](testproc.Start(t, origin, "name", "serve", "--effort", "1", "--interval", "50ms"))
	run("name", "set", "short", "a value")
	dashboard := testproc.Next[struct{ URL string }](testproc.Start(t, origin, "open")).URL

	gives := func(want string, args ...string) func(*testing.T, string) {
		return func(t *testing.T, home string) {
			if got := printed(t, home, args...); !strings.Contains(got, want) {
				t.Errorf("peer %s gives %.100q", args, got)
			}
		}
	}
	web := func(request string) manner {
		return manner{request: request + " HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n", oversized: "POST / HTTP/1.1\r\nHost: 127.0.0.1\r\nX: "}
	}
	const upgrade = " HTTP/1.1\r\nHost: 127.0.0.1\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
	webSocket := func(path string, kind byte, message string) manner {
		const mask = "\x00\x00\x00\x00"
		return manner{"GET " + path + upgrade, string([]byte{0x80 | kind, 0x80 | byte(len(message))}) + mask + message, string([]byte{0x80 | kind}) + "\xff\x00\x00\x01\x00\x00\x00\x00\x00" + mask}
	}
	var (
		ask     = frames.Request{Hash: hashtree.Sum([]byte(content))}.Encode()
		frame   = manner{request: framed(append(ask.Head, ask.Body...)), oversized: "\x80\x80\x80\x80\x04"}
		hello   = manner{request: "🖧: 0.H3\nAPI: 🖧HELLO\nData-Length: 0\n\n", oversized: "🖧: 0.H3\nData-Length: 30000000\n\n"}
		sprout  = manner{"version 1 0.0\n", "list 2 1 4096\n", "query 2 4096\n"}
		ours    = []string{"hashtree", "hashtree", "hypercore", "hppr", "arbor", "swarm", "hashtree"}
		overTCP = node.Addrs[0]
		all     []listener
	)
	for _, addr := range node.Addrs {
		parts := strings.Split(addr, "/")
		kind, by := parts[3], gives(content, "cat", tree.Link, "--peer", addr)
		all = append(all, listener{"libp2p " + kind, socket(kind, parts[2]+":"+parts[4]), crowd, manner{request: framed([]byte("/multistream/1.0.0\n")), oversized: frame.oversized}, by},
			listener{"streams over " + kind, stream(addr, ours...), 20, frame, by})
	}
	for _, via := range node.Listeners["hppr"] {
		u := testgen.Must(url.Parse(via))
		l := listener{"hppr " + u.Scheme, socket("tcp", u.Host), crowd, hello, gives(content, "repo", "get", "//g/a//file", "--via", via)}
		switch u.Scheme {
		case "ws":
			l.manner = webSocket("/ws", 2, hello.request)
		case "http":
			l.manner = web("POST /hppr")
		case "udp":
			l.dial, l.honest = socket("udp", u.Host), gives("small", "repo", "get", "//g/a//small", "--via", via)
		case "unix": // whose clients have no address to be told apart by
			l.dial, l.honest = socket("unix", unix), gives(content, "repo", "get", "//g/a//file", "--via", overTCP)
		}
		all = append(all, l)
	}
	for _, at := range node.Listeners["arbor"] {
		l := listener{"arbor " + at[:3], socket("tcp", hostOf(at)), crowd, sprout, gives("a post", "forum", "read", forum.Link, "--peer", at)}
		if all = append(all, l); strings.HasPrefix(at, "tls") { // that one never shakes hands
			l.name, l.dial, l.idlers = "arbor within tls", secured(l.dial, roots), 200
			all = append(all, l)
		}
	}
	overWebRTC, request := gives(content, "cat", tree.Ticket, "--transport", "webrtc"), string(ask.AppendTo(nil))
	return node.PID, append(all,
		listener{"within webrtc", dataChannel(tree.Ticket, len(request)), 5, manner{request: request, oversized: strings.Repeat("a", 4<<20+1)}, overWebRTC},
		listener{"relay", socket("tcp", hostOf(node.Relay)), crowd, webSocket("/", 1, `["REQ","s",{}]`), overWebRTC},
		listener{"turn", socket("udp", "127.0.0.1:3478"), crowd, manner{request: "\x00\x03\x00\x00\x21\x12\xa4\x42twelve bytes", oversized: "\x00\x03\xff\xfc"}, overWebRTC},
		listener{"gateway", socket("tcp", hostOf(node.HTTP)), crowd, web("GET /htree/" + tree.Link), gives(content, "cat", tree.Link, "--blossom", node.HTTP)},
		listener{"blossom", socket("tcp", hostOf(node.HTTP)), crowd, web("GET /" + tree.CID), gives(content, "cat", tree.Link, "--blossom", node.HTTP)},
		listener{"dashboard", socket("tcp", hostOf(dashboard)), crowd, web("GET /app.js"), gives(content, "cat", tree.Ticket)},
		listener{"directory", socket("tcp", hostOf(names.URL)), crowd, web("POST /"), gives("a value", "name", "get", "short", "--directory", names.URL, "--anchor-key", names.Key)},
		listener{"hypercore", socket("tcp", hostOf(node.Listeners["hypercore"][0])), crowd, manner{request: "\x00", oversized: "\xff\xff\xff\x03\x00"},
			gives(content, "feed", "read", feed.Link, "--peer", node.Listeners["hypercore"][0])},
	)
}

func TestAnHonestPeerIsServedBesideHostileOnes(t *testing.T) {
	testproc.Exec(t, "ip", "addr", "replace", stranger.String()+"/32", "dev", "lo").Expect(0, "")
	origin := t.TempDir()
	pid, all := listeners(t, origin)
	for _, l := range all {
		t.Run(l.name, func(t *testing.T) {
			l.besiege(t)
			began := time.Now()
			l.honest(t, t.TempDir())
			t.Logf("served in %.1f s; %.0f MiB at the peak so far, %d descriptors", time.Since(began).Seconds(), mib(pid, "VmHWM"), descriptors(pid))
		})
	}
	if peak := mib(pid, "VmHWM"); peak > memoryCap {
		t.Errorf("the node took %.0f MiB", peak)
	}
	testproc.Run(t, origin, "verify")
}
