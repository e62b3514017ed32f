package reposerver_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/reconcile"
	"github.com/peer/peer/internal/repository"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/testgen"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/reposerver"
	"github.com/peer/peer/node/internal/repotest"
	"github.com/peer/peer/node/repo"
)

func TestAGuessableTokenStaysOnLoopback(t *testing.T) {
	h := repotest.New(t, "host", reposerver.Config{Mode: swarm.Public})
	testgen.Check(t, h.Repo.ResetToken(repository.GuessableToken))
	if err := h.Listen(protocol.Via{Scheme: protocol.TCP}); !errors.Is(err, fault.Refused) {
		t.Errorf("listening on all addresses gives %v", err)
	}
	for addr, served := range map[string]bool{"127.0.0.1:1": true, "192.0.2.1:1": false} { // which is only a label here
		_, err := h.Client(repo.Config{Connect: func(context.Context) (io.ReadWriteCloser, error) {
			near, far := net.Pipe()
			go h.ServeNode(far, swarm.Remote{Addr: netip.MustParseAddrPort(addr)})
			return near, nil
		}}).Hello(t.Context())
		if (err == nil) != served {
			t.Errorf("a node at %s gets %v", addr, err)
		}
	}
	guess := h.Client(repo.Config{Via: h.Via(protocol.TCP), Identity: testgen.Must(protocol.ParseIdentity("ring1:ring0|init"))})
	testgen.Must(guess.List(t.Context(), "//"))
	testgen.Check(t, h.Repo.ResetToken("another"))
	refused(t, second(guess.List(t.Context(), "//")), "ERROR UNAUTHORIZED")
}

// Every probe must get from a repository that has the secrets exactly what it gets from one that has not.
func TestWhatIsHiddenCannotBeReadOrConfirmed(t *testing.T) {
	ctx, now := t.Context(), time.Now()
	secret, chunk := seal("host", address("//team/docs//secret/pin").Coordinate, now, []byte("1234")), hppr.NewBlob([]byte("5678"))
	var listed hppr.Manifest
	listed.Append(chunk.Blob, 4)
	manifest := seal("host", address("//team/docs//secret/large").Coordinate, now, nil, listed.Headers()...)
	list := seal("host", address("//other/admin/members//root").Coordinate, now, nil, hppr.Header{Name: protocol.HeaderMember, Value: key("spy").Verifier().String()})
	open, mine := seal("host", address("//team/docs//open").Coordinate, now, nil), address("//team/docs//mine").Coordinate
	copied, relisted := seal("ada", mine, now, secret.Data), seal("ada", mine, now, nil, listed.Headers()...)
	resealed := testgen.Must(secret.SealWith(key("ada"), testgen.Stream("aux", 32)))
	delegating := seal("ada", address("//team/admin/members//root").Coordinate, now, nil, hppr.Header{Name: protocol.HeaderDelegate, Value: "other|" + list.Signer.String()})

	probe := func(hidden ...*hppr.Packet) (said []string) {
		h := newHost(t)
		ada := h.As("ada")
		note := func(results ...any) { said = append(said, fmt.Sprint(results...)) }
		watching, stop := context.WithCancel(ctx)
		_ = ada.Watch(watching, "//team/docs//", func() {
			for _, p := range append(hidden, open) {
				testgen.Check(t, h.Owner.StoreAll(ctx, []*hppr.Packet{p}))
			}
		}, func(e protocol.Event) error {
			note(e)
			stop()
			return watching.Err()
		})
		addresses := []hppr.Address{secret.Tip(), secret.Address(), manifest.Address(), chunk.Address()}
		for _, h := range secret.Hashes() {
			addresses = append(addresses, hppr.Address{Hash: h})
		}
		for _, a := range addresses {
			note(second(ada.Get(ctx, a)), second(ada.Headers(ctx, a)), second(h.As(protocol.Anyone).Get(ctx, a)))
		}
		for _, prefix := range []hppr.Prefix{"//team/docs//", "//team/docs//secret/", "//team/docs//secret/pin/|/"} {
			note(ada.List(ctx, prefix))
			note(ada.Tips(ctx, prefix))
			note(ada.Do(ctx, protocol.Reconcile, append([]byte(prefix+"\n"), reconcile.NewWalk(reconcile.Under("//team/d")).Question()...)))
		}
		note(ada.StoreThin(ctx, copied.Layer(hppr.Plex)), ada.StoreThin(ctx, resealed))
		note(second(ada.Add(ctx, protocol.Draft{Coordinate: mine, Reference: secret.Blob})), second(ada.Add(ctx, protocol.Draft{Coordinate: mine, Reference: secret.Plex})))
		note(ada.Store(ctx, relisted), second(ada.Get(ctx, chunk.Address())))
		note(ada.Store(ctx, delegating))
		note(ada.Do(ctx, protocol.Members, []byte(delegating.Address().String())))
		exact := []hppr.Address{secret.Address(), secret.Layer(hppr.Plex).Address(), secret.Layer(hppr.Blob).Address(), chunk.Address()}
		note(ada.Exchange(ctx, repo.Exchange{Need: exact, Have: exact, Sink: func([]*hppr.Packet) error { return errors.New("it was sent") },
			Source: func(a hppr.Address) (*hppr.Packet, error) {
				return map[hppr.Hash]*hppr.Packet{secret.Blob: secret.Layer(hppr.Blob), chunk.Blob: chunk}[a.Hash], nil
			}}))
		if len(hidden) > 0 {
			testgen.Must(h.As("root").Get(ctx, hppr.Address{Hash: secret.Hash()}))
		}
		return said
	}
	with, without := probe(secret, chunk, manifest, list), probe()
	for i := range with {
		if with[i] != without[i] {
			t.Errorf("probe %d tells them apart:\n%s\n%s", i, with[i], without[i])
		}
	}
}

