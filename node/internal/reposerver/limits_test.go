package reposerver_test

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/peer/peer/node/internal/repoconn"

	"github.com/coder/websocket"
	"lukechampine.com/blake3"

	"github.com/peer/peer/internal/testgen"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/reposerver"
	"github.com/peer/peer/node/internal/repotest"
	"github.com/peer/peer/node/repo"
)

const null = "🖧: 0.H3\n"

func TestBadRequestsGetTheirErrors(t *testing.T) {
	testgen.CapMemory(t, 64)
	h := newHost(t)
	text := func(s string) func(*raw) []byte { return func(*raw) []byte { return []byte(s) } }
	ask := func(c protocol.Command, data string) func(*raw) []byte {
		return func(r *raw) []byte { return r.envelope(c, data) }
	}
	blob, plex := hppr.NewBlob(nil), sealNow("ada", "//team/docs//k", "").Plex
	for want, requests := range map[string][]func(*raw) []byte{
		"FATAL INVALID": {
			text("GET / HTTP/1.1\r\n"), text(null + "API: x\r\n"), text(null + "Data-Length: 01\n\n"), text(null + "Key: e\u0301\n"),
			ask(protocol.Exchange, "NEED ////"+plex.String()),
		},
		"FATAL TOO_LARGE": {text(null + "Data-Length: 35651585\n"), text(strings.Repeat("x", 1025)), text(null + strings.Repeat("A: b\n", 513))},
		"ERROR TOO_LARGE": {ask(protocol.Exchange, strings.Repeat("NEED "+blob.Address().String()+"\n", 1025))},
		"ERROR INVALID": {
			text(null + "API: 🖧GET\nData-Length: 0\n\n"), text(string(blob.Bytes())), ask("🖧FLY", ""), ask(protocol.Get, "//team/docs"), ask(protocol.Get, "//team/docs//e\u0301"),
			ask(protocol.List, "//team/../"), ask(protocol.Store, string(blob.Bytes())), ask(protocol.Store, string(sealNow("ada", "//team/docs//k", "").Bytes())+"x"),
			ask(protocol.Exchange, "NEED //team/docs//k"), ask(protocol.Reconcile, "//team/\n\xff"), ask(protocol.Reconcile, "//repo/\n\x00"),
			func(*raw) []byte {
				return seal("ada", protocol.Session{}.Request(protocol.Get, anyone), time.Now(), nil).Bytes()
			},
			func(r *raw) []byte {
				return bytes.Replace(r.envelope(protocol.Get, "//team/docs//k"), []byte("//k"), []byte("//j"), 1)
			},
		},
		"ERROR UNAUTHORIZED": {func(r *raw) []byte {
			p := seal("ada", r.Request(protocol.Get, repotest.Team), time.Now(), nil)
			p.Signer = key("root").Verifier()
			_, rest, _ := bytes.Cut(p.Bytes(), []byte("\n"))
			p.Seal.Sum = blake3.Sum256(rest)
			return p.Bytes()
		}},
	} {
		for _, request := range requests {
			r := greet(t, h)
			if refused(t, second(r.send(request(r))), want); strings.HasPrefix(want, "FATAL") {
				r.expectEnd(t)
			} else if g := testgen.Must(r.send(r.envelope(protocol.Hello, ""))); g.Null.Headers.Get("Session-ID") != r.ID {
				t.Errorf("after %s the session is another", want)
			}
		}
	}
	early := dial(t, h)
	early.Session = greet(t, h).Session
	refused(t, second(early.send(early.envelope(protocol.List, "//team/"))), "ERROR HELLO_REQUIRED")
}

func TestASlowClientIsToldAndDropped(t *testing.T) {
	t.Parallel()
	h := repotest.New(t, "host", reposerver.Config{Patience: 3 * time.Second})
	r, silent := dial(t, h), dial(t, h)
	refused(t, second(r.send([]byte(null+"Data-Length: 9\n\nhalf"))), "FATAL INVALID the request came at under")
	silent.expectEnd(t)
}

