package node

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/libp2p"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
	frames "github.com/peer/peer/internal/wire/hashtree"
	"github.com/peer/peer/merkle/hashtree"
)

// forger puts blocks in a node's store exactly as given.
type forger struct {
	*Node
	t *testing.T
}

func (f forger) blob(content []byte) hashtree.Link {
	l := hashtree.Link{CID: hashtree.CID{Hash: hashtree.Sum(content)}, Size: uint64(len(content))}
	testgen.Check(f.t, f.local.store.Put(store.HashtreeKey(l.Hash), content, false))
	return l
}

func (f forger) node(kind hashtree.Type, size uint64, links ...hashtree.Link) hashtree.Link {
	l := f.blob(hashtree.Node{Type: kind, Links: links}.Encode())
	l.Type, l.Size = kind, size
	return l
}

func named(name string, l hashtree.Link) hashtree.Link {
	l.Name = name
	return l
}

func TestHostileTreesAreRefusedBeforeAnythingIsWritten(t *testing.T) {
	testgen.CapMemory(t, 256)
	f := forger{open(t, Config{}), t}
	leaf := f.blob([]byte("x"))
	dir := func(links ...hashtree.Link) hashtree.Link { return f.node(hashtree.Dir, 0, links...) }
	repeat := func(n int, grow func(hashtree.Link) hashtree.Link) hashtree.Link {
		l := leaf
		for range n {
			l = grow(l)
		}
		return l
	}
	double := func(l hashtree.Link) hashtree.Link { return f.node(hashtree.File, 2*l.Size, l, l) }
	for want, root := range map[string]hashtree.Link{
		"more than 1 PiB":   repeat(62, double),
		"needs 512.0 TiB":   dir(named("a", repeat(49, double))),
		"nest deeper":       repeat(300, func(l hashtree.Link) hashtree.Link { return dir(named("d", l)) }),
		"nodes nest deeper": dir(named("a", repeat(100, func(l hashtree.Link) hashtree.Link { return f.node(hashtree.File, 1, l) }))),
		"entries":           repeat(40, func(l hashtree.Link) hashtree.Link { return dir(named("a", l), named("b", l)) }),
		"unsafe name":       dir(named("fine", leaf), named("z", dir(named("../../escaped", leaf)))),
		"duplicate name":    dir(named("a", leaf), named("a", leaf)),
		"case collision":    dir(named("a", leaf), named("A", leaf)),
	} {
		parent := t.TempDir()
		_, err := get(t, f.Node, root.Nhash(), GetOptions{Path: filepath.Join(parent, "out")})
		expectError(t, err, ErrRefused, want)
		testgen.Files{}.Expect(t, parent)
	}
}

// Other writers give a folder's entries the type blob, whatever they are, and sizes that cannot be relied on.
func TestWronglyLabelledEntriesAreWrittenRight(t *testing.T) {
	f := forger{open(t, Config{}), t}
	as := func(name string, size uint64, l hashtree.Link) hashtree.Link {
		return hashtree.Link{CID: l.CID, Name: name, Size: size}
	}
	file := f.node(hashtree.File, 4, f.blob([]byte("ab")), f.blob([]byte("cd")))
	sub := f.node(hashtree.Dir, 0, as("inner", 0, file))
	root := f.node(hashtree.Dir, 0, as("fine", 1, f.blob([]byte("x"))), as("file", 4, file), as("sub", 4, sub), as("unsized", 0, sub))
	got, err := get(t, f.Node, root.Nhash(), GetOptions{})
	testgen.Check(t, err)
	if (testgen.Files{"fine": "x", "file": "abcd", "sub/inner": "abcd", "unsized/inner": "abcd"}).Expect(t, got.Path); got.Size != 13 || got.Files != 4 {
		t.Errorf("got %+v", got)
	}
}

// liar answers every request with wrong bytes. It returns its address, and a channel that closes when it is hung up on.
func liar(t *testing.T) (string, <-chan struct{}) {
	transport, err := libp2p.New(libp2p.Config{Key: ed25519.NewKeyFromSeed(testgen.Bytes("liar", 32)), Network: swarm.Loopback})
	testgen.Check(t, err)
	contact, dropped := transport.Contact(), make(chan struct{})
	isDropped := sync.OnceFunc(func() { close(dropped) })
	s := swarm.New(contact.ID, nil, map[string]swarm.Handler{frames.Protocol: func(_ swarm.Remote, ch swarm.Channel) error {
		defer isDropped()
		for msg, _ := ch.Receive(); msg != nil; msg, _ = ch.Receive() {
			if frame, _ := frames.Decode(msg.B); frame != nil {
				if request, ok := frame.(frames.Request); ok {
					_ = ch.Send([]wire.Message{frames.Response{Hash: request.Hash, Data: bytes.Repeat([]byte("lie"), 99)}.Encode()})
				}
			}
		}
		return nil
	}}, slog.New(slog.DiscardHandler))
	s.Add(transport)
	t.Cleanup(func() { testgen.Check(t, s.Close()) })
	return fmt.Sprint(contact.Addrs[0], "/p2p/", contact.ID), dropped
}

func TestALiarIsDroppedAndAnotherPeerIsUsed(t *testing.T) {
	t.Parallel()
	src := sample(t)
	shared := share(t, src)
	addr, dropped := liar(t)
	n := open(t, Config{Peers: []string{addr}})
	done := waitingGet(t.Context(), t, n, shared.Link)
	<-dropped
	_, err := open(t, Config{Home: string(n.home), Peers: shared.Addrs}).Listen(t.Context())
	testgen.Check(t, err)
	testgen.Check(t, <-done)
	expectGet(t, n, shared.Link, src, GetOptions{})
}

func TestWithOnlyALiarNothingIsWritten(t *testing.T) {
	t.Parallel()
	addr, dropped := liar(t)
	dir, n := t.TempDir(), open(t, Config{Peers: []string{addr}})
	var err error
	for gone := false; !gone && !errors.Is(err, ErrRefused); { // on a busy machine, the first try may end before the liar is heard
		select {
		case <-dropped:
			gone = true
		default:
			_, err = get(t, n, strings.Repeat("a", 64), GetOptions{Path: filepath.Join(dir, "out"), FetchOptions: FetchOptions{Timeout: time.Second}})
		}
	}
	expectError(t, err, ErrRefused, "sent wrong bytes")
	testgen.Files{}.Expect(t, dir)
}