func TestWhatIsReadableCanBeReferredTo(t *testing.T) {
	h, ctx := newHost(t), t.Context()
	ada, open := h.As("ada"), h.Put("//team/docs//open", "text")
	testgen.Check(t, ada.StoreThin(ctx, sealNow("ada", "//team/docs//copy", "text").Layer(hppr.Plex)))
	bare := testgen.Must(ada.Add(ctx, protocol.Draft{Data: []byte("its hash is the key")}))[0]
	testgen.Must(h.As(protocol.Anyone).Get(ctx, hppr.Address{Hash: bare}))
	testgen.Check(t, h.Owner.Detach(ctx, open.Hash()))
	refused(t, second(ada.Get(ctx, hppr.Address{Hash: open.Plex})), "ERROR NOT_FOUND")
	testgen.Must(ada.Get(ctx, hppr.Address{Hash: open.Blob}))
}

func TestReplays(t *testing.T) {
	testgen.CapMemory(t, 32)
	h, ctx := newHost(t), t.Context()
	r, p := greet(t, h), sealNow("ada", "//team/docs//k", "text")
	store := r.envelope(protocol.Store, string(p.Bytes()))
	response := testgen.Must(r.send(store))
	testgen.Check(t, h.Owner.Detach(ctx, p.Hash()))
	refused(t, second(r.send(store)), "ERROR INVALID that request has been made before")
	refused(t, second(r.send(response.Bytes())), "ERROR INVALID the envelope's Key")
	refused(t, second(greet(t, h).send(store)), "FATAL INVALID the envelope is for another")
	for _, skew := range []time.Duration{-301 * time.Second, 310 * time.Second} {
		refused(t, second(r.send(seal("ada", r.Request(protocol.List, repotest.Team), time.Now().Add(skew), nil).Bytes())), "ERROR INVALID the request's time")
	}
	web := h.Client(repo.Config{Via: h.Via(protocol.HTTP)})
	refused(t, web.Ingest(ctx, p), "ERROR FORBIDDEN that packet has been detached")
	if o := testgen.Must(h.As("ada").Exchange(ctx, repo.Exchange{Have: []hppr.Address{p.Address()}})); !o[0].Denied {
		t.Errorf("an exchange gets %+v", o)
	}

	other := greet(t, repotest.New(t, "other", reposerver.Config{}))
	r.ID = other.ID // which a hostile repository can choose
	refused(t, second(other.send(r.envelope(protocol.List, "//team/"))), "FATAL INVALID the envelope is for another")
}

// tapped returns a way to a host that records what is sent, and edits each read.
func tapped(h *repotest.Host, sent io.Writer, edit func([]byte)) func(context.Context) (io.ReadWriteCloser, error) {
	return func(ctx context.Context) (io.ReadWriteCloser, error) {
		c, err := h.Connect(ctx)
		return struct {
			io.Reader
			io.Writer
			io.Closer
		}{editor{c, edit}, io.MultiWriter(sent, c), c}, err
	}
}

type editor struct {
	io.Reader
	edit func([]byte)
}

func (e editor) Read(b []byte) (int, error) {
	n, err := e.Reader.Read(b)
	e.edit(b[:n])
	return n, err
}

func swap(from, to string) func([]byte) {
	return func(b []byte) { copy(b, bytes.Replace(b, []byte(from), []byte(to), 1)) }
}

