// Package repotest gives tests an HPPR repository in memory, with its server and clients.
package repotest

import (
	"context"
	"crypto/rand"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/peer/peer/internal/repository"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/testgen"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/reposerver"
	"github.com/peer/peer/node/repo"
)

// Team is the group that every Host has. Its members may do anything in it, but nothing below //team/docs//secret/.
var Team = protocol.Role{Group: "team"}

// Key returns the key of a name.
func Key(name string) *hppr.Secret { return testgen.Must(hppr.Derive([]byte(name))) }

// Address reads one.
func Address(text string) hppr.Address { return testgen.Must(hppr.ParseAddress(text)) }

// Rule reads one.
func Rule(text string) protocol.Rule { return testgen.Must(protocol.ParseRule(text)) }

// Host is a repository that has been set up. Ada is a member of Team, and root of ring0.
type Host struct {
	*reposerver.Server
	Repo  *repository.Repository
	Owner *repo.Client
	// Frozen, if set, is what the repository's clock shows.
	Frozen atomic.Pointer[time.Time]

	t testing.TB
}

// New returns a host with the key of a name. It fills in what cfg lacks, and ends with the test.
func New(t testing.TB, name string, cfg reposerver.Config) *Host {
	h := &Host{t: t}
	h.Repo = repository.New(repository.Config{Packets: store.NewMemory(nil).Packets(), Key: Key(name), Random: rand.Reader, Now: func() time.Time {
		if frozen := h.Frozen.Load(); frozen != nil {
			return *frozen
		}
		return time.Now()
	}})
	if cfg.Repo, cfg.Log = h.Repo, slog.New(slog.DiscardHandler); cfg.Mode != swarm.Public {
		cfg.Mode = swarm.Loopback
	}
	h.Server = reposerver.New(cfg)
	t.Cleanup(func() { testgen.Check(t, h.Close()) })
	h.Owner = h.Client(repo.Config{Connect: pipeTo(h.ServeOwner), Owner: true, Author: h.Repo.Key})

	ring0, anyone := protocol.Role{Name: protocol.Ring0}, protocol.Role{Name: protocol.Anyone}
	set := func(role protocol.Role, member string, rules ...string) (all []repository.Record) {
		all = append(all, repository.Record{At: role.At(protocol.AuthFamily), Extra: hppr.Headers{role.NameHeader()}},
			repository.Record{At: role.At(protocol.PolicyFamily), Extra: hppr.Headers{}.With(protocol.HeaderRule, rules...)})
		if member != "" {
			all = append(all, repository.Record{At: role.At(protocol.MembersFamily), Extra: hppr.Headers{}.With(protocol.HeaderMember, Key(member).Verifier().String())})
		}
		return all
	}
	for _, records := range [][]repository.Record{
		{{At: protocol.IdentityAt, Extra: hppr.Headers{}.With(protocol.HeaderRepoName, name)}},
		set(ring0, "root", "rwl //"), set(anyone, "", "r.l //u/", ".w. //repo/admin/request//join/"), set(Team, "ada", "rwl //team/", "ddd //team/docs//secret/"),
	} {
		testgen.Check(t, h.Repo.Write(records...))
	}
	return h
}

func pipeTo(serve func(io.ReadWriteCloser)) func(context.Context) (io.ReadWriteCloser, error) {
	return func(context.Context) (io.ReadWriteCloser, error) {
		near, far := net.Pipe()
		go serve(far)
		return near, nil
	}
}

// Connect opens a session's byte stream.
func (h *Host) Connect(ctx context.Context) (io.ReadWriteCloser, error) {
	return pipeTo(func(far io.ReadWriteCloser) { h.Serve(far, "test") })(ctx)
}

// Client returns one that is closed with the test. It connects to h unless cfg says otherwise.
func (h *Host) Client(cfg repo.Config) *repo.Client {
	if cfg.Connect == nil && cfg.Via == (protocol.Via{}) {
		cfg.Connect = h.Connect
	}
	c := testgen.Must(repo.New(cfg))
	h.t.Cleanup(func() { _ = c.Close() })
	return c
}

// Identity has the key of a name, in the group of each target. Root is ring0, and ring1:NAME that Ring1 name.
func Identity(name string) protocol.Identity {
	id := protocol.Identity{Key: Key(name)}
	if user, ok := strings.CutPrefix(name, "ring1:"); ok {
		id.Name = user
	} else if name == "root" {
		id.Name = protocol.Ring0
	} else if name == protocol.Anyone {
		id.Key = nil
	}
	return id
}

// As returns a client with the Identity of a name, that also seals with its key.
func (h *Host) As(name string) *repo.Client {
	return h.Client(repo.Config{Identity: Identity(name), Author: Key(name)}).In(Team.Group)
}

// Put has the owner store some text.
func (h *Host) Put(at, text string, extra ...hppr.Header) *hppr.Packet {
	return testgen.Must(h.Owner.Put(h.t.Context(), Address(at).Coordinate, strings.NewReader(text), extra))
}

// Via starts a listener on loopback.
func (h *Host) Via(scheme protocol.Scheme) protocol.Via {
	testgen.Check(h.t, h.Listen(protocol.Via{Scheme: scheme, Host: "127.0.0.1"}))
	return h.Listening()[len(h.Listening())-1]
}