func TestMemoryIsBoundedAndComesBack(t *testing.T) {
	testgen.CapMemory(t, 96)
	h := repotest.New(t, "host", reposerver.Config{Memory: 4 << 20, Patience: 3 * time.Second})
	for range 50 { // claims alone take none of it
		testgen.Must(dial(t, h).Write([]byte(null + "Data-Length: 35651584\n\n")))
	}
	for i := range 5 {
		testgen.Check(t, h.As("ada").Store(t.Context(), sealNow("ada", "//team/docs//k", strings.Repeat(fmt.Sprint(i), 3<<20))))
	}
	r := dial(t, h)
	refused(t, second(r.send(append([]byte(null+"Data-Length: 35651584\n\n"), make([]byte, 4<<20)...))), "FATAL TOO_LARGE the repository has no room")
}

func TestThoseWhoAreNoMembersHaveAQuota(t *testing.T) {
	testgen.CapMemory(t, 16)
	h, ctx := newHost(t), t.Context()
	h.Repo.SetAnonymousQuota(40 << 10)
	stranger := h.As(protocol.Anyone)
	refused(t, stranger.Store(ctx, sealNow("eve", "//repo/admin/request//join/big", strings.Repeat("x", 17<<10))), "ERROR TOO_LARGE")
	refused(t, second(stranger.Add(ctx, protocol.Draft{Data: []byte("a bare Blob")})), "ERROR FORBIDDEN")
	if o := testgen.Must(stranger.Exchange(ctx, repo.Exchange{Have: []hppr.Address{hppr.NewBlob([]byte("x")).Address()}})); !o[0].Denied {
		t.Errorf("a bare Blob got %+v", o)
	}
	for i := range 10 {
		testgen.Check(t, stranger.Store(ctx, sealNow("eve", fmt.Sprint("//repo/admin/request//join/", i), "")))
	}
	refused(t, stranger.Store(ctx, sealNow("eve", "//repo/admin/request//join/more", "")), "ERROR TOO_LARGE those who are no members")
	testgen.Check(t, h.As("ada").Store(ctx, sealNow("ada", "//team/docs//k", "members have none")))
}

func TestAWatcherThatDoesNotReadIsDropped(t *testing.T) {
	testgen.CapMemory(t, 64)
	h := newHost(t)
	r := testgen.Must(piped(t, h))
	testgen.Must(r.send(r.envelope(protocol.Watch, "//team/")))
	const packets = 4000
	long := address("//team/docs//" + strings.Repeat(strings.Repeat("k", 120)+"/", 7)).Coordinate
	for i := range packets {
		testgen.Check(t, h.Repo.Owner().Put([]*hppr.Packet{testgen.Must(hppr.NewBlob(nil).At(long.Child(fmt.Sprint(i)), hppr.NewTAI(time.Now()), nil))})[0])
	}
	if got := bytes.Count(testgen.Must(io.ReadAll(r.in)), []byte("\n")); got >= packets/2 {
		t.Errorf("%d lines were kept for it", got)
	}
}

func message(c protocol.Command, argument string) []byte {
	return seal("eve", protocol.Session{}.Request(c, anyone), time.Now(), []byte(argument)).Bytes()
}