func TestAClientTrustsOnlyTheRepositorysSeal(t *testing.T) {
	h, ctx := newHost(t), t.Context()
	h.Put("//u/docs//k", "truth")
	pinned, ada := key("real").Verifier(), protocol.Identity{Key: key("ada")}
	var sent bytes.Buffer
	posing := tapped(h, &sent, swap(h.Repo.Verifier().String()+"\nFormat", pinned.String()+"\nFormat"))
	for _, cfg := range []repo.Config{{Connect: tapped(h, &sent, swap("", "")), Verifier: pinned}, {Connect: posing, Verifier: pinned}} {
		cfg.Identity = ada
		if err := h.Client(cfg).Store(ctx, sealNow("ada", "//team/docs//k", "private")); !errors.Is(err, fault.Refused) || strings.Contains(sent.String(), "private") {
			t.Errorf("an impostor got %q, and the client %v", &sent, err)
		}
	}
	if _, err := h.Client(repo.Config{Connect: tapped(h, io.Discard, swap("truth", "lying"))}).Get(ctx, address("//u/docs//k")); !errors.Is(err, fault.Refused) {
		t.Errorf("a changed response gives %v", err)
	}
	testgen.Must(h.Client(repo.Config{Verifier: h.Repo.Verifier()}).Get(ctx, address("//u/docs//k")))
}

func TestSecretsStayWhereTheyAre(t *testing.T) {
	h, ctx := newHost(t), t.Context()
	var sent bytes.Buffer
	testgen.Must(h.Client(repo.Config{Connect: tapped(h, &sent, swap("", "")), Identity: protocol.Identity{Key: key("ada")}}).
		Put(ctx, address("//team/docs//k").Coordinate, strings.NewReader("text"), nil))
	if strings.Contains(sent.String(), key("ada").Reveal()[2:40]) {
		t.Error("the client sent its key")
	}

	bob := protocol.Role{Name: "bob"}
	testgen.Check(t, h.Owner.CreateRole(ctx, bob, time.Time{}))
	testgen.Check(t, h.Owner.Grant(ctx, bob, repotest.Rule("rwl //")))
	testgen.Check(t, h.Owner.Amend(ctx, bob.At(protocol.AuthFamily), func(hs hppr.Headers) (hppr.Headers, error) {
		return hs.With(protocol.HeaderToken, "derived password"), nil
	}))
	h.Put("//repo/route/auth//team", "")
	c := h.Client(repo.Config{Identity: protocol.Identity{Role: bob, Key: testgen.Must(hppr.TokenKey("derived", "bob", h.Repo.Verifier()))}, Author: key("bob")})
	testgen.Must(c.Get(ctx, bob.At(protocol.PolicyFamily).Tip()))
	for _, at := range []string{"//repo/admin/ring1//bob/auth", "//repo/admin/ring1//ring0/members", "//repo/route/auth//team"} {
		refused(t, second(c.Get(ctx, address(at))), "ERROR FORBIDDEN")
	}
	for _, tip := range testgen.Must(c.Tips(ctx, "//repo/")) {
		if strings.Contains(tip.String(), "auth") || strings.Contains(tip.Key, "ring0") {
			t.Errorf("it sees %s", tip)
		}
	}
	for _, at := range []string{"//repo/admin/identity//root", "//repo/admin/ring1//bob/policy", "//repo/admin/ring1//new/members", "//team/admin/ring2//policy"} {
		refused(t, c.Store(ctx, sealNow("bob", at, "")), "ERROR FORBIDDEN")
	}
	refused(t, second(c.Add(ctx, protocol.Draft{Coordinate: address("//u/docs//k").Coordinate, ByRepo: true})), "ERROR FORBIDDEN only ring0")
	refused(t, c.Detach(ctx, sealNow("bob", "//u/docs//k", "").Hash()), "ERROR FORBIDDEN only ring0")
	refused(t, c.Audit(ctx, "", nil, nil), "ERROR FORBIDDEN only ring0")
}

func TestATipCannotBeHeldOrUsurped(t *testing.T) {
	testgen.CapMemory(t, 16)
	h, ctx := newHost(t), t.Context()
	ada, at := h.As("ada"), address("//team/docs//k").Coordinate
	refused(t, ada.Store(ctx, seal("ada", at, time.Now().Add(25*time.Hour), nil)), "ERROR INVALID the packet's TAI")
	testgen.Check(t, ada.Store(ctx, sealNow("ada", "//team/admin/members//root", "", hppr.Header{Name: protocol.HeaderMember, Value: key("eve").Verifier().String()})))
	refused(t, second(h.As("eve").List(ctx, "//team/")), "ERROR UNAUTHORIZED not a member")
	refused(t, h.As("eve").Ingest(ctx, sealNow("eve", "//team/docs//k", "")), "ERROR UNAUTHORIZED not a member")
}

