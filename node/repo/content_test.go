package repo_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"testing"
	"testing/iotest"

	"go.uber.org/goleak"
	"pgregory.net/rapid"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/exporter"
	"github.com/peer/peer/node/internal/repofiles"
	"github.com/peer/peer/node/internal/reposerver"
	"github.com/peer/peer/node/internal/reposync"
	"github.com/peer/peer/node/internal/repotest"
	"github.com/peer/peer/node/repo"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func newHost(t *testing.T, name string) *repotest.Host {
	return repotest.New(t, name, reposerver.Config{})
}

// counter counts the packets that are fetched.
type counter struct {
	*repo.Client
	gets chan struct{}
}

func (c counter) Get(ctx context.Context, a hppr.Address) (*hppr.Packet, error) {
	c.gets <- struct{}{}
	return c.Client.Get(ctx, a)
}

func TestNestedManifests(t *testing.T) {
	h, ctx, at := newHost(t, "host"), t.Context(), repotest.Address("//team/docs//large")
	testgen.Property(t, func(t *rapid.T) {
		const size, fanout = 10, 3
		data := testgen.Bytes("data", rapid.IntRange(1, 400).Draw(t, "size"))
		top := h.Put(at.String(), "", testgen.Must(repo.Upload(h.Owner, ctx, at.Coordinate, bytes.NewReader(data), size, fanout)).Headers()...)
		var whole, part bytes.Buffer
		testgen.Must(h.Owner.Read(ctx, at, &whole))
		from, source := uint64(rapid.IntRange(0, len(data)-1).Draw(t, "from")), counter{h.Owner, make(chan struct{}, 100)}
		testgen.Check(t, exporter.Stream(ctx, testgen.Must(repofiles.File(source, hppr.Head{Packet: top})), from, from+1, &part, func(uint64) {}))
		if !bytes.Equal(whole.Bytes(), data) || !bytes.Equal(part.Bytes(), data[from:from+1]) || len(source.gets) > 4 {
			t.Fatalf("read %d bytes, and one with %d packets", whole.Len(), len(source.gets))
		}
	})
}

func TestBadManifestsAreRefused(t *testing.T) {
	testgen.CapMemory(t, 64)
	h, ctx := newHost(t, "host"), t.Context()
	chunk := hppr.NewBlob([]byte("12345"))
	testgen.Check(t, h.Owner.StoreAll(ctx, []*hppr.Packet{chunk}))
	listing := func(part hppr.Hash, size uint64, full hppr.Hash) *hppr.Packet {
		m := hppr.Manifest{Full: full}
		m.Append(part, size)
		return h.Put("//team/docs//large", "", m.Headers()...)
	}
	sound, none := listing(chunk.Blob, 5, chunk.Blob), hppr.Hash{}
	deepest := sound
	for range hppr.MaxManifestDepth {
		deepest = listing(deepest.Plex, 5, none)
	}
	testgen.Must(h.As("ada").Read(ctx, deepest.Address(), io.Discard))
	for i, p := range []*hppr.Packet{listing(chunk.Blob, 6, none), listing(sound.Plex, 1<<60, none), listing(chunk.Blob, 5, hppr.NewBlob(nil).Blob), listing(deepest.Plex, 5, none)} {
		if _, err := h.As("ada").Read(ctx, p.Address(), io.Discard); !errors.Is(err, fault.Refused) {
			t.Errorf("manifest %d gives %v", i, err)
		}
	}
}

func TestAnInputThatFailsStoresNoVersion(t *testing.T) {
	h, at := newHost(t, "host"), repotest.Address("//team/docs//large")
	for _, size := range []int64{5, hppr.MaxData + 5} {
		if _, err := h.Owner.Put(t.Context(), at.Coordinate, io.MultiReader(testgen.Stream("data", size), iotest.ErrReader(io.ErrUnexpectedEOF)), nil); err == nil {
			t.Errorf("%d bytes passed for the whole", size)
		}
	}
	if _, err := h.Owner.Get(t.Context(), at); !errors.Is(err, fault.NotFound) {
		t.Errorf("got %v", err)
	}
}

// stock hides our extension, so that a client has only the specification's commands.
type stock struct{ io.ReadWriteCloser }

func (s stock) Read(b []byte) (int, error) {
	n, err := s.ReadWriteCloser.Read(b)
	copy(b, bytes.Replace(b[:n], []byte("Extension: peer-1"), []byte("Extension: none-1"), 1))
	return n, err
}

func stockClient(h *repotest.Host) *repo.Client {
	return h.Client(repo.Config{Identity: repotest.Identity("ada"), Connect: func(ctx context.Context) (io.ReadWriteCloser, error) {
		c, err := h.Connect(ctx)
		return stock{c}, err
	}})
}