func TestHTTP(t *testing.T) {
	h := repotest.New(t, "host", reposerver.Config{Origins: []string{"app.example"}})
	via := h.Via(protocol.HTTP)
	post := func(head string, body []byte) (int, string) {
		c := testgen.Must(new(net.Dialer).DialContext(t.Context(), "tcp", via.HostPort()))
		defer c.Close()
		testgen.Must(fmt.Fprintf(c, "%s\r\nHost: x\r\n\r\n%s", strings.NewReplacer("\n", "\r\n", "LENGTH", fmt.Sprint("Content-Length: ", len(body))).Replace(head), body))
		response, err := http.ReadResponse(bufio.NewReader(c), nil)
		testgen.Check(t, err)
		defer response.Body.Close()
		if !response.Close {
			t.Error("the connection is kept")
		}
		return response.StatusCode, string(testgen.Must(io.ReadAll(response.Body)))
	}
	const good = "POST /hppr HTTP/1.1\nContent-Type: protocol/hppr\n"
	for head, want := range map[string]int{
		"nonsense": 400, "GET /hppr HTTP/1.1": 405, "POST /other HTTP/1.1": 404, good + "X: y": 411, good + "Transfer-Encoding: chunked": 411,
		good + "Origin: http://x\nLENGTH": 403, good + "Content-Length: 99999999": 413, "POST /hppr HTTP/1.1\nContent-Type: text/plain\nLENGTH": 415,
	} {
		if got, _ := post(head, nil); got != want {
			t.Errorf("%q gets %d", head, got)
		}
	}
	session := greet(t, h)
	for want, body := range map[string][]byte{
		"FATAL INVALID it does not": []byte("junk\n"), "FATAL INVALID the body": append(message(protocol.List, "//u/"), 'x'), "ERROR INVALID this endpoint has no": message(protocol.Store, ""),
		"ERROR INVALID this endpoint takes only": session.envelope(protocol.List, "//team/"), "ERROR FORBIDDEN": message(protocol.List, "//team/"), "Command-Flow: message": protocol.HelloRequest().Head(),
	} {
		if status, got := post(good+"LENGTH", body); status != http.StatusOK || !strings.Contains(got, want) {
			t.Errorf("got %d and %q; want %s", status, got, want)
		}
	}

	ws := h.Via(protocol.WebSocket)
	for origin, welcome := range map[string]bool{"https://app.example": true, "https://other.example": false, "http://" + ws.HostPort(): false} {
		c, _, err := websocket.Dial(t.Context(), ws.URL(), &websocket.DialOptions{HTTPHeader: http.Header{"Origin": {origin}}}) //nolint:bodyclose // the library does
		if (err == nil) != welcome {
			t.Errorf("a page of %s gets %v", origin, err)
		} else if err == nil {
			for piece := range slices.Chunk(protocol.HelloRequest().Head(), 7) {
				testgen.Check(t, c.Write(t.Context(), websocket.MessageBinary, piece))
			}
			_, whole, err := c.Read(t.Context())
			testgen.Check(t, errors.Join(err, second(protocol.ParseFrame(whole)), c.CloseNow()))
		}
	}
}

func TestHTTPAndWebSocketShareAPort(t *testing.T) {
	h := newHost(t)
	free := testgen.Must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))
	testgen.Check(t, free.Close())
	for _, scheme := range []string{"ws+", "http+"} {
		via := testgen.Must(protocol.ParseVia(scheme + free.Addr().String()))
		testgen.Check(t, h.Listen(via))
		testgen.Must(h.Client(repo.Config{Via: via}).Hello(t.Context()))
	}
}

func TestUDPIsOfNoUseForFlooding(t *testing.T) {
	testgen.CapMemory(t, 16)
	h := newHost(t)
	small, large := h.Put("//u/docs//small", "text"), h.Put("//u/docs//large", strings.Repeat("x", 900))
	h.Frozen.Store(new(time.Now()))
	socket := testgen.Must(new(net.Dialer).DialContext(t.Context(), "udp", h.Via(protocol.UDP).HostPort()))
	defer socket.Close()
	buffer := make([]byte, 64<<10)
	next := func() (protocol.Frame, error) {
		testgen.Check(t, socket.SetReadDeadline(time.Now().Add(testgen.Patience)))
		f := testgen.Must(protocol.ParseFrame(buffer[:testgen.Must(socket.Read(buffer))]))
		return f, f.Null.Err()
	}
	// Answers come in order, so one to any of these would come before the packet.
	get := message(protocol.Get, "//u/docs//small")
	for _, request := range [][]byte{[]byte("junk"), protocol.HelloRequest().Head(), protocol.NotFound.Errorf("x").Null().Head(), small.Bytes(), get[:len(get)-1], get} {
		testgen.Must(socket.Write(request))
	}
	if f, err := next(); err != nil || f.Packet.Hash() != small.Hash() {
		t.Errorf("got %+v, %v", f, err)
	}
	testgen.Must(socket.Write(message(protocol.Get, large.Coordinate.String())))
	refused(t, second(next()), "ERROR TOO_LARGE")
	testgen.Must(socket.Write(message(protocol.List, "//u/")))
	refused(t, second(next()), "ERROR INVALID")

	for range 100 - 8 { // the rest of a source's burst
		testgen.Must(socket.Write(get))
		testgen.Must(next())
	}
	testgen.Must(socket.Write(get))
	testgen.Check(t, socket.SetReadDeadline(time.Now().Add(200*time.Millisecond)))
	if n, err := socket.Read(buffer); err == nil {
		t.Errorf("past its limit a source got %d bytes", n)
	}
}