func TestAStreamIsCheckedBeforeItIsRelayed(t *testing.T) {
	h, ctx := newHost(t), t.Context()
	good := sealNow("ada", "//team/docs//live/1", "good")
	for want, segment := range map[string][]byte{
		"FATAL FORBIDDEN":                sealNow("ada", "//team/docs//secret/1", "bad").Trailer(),
		"FATAL INVALID a segment lies":   sealNow("ada", "//team/other//1", "bad").Trailer(),
		"FATAL INVALID a segment must":   good.Layer(hppr.Plex).Trailer(),
		"FATAL INVALID a segment's head": bytes.Replace(sealNow("ada", "//team/docs//secret/1", "bad").Trailer(), []byte("secret"), []byte("public"), 1),
		"FATAL INVALID the blob":         bytes.Replace(sealNow("ada", "//team/docs//live/2", "fine").Trailer(), []byte("fine"), []byte("fake"), 1),
	} {
		publisher := greet(t, h)
		testgen.Must(publisher.send(publisher.envelope(protocol.StreamPub, "//team/docs//")))
		refused(t, h.As("root").Publish(ctx, "//team/docs//", nil), "ERROR FORBIDDEN that prefix has a publisher")
		whole := good.Trailer()
		testgen.Must(publisher.Write(whole[:len(whole)-1]))

		subscriber := greet(t, h)
		testgen.Must(subscriber.Write(subscriber.envelope(protocol.StreamSub, "//team/")))
		testgen.Must(subscriber.in.Peek(1))
		refused(t, second(publisher.send(append(whole[len(whole)-1:], segment...))), want)
		rest, relayed := bytes.CutPrefix(testgen.Must(io.ReadAll(subscriber.in)), whole)
		if opened := strings.HasSuffix(want, "head") || strings.HasSuffix(want, "blob"); !relayed || len(rest) > 0 && (!opened || bytes.Equal(rest, segment)) {
			t.Errorf("after %s the subscriber has %q", want, rest)
		}
		testgen.Check(t, errors.Join(publisher.Close(), subscriber.Close()))
	}
	if tips := testgen.Must(h.Owner.Tips(ctx, "//team/docs//")); !slices.Equal(tips, []hppr.Address{good.Address()}) {
		t.Errorf("it has stored %v", tips)
	}
}

func TestASubscriberGetsOnlyWhatItMayReadAndHasVerified(t *testing.T) {
	h, ctx := newHost(t), t.Context()
	segments := []*hppr.Packet{sealNow("root", "//team/docs//secret/1", "hidden"), sealNow("root", "//team/docs//live/1", "truth")}
	for lie, want := range map[string]error{"truth": nil, "lying": fault.Refused} {
		ada := h.Client(repo.Config{Connect: tapped(h, io.Discard, swap("truth", lie)), Identity: protocol.Identity{Key: key("ada")}})
		var (
			subscribing sync.WaitGroup
			got         []string
			ended       = make(chan struct{})
		)
		testgen.Eventually(t, "the last publisher to go", func() error {
			return h.As("root").Publish(ctx, "//team/docs//", func(send func(*hppr.Packet) error) error {
				subscribing.Go(func() {
					defer close(ended)
					enough := errors.New("enough")
					err := ada.Subscribe(ctx, "//team/", func() {}, func(p *hppr.Packet) error {
						got = append(got, string(p.Data))
						return enough
					})
					if want == nil && !errors.Is(err, enough) || want != nil && !errors.Is(err, want) {
						t.Errorf("it ends with %v", err)
					}
				})
				for {
					select {
					case <-ended:
						return nil
					default:
						testgen.Check(t, errors.Join(send(segments[0]), send(segments[1])))
					}
				}
			})
		})
		if subscribing.Wait(); (want == nil) != slices.Equal(got, []string{"truth"}) || want != nil && len(got) > 0 {
			t.Errorf("it took %q", got)
		}
	}
}

func TestAHintLeadsOnlyToTheSameHostAndRepository(t *testing.T) {
	h, other := newHost(t), repotest.New(t, "other", reposerver.Config{})
	own, foreign := h.Via(protocol.TCP), other.Via(protocol.TCP)
	for hint, moves := range map[string]bool{own.Advertised(): true, foreign.Advertised(): false, fmt.Sprint("tcp+localhost:", own.Port): false} {
		front := testgen.Must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))
		var serving sync.WaitGroup
		serving.Go(func() {
			c := testgen.Must(front.Accept())
			defer c.Close()
			testgen.Must(c.Write(protocol.Greeting{Repo: "front", Verifier: h.Repo.Verifier(), SessionID: "1", Transports: []string{"quib:1", hint}}.Null().Head()))
			_, _ = io.Copy(io.Discard, c)
		})
		c := h.Client(repo.Config{Via: testgen.Must(protocol.ParseVia(front.Addr().String()))})
		if g := testgen.Must(c.Hello(t.Context())); g.Repo != map[bool]string{true: "host", false: "front"}[moves] {
			t.Errorf("the hint %s leads to %s", hint, g.Repo)
		}
		testgen.Check(t, errors.Join(c.Close(), front.Close()))
		serving.Wait()
	}
}
