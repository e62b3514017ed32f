package node

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/peer/peer/internal/testgen"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/reposerver"
	"github.com/peer/peer/node/internal/repotest"
	"github.com/peer/peer/node/repo"
)

func awaitPacket(t *testing.T, c *repo.Client, p *hppr.Packet) {
	t.Helper()
	testgen.Eventually(t, p.Key, func() error {
		_, err := c.Headers(t.Context(), p.Address())
		return err
	})
}

func TestAJoinedPrefixFollowsRightsAndKeepsAMirror(t *testing.T) {
	a, b, ctx := lasting(t, ""), lasting(t, ""), t.Context()
	ra, rb, mirror := repoOf(t, a, RepoOptions{}), repoOf(t, b, RepoOptions{}), filepath.Join(t.TempDir(), "docs")
	putText(t, ra, "//team/docs//plan", "one")
	hidden, beside := putText(t, ra, "//team/docs//secret/pin", "1234"), putText(t, ra, "//team/other//k", "")
	large := testgen.WriteFile(t, filepath.Join(t.TempDir(), "large"), hppr.MaxData+1)
	must(ra.PutPath(ctx, repotest.Address("//team/docs//large").Coordinate, large, nil))
	must(b.Join(ctx, must(a.Join(ctx, "hppr://team/docs//", JoinOptions{})).Ticket, JoinOptions{Mirror: mirror}))
	awaitSwarms(t, b, waitingFor("peer repo member add team "+rb.Home.String()))

	team(t, ra)
	testgen.Check(t, ra.Grant(ctx, repotest.Team, repotest.Rule("ddd //team/docs//secret/")))
	team(t, ra, rb)
	awaitContent(t, mirror+"/plan", "one")
	awaitSwarms(t, b, complete)
	awaitPacket(t, ra.Client, putText(t, rb, "//team/docs//reply", "two"))

	testgen.Check(t, os.WriteFile(mirror+"/reply", []byte("my own"), 0o600))
	planted := putText(t, rb, "//team/docs//secret/planted", "")
	b = restart(t, b)
	rb = repoOf(t, b, RepoOptions{})
	putText(t, ra, "//team/docs//plan", "three")
	awaitContent(t, mirror+"/plan", "three")
	awaitSwarms(t, b, complete)
	testgen.SameFiles(t, mirror+"/large", large)
	awaitSwarms(t, a, complete)
	for p, r := range map[*hppr.Packet]*Repo{hidden: rb, beside: rb, planted: ra} {
		if _, err := r.Get(ctx, p.Address()); !errors.Is(err, protocol.NotFound) {
			t.Errorf("%s has crossed: %v", p.Coordinate, err)
		}
	}

	blobs, _ := blockFiles(b, "blobs")
	damage(t, blobs[0])
	if v := must(b.Verify(ctx, VerifyOptions{Repair: true})); v.Corrupt != 1 {
		t.Errorf("verify found %+v", v)
	}
	testgen.Eventually(t, "the swarm to repair it", func() error {
		if v := must(b.Verify(ctx, VerifyOptions{})); v.Corrupt > 0 {
			return errors.New(v.Problems[0])
		}
		return nil
	})
}

func TestAJoinedPrefixFollowsARepositoryThatIsNoNode(t *testing.T) {
	h := repotest.New(t, "host", reposerver.Config{})
	before, n := h.Put("//team/docs//before", ""), open(t, Config{Lasting: true, Peers: []string{h.Via(protocol.WebSocket).URL()}})
	r := repoOf(t, n, RepoOptions{})
	testgen.Check(t, h.Owner.AddMember(t.Context(), repotest.Team, protocol.Member{Verifier: r.Home}))
	must(n.Join(t.Context(), "hppr://team/docs//", JoinOptions{}))
	awaitSwarms(t, n, complete)
	must(r.Get(t.Context(), before.Address()))
	awaitPacket(t, r.Client, h.Put("//team/docs//later", ""))
	awaitPacket(t, h.Owner, putText(t, r, "//team/docs//ours", ""))
}