// piped opens a session with no socket, so that nothing is buffered on its way.
func piped(t *testing.T, h *repotest.Host) (*raw, error) {
	c := testgen.Must(h.Connect(t.Context()))
	t.Cleanup(func() { _ = c.Close() })
	r := &raw{Conn: c.(net.Conn), in: bufio.NewReader(c)}
	go c.Write(protocol.HelloRequest().Head()) //nolint:errcheck // a server that is full reads nothing
	f, err := protocol.ReadFrame(hppr.LinesOf(r.in), protocol.MaxData, func(size int) ([]byte, error) { return repoconn.ReadData(r.in, size, nil) })
	if err = cmp.Or(err, f.Null.Err()); err == nil {
		g := testgen.Must(protocol.ParseGreeting(f.Null.Headers))
		r.Session = protocol.Session{Repo: g.Repo, ID: g.SessionID}
	}
	return r, err
}

func TestSessionsAreLimited(t *testing.T) {
	testgen.CapMemory(t, 160)
	h := newHost(t)
	for range 1024 {
		testgen.Must(piped(t, h))
	}
	refused(t, second(piped(t, h)), "FATAL TOO_LARGE the repository has no room")
	h.Put("//team/docs//k", "the owner still gets in")
}

func TestAClientMustKeepUpARateAndNotIdle(t *testing.T) {
	testgen.CapMemory(t, 16)
	synctest.Test(t, func(t *testing.T) {
		h := newHost(t)
		for perSecond, want := range map[int]string{17 << 10: "ERROR INVALID", 8 << 10: "FATAL INVALID the request came at under"} {
			r := testgen.Must(piped(t, h))
			go func() {
				for piece := range slices.Chunk(append([]byte(null+"Data-Length: 2000000\n\n"), make([]byte, 2_000_000)...), perSecond) {
					if _, err := r.Write(piece); err != nil {
						return
					}
					time.Sleep(time.Second)
				}
			}()
			_, err := protocol.ReadFrame(hppr.LinesOf(r.in), protocol.MaxData, func(size int) ([]byte, error) {
				data, err := repoconn.ReadData(r.in, size, nil)
				if !strings.HasPrefix(string(data), want) {
					t.Errorf("%d bytes a second get %s", perSecond, data)
				}
				return data, err
			})
			testgen.Check(t, err)
		}
		idle, began := testgen.Must(piped(t, h)), time.Now()
		if idle.expectEnd(t); time.Since(began).Truncate(time.Second) != 5*time.Minute {
			t.Errorf("an idle one ends after %v", time.Since(began))
		}
	})
}

func TestASubscriberThatFallsBehindIsToldSo(t *testing.T) {
	testgen.CapMemory(t, 192)
	h, ctx := repotest.New(t, "host", reposerver.Config{Patience: time.Hour}), t.Context()
	const prefix = "//team/docs//live/"
	r := testgen.Must(piped(t, h))
	testgen.Check(t, h.As("ada").Publish(ctx, prefix, func(send func(*hppr.Packet) error) error {
		testgen.Must(r.Write(r.envelope(protocol.StreamSub, prefix)))
		testgen.Must(r.Write([]byte("\n"))) // which is read once it has subscribed
		testgen.Check(t, send(sealNow("ada", prefix+"first", "")))
		testgen.Must(r.Conn.Read(make([]byte, 1))) // the server now waits at the end of a segment
		for i := range 42 {
			testgen.Check(t, send(sealNow("ada", fmt.Sprint(prefix, i), strings.Repeat("x", 1<<20))))
		}
		return nil
	}))
	if rest := testgen.Must(io.ReadAll(r.in)); len(rest) > 4096 || !bytes.Contains(rest, []byte("FATAL TOO_LARGE the subscriber fell more than")) {
		t.Errorf("it gets %.500q", rest)
	}
}

