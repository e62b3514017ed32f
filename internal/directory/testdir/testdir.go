// Package testdir sets up directories and their clients for tests: in memory, on a clock that the test moves, and with no proof of work.
package testdir

import (
	"context"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/directory/client"
	"github.com/peer/peer/internal/directory/server"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/testgen"
	rpc "github.com/peer/peer/internal/wire/directory"
	"github.com/peer/peer/merkle/directory"
)

// Anchors signs for every directory here, and the others own keys.
var (
	Anchors = directory.NewSigner([32]byte{1})
	Alice   = directory.NewSigner([32]byte{2})
	Bob     = directory.NewSigner([32]byte{3})
)

// Home returns an empty store.
func Home() *store.Memory { return store.NewMemory(vfs.NewMem()) }

// Client opens the client in a home.
func Client(home *store.Memory) *client.Client {
	return testgen.Must(client.Open(home.DirectoryView(Anchors.Key()), Anchors.Key()))
}

// Wire returns a service as it is seen through its encoding.
func Wire(s rpc.Service) rpc.Service {
	return rpc.NewRemote(func(ctx context.Context, request []byte) ([]byte, error) {
		return rpc.Answer(ctx, s, request).Body, nil
	})
}

// Claim returns an update by which a signer owns a key.
func Claim(signer *directory.Signer, key string, nonce uint64, value string) directory.Update {
	return signer.Update(key, directory.State{Nonce: nonce, Owners: directory.Owners{signer.Key()}, Value: []byte(value)})
}

// Directory is a server. Two that are given the same updates have the same history.
type Directory struct {
	*server.Server
	Seconds atomic.Int64 // its clock
	t       testing.TB
}

// Open starts a server on a log, with changes to its configuration.
func Open(t testing.TB, log *store.DirectoryLog, changes ...func(*server.Config)) *Directory {
	d := &Directory{t: t}
	c := server.Config{Signer: Anchors, Now: d.Now, Random: rand.NewChaCha8([32]byte{}), NoWork: true}
	for _, change := range changes {
		change(&c)
	}
	d.Server = testgen.Must(server.Open(log, c))
	return d
}

// New returns a directory that has its first header.
func New(t testing.TB, changes ...func(*server.Config)) *Directory {
	d := Open(t, Home().DirectoryLog(Anchors.Key()), changes...)
	d.Grow(1)
	return d
}

// Now reads the clock.
func (d *Directory) Now() time.Time { return time.Unix(d.Seconds.Load(), 0) }

// Grow commits some times, five seconds apart, and returns the last anchor.
func (d *Directory) Grow(headers int) (a directory.Anchor) {
	for range headers {
		d.Seconds.Add(5)
		a = testgen.Must(d.Commit())
	}
	return a
}

// Put commits updates.
func (d *Directory) Put(updates ...directory.Update) directory.Anchor {
	d.t.Helper()
	for _, u := range updates {
		testgen.Check(d.t, d.Insert(d.t.Context(), u, directory.Solution{}))
	}
	return d.Grow(1)
}

// Options are those of a session that, whenever it sleeps, lets the directory commit.
func (d *Directory) Options() client.Options {
	return client.Options{Now: d.Now, Random: rand.NewChaCha8([32]byte{}), NoWork: true, Sleep: func(context.Context, time.Duration) bool {
		d.Grow(1)
		return true
	}}
}

// Liar is a service that passes on another's answers, after the hooks that are set have changed them.
type Liar struct {
	rpc.Service
	OnAnchor  func(*directory.Anchor)
	OnHeaders func(*[]directory.Header) error
	OnChunk   func(*directory.Chunk)
	OnItem    func(*rpc.Item)
	OnHistory func(*rpc.History) error
}

func changed[T any](v T, hook func(*T)) T {
	if hook != nil {
		hook(&v)
	}
	return v
}

// Anchor implements [rpc.Service].
func (l Liar) Anchor(ctx context.Context) (directory.Anchor, error) {
	a, err := l.Service.Anchor(ctx)
	return changed(a, l.OnAnchor), err
}

// Headers implements [rpc.Service].
func (l Liar) Headers(ctx context.Context, first, last uint64) ([]directory.Header, error) {
	h, err := l.Service.Headers(ctx, first, last)
	if err == nil && l.OnHeaders != nil {
		err = l.OnHeaders(&h)
	}
	return h, err
}

// Chunk implements [rpc.Service].
func (l Liar) Chunk(ctx context.Context, height uint64) (directory.Chunk, error) {
	c, err := l.Service.Chunk(ctx, height)
	return changed(c, l.OnChunk), err
}

// Item implements [rpc.Service].
func (l Liar) Item(ctx context.Context, key string) (rpc.Item, error) {
	i, err := l.Service.Item(ctx, key)
	return changed(i, l.OnItem), err
}

// History implements [rpc.Service].
func (l Liar) History(ctx context.Context, key string, cursor directory.Serial) (rpc.History, error) {
	h, err := l.Service.History(ctx, key, cursor)
	if err == nil && l.OnHistory != nil {
		err = l.OnHistory(&h)
	}
	return h, err
}