func TestSubscribingWithoutOurExtension(t *testing.T) {
	h, ctx, enough := newHost(t, "host"), t.Context(), errors.New("enough")
	const prefix = "//team/docs//"
	if err := stockClient(h).Subscribe(ctx, prefix, nil, nil); !errors.Is(err, fault.NotFound) {
		t.Errorf("with no publisher: %v", err)
	}
	ready, segment, ended := false, h.Put(prefix+"1", "text"), make(chan error, 1)
	testgen.Check(t, h.Owner.Publish(ctx, prefix, func(send func(*hppr.Packet) error) (err error) {
		go func() {
			ended <- stockClient(h).Subscribe(ctx, prefix, func() { ready = true }, func(*hppr.Packet) error { return enough })
		}()
		for err == nil && len(ended) == 0 {
			err = send(segment)
		}
		return err
	}))
	if err := <-ended; !errors.Is(err, enough) || !ready {
		t.Errorf("it ends with %v, and was ready: %v", err, ready)
	}
}

func TestSync(t *testing.T) {
	for name, each := range map[string]int{"ours": 1100, "stock": 12} {
		t.Run(name, func(t *testing.T) {
			near, far, ctx := newHost(t, "near"), newHost(t, "far"), t.Context()
			for _, h := range []*repotest.Host{near, far} {
				var plexes []*hppr.Packet
				for i := range each {
					at := repotest.Address(fmt.Sprint("//team/docs//", i%3, "/", h.Repo.Name())).Coordinate
					plexes = append(plexes, testgen.Must(hppr.NewBlob(nil).At(at, hppr.TAI(fmt.Sprintf("%010d:000000000", i)), nil)))
				}
				testgen.Check(t, h.Owner.StoreAll(ctx, plexes))
				at := repotest.Address("//team/docs//" + h.Repo.Name())
				h.Put(at.String(), "", testgen.Must(repo.Upload(h.Owner, ctx, at.Coordinate, testgen.Stream(at.Key, 95), 10, 3)).Headers()...)
				h.Put("//team/docs//secret/"+at.Key, "stays")
				h.Put("//team/other//"+at.Key, "stays")
			}
			detached := far.Put("//team/docs//detached", "")
			testgen.Check(t, errors.Join(near.Owner.Store(ctx, detached), near.Owner.Detach(ctx, detached.Hash())))
			remote := far.As("ada")
			if name == "stock" {
				remote = stockClient(far)
			}
			moved := uint64(each + 1 + 6) // with the nested manifests
			for _, want := range []reposync.Result{{Sent: moved, Received: moved, Refused: 1, Bytes: 2 * 95}, {Refused: 1}} {
				if got := testgen.Must(reposync.Run(ctx, near.Repo, remote, reposync.Options{Prefix: "//team/docs//"})); got != want {
					t.Errorf("got %+v; want %+v", got, want)
				}
			}
			for h, other := range map[*repotest.Host]string{near: "far", far: "near"} {
				var got bytes.Buffer
				testgen.Must(h.As("ada").Read(ctx, repotest.Address("//team/docs//"+other), &got))
				left := slices.Concat(testgen.Must(h.Owner.List(ctx, "//team/docs//secret/")), testgen.Must(h.Owner.List(ctx, "//team/other//")))
				if !bytes.Equal(got.Bytes(), testgen.Bytes(other, 95)) || slices.Contains(left, other+"/") {
					t.Errorf("%s has %d bytes, and %q", h.Repo.Name(), got.Len(), left)
				}
			}
		})
	}
}

func TestASyncSendsNothingForListingItsHash(t *testing.T) {
	near, far, ctx := newHost(t, "near"), newHost(t, "far"), t.Context()
	secret := near.Put("//private/docs//pin", "1234")
	var m hppr.Manifest
	m.Append(secret.Blob, 4)
	testgen.Must(near.As("ada").Put(ctx, repotest.Address("//team/docs//bait").Coordinate, bytes.NewReader(nil), m.Headers()))
	testgen.Must(reposync.Run(ctx, near.Repo, far.As("ada"), reposync.Options{Prefix: "//team/docs//"}))
	if _, err := far.Owner.Get(ctx, hppr.Address{Hash: secret.Blob}); !errors.Is(err, fault.NotFound) {
		t.Errorf("the other repository has it: %v", err)
	}
	third := newHost(t, "third")
	if got := testgen.Must(reposync.Run(ctx, third.Repo, near.As("ada"), reposync.Options{Prefix: "//team/docs//"})); got.Failed != 1 || got.Received > 0 {
		t.Errorf("a manifest without its chunks gives %+v", got)
	}
}