func TestAStrangerCannotStreamALongRequest(t *testing.T) {
	h := newHost(t)
	r, at := greet(t, h), "//repo/admin/request//join/eve/"
	testgen.Must(r.send(seal("eve", r.Request(protocol.StreamPub, anyone), time.Now(), []byte(at)).Bytes()))
	refused(t, second(r.send(sealNow("eve", at+"1", strings.Repeat("x", 1<<20)).Trailer()[:64<<10])), "FATAL TOO_LARGE a request has at most")
}

func TestOneAddressCannotTakeAllTheMemory(t *testing.T) {
	h := repotest.New(t, "host", reposerver.Config{Memory: 4 << 20, Patience: 3 * time.Second})
	from := func(address string) *repo.Client {
		return h.Client(repo.Config{Identity: repotest.Identity("ada"), Connect: func(context.Context) (io.ReadWriteCloser, error) {
			near, far := net.Pipe()
			go h.Serve(far, address)
			return near, nil
		}}).In("team")
	}
	large := sealNow("ada", "//team/docs//k", strings.Repeat("x", 7<<19))
	if from("tcp+192.0.2.1:1").Store(t.Context(), large) == nil {
		t.Error("a stranger had seven eighths of it")
	}
	testgen.Check(t, from("tcp+127.0.0.1:1").Store(t.Context(), large))
}

func TestOnlySoManyHoldersOfABlobAreTried(t *testing.T) {
	if testing.Short() {
		t.Skip("it stores thousands of packets, on one goroutine")
	}
	testgen.CapMemory(t, 64)
	h, blob := newHost(t), hppr.NewBlob([]byte("shared"))
	at := func(key string, n int) *hppr.Packet {
		return testgen.Must(blob.At(address(fmt.Sprint("//team/docs//", key, n)).Coordinate, hppr.NewTAI(time.Unix(1e9, 0)), nil))
	}
	open := at("open", 0)
	for n := 1; open.Plex.Sum[0] < 0xff; n++ { // holders are tried in the order of their hashes
		open = at("open", n)
	}
	all := []*hppr.Packet{open}
	for n := 0; len(all) <= 4096; n++ {
		if hidden := at("secret/", n); hidden.Plex.Sum[0] < 0xff {
			all = append(all, hidden)
		}
	}
	testgen.Check(t, errors.Join(h.Repo.Owner().Put(all[:4000])...))
	testgen.Must(h.As("ada").Get(t.Context(), blob.Address()))
	testgen.Check(t, errors.Join(h.Repo.Owner().Put(all[4000:])...))
	refused(t, second(h.As("ada").Get(t.Context(), blob.Address())), "ERROR NOT_FOUND")
}

// The input is sent as it is, and then as the argument of each command, by a member.
func FuzzSession(f *testing.F) {
	packet := string(sealNow("ada", "//team/docs//k", "").Bytes())
	arguments := map[protocol.Command]string{
		protocol.Exchange: "NEED ////" + hppr.NewBlob(nil).Hash().String() + "\n", protocol.Reconcile: "//team/\n\x00",
		protocol.Add: "Group: team\nAPI: docs\nKey: k\n\ndata", protocol.Store: packet, protocol.Ingest: packet, protocol.Get: "//team/docs//secret/k",
	}
	for i, c := range protocol.SessionCommands {
		f.Add(uint8(i), cmp.Or(arguments[c], "//team/docs//"))
	}
	f.Fuzz(func(t *testing.T, command uint8, text string) {
		h := newHost(t)
		secret := h.Put("//team/docs//secret/k", "only for the owner")
		for _, signed := range []bool{false, true} {
			r, said := testgen.Must(piped(t, h)), []byte(text)
			if signed {
				said = r.envelope(protocol.SessionCommands[int(command)%len(protocol.SessionCommands)], text)
			}
			heard := make(chan []byte)
			go func() { all, _ := io.ReadAll(r.in); heard <- all }()
			_ = r.SetWriteDeadline(time.Now().Add(time.Second)) // a stream reads no further
			for _, part := range [][]byte{said, []byte("\n")} { // the second is read once the first has been answered
				_, _ = r.Write(part)
			}
			if _ = r.Close(); bytes.Contains(<-heard, secret.Data) && !strings.Contains(text, string(secret.Data)) {
				t.Error("it gave the secret away")
			}
		}
	})
}
