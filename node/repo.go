package node

import (
	"cmp"
	"context"
	"crypto/rand"
	"io"
	"path/filepath"
	"sync"
	"time"

	"github.com/peer/peer/internal/fault"
	engine "github.com/peer/peer/internal/replication/hppr"
	"github.com/peer/peer/internal/repository"
	"github.com/peer/peer/internal/swarm"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/loop"
	"github.com/peer/peer/node/internal/repoconn"
	"github.com/peer/peer/node/internal/repolayout"
	"github.com/peer/peer/node/internal/reposerver"
	"github.com/peer/peer/node/internal/settings"
)

func (l *local) openRepo(pool *loop.Pool, v settings.Values) {
	l.repo = repository.New(repository.Config{Packets: l.store.Packets(), Key: l.identity.Repo, Now: time.Now, Random: rand.Reader})
	l.repoServer = reposerver.New(reposerver.Config{Repo: l.repo, Mode: v.Mode, Log: l.log, Meter: l.traffic.Meter, Origins: v.Repo.Origins})
	credential := sync.OnceValue(func() protocol.Credential {
		c, _ := protocol.NewCredential(l.identity.Repo, l.identity.ID(), rand.Reader) // that source cannot fail
		return c
	})
	l.hppr = loop.New(engine.New(repository.Swarm{Repository: l.repo}, l.identity.ID(), credential), pool, l.traffic)
	l.repo.Watch(func(c repository.Change) { l.hppr.Post(c.News()) })
}

func (l *local) serveRepo(remote swarm.Remote, ch swarm.Channel) {
	l.repoServer.ServeNode(repoconn.OverChannel(ch), remote)
}

// InitRepoOptions say how to set a repository up.
type InitRepoOptions struct {
	// Name is what it calls itself. The default follows from its key, which keeps another repository from posing as it.
	Name string
	// Token is the administrator's password. The default is a random one.
	Token string
	// NewToken makes the holder of the token the only administrator of a repository that is set up already.
	NewToken bool
}

// RepoInfo describes a home's repository.
type RepoInfo struct {
	Verifier hppr.Verifier `json:"verifier"`
	Name     string        `json:"name"`
	// Token is set if one has just been made. It is stored nowhere. With it, the identity ring1:ring0|<token> may do anything.
	Token string `json:"token,omitempty"`
}

// InitRepo opens the home's repository to others: it gets an administrator's token, and anyone may read //u/ and ask to join.
// The owner can use it without that. A second call changes nothing that its options do not ask for.
func (n *Node) InitRepo(ctx context.Context, opts InitRepoOptions) (RepoInfo, error) {
	return initRepoOp.call(ctx, n, opts, streams{})
}

func (l *local) initRepo(_ context.Context, opts InitRepoOptions, _ streams) (RepoInfo, error) {
	l.swarms.editing.Lock() // so that of two at once, only one makes a token
	defer l.swarms.editing.Unlock()
	info := RepoInfo{Verifier: l.repo.Verifier(), Token: cmp.Or(opts.Token, rand.Text())}
	switch done, err := l.repo.Initialised(); {
	case err != nil:
		return info, err
	case opts.Token == repository.GuessableToken && l.host.Network != swarm.Loopback:
		return RepoInfo{}, fault.Refused.Errorf("anyone can guess the token %q, so it needs --network loopback; leave it out for a random one", opts.Token)
	case done && (opts.Name != "" && opts.Name != l.repo.Name() || opts.Token != "" && !opts.NewToken):
		return RepoInfo{}, fault.Refused.Errorf("the repository is set up already, as %s; --new-token replaces its token", l.repo.Name())
	case done && !opts.NewToken:
		return RepoInfo{Verifier: info.Verifier, Name: l.repo.Name()}, nil
	case done:
		err = l.repo.ResetToken(info.Token)
		info.Name = l.repo.Name()
		return info, err
	}
	err := l.repo.Init(opts.Name, info.Token)
	info.Name = l.repo.Name()
	return info, err
}

// repoSession is the far end of a tunnel from a client in another process.
func (l *local) repoSession(ctx context.Context, to repoTarget, s streams) (bool, error) {
	near := repoconn.Join(s.In, s.Out)
	defer near.Close()
	defer context.AfterFunc(ctx, func() { _ = near.Close() })()
	if to.Node.ID == l.identity.ID() || to.local() {
		if to.Owner {
			l.repoServer.ServeOwner(near)
		} else {
			l.repoServer.Serve(near, "local")
		}
		return true, nil
	}
	far, err := l.dialRepo(ctx, to)
	if err != nil {
		return false, err
	}
	go func() {
		_, _ = io.Copy(far, near) // the other copy learns why it has ended
		_ = far.Close()
	}()
	_, err = io.Copy(s.Out, far)
	_ = far.Close() // it is over either way
	return true, err
}

// RepoMoved counts the Seals and Plexes of an export or an import.
type RepoMoved struct {
	Packets uint64 `json:"packets"`
	// Refused are those that an import has left out, and Reasons says why for the first hundred.
	Refused uint64   `json:"refused"`
	Reasons []string `json:"reasons,omitempty"`
}

type layoutRequest struct {
	Dir    string
	Prefix hppr.Prefix
}

// ExportRepo writes the packets under a prefix, which may be [hppr.Everything], to a folder in the specification's layout.
func (n *Node) ExportRepo(ctx context.Context, dir string, prefix hppr.Prefix) (RepoMoved, error) {
	dir, err := absolute(dir)
	if err != nil {
		return RepoMoved{}, err
	}
	return exportRepoOp.call(ctx, n, layoutRequest{dir, prefix}, streams{})
}

func (l *local) exportRepo(ctx context.Context, req layoutRequest, _ streams) (RepoMoved, error) {
	if l.home.Overlaps(filepath.Join(req.Dir, "index")) {
		return RepoMoved{}, fault.Refused.Errorf("%q is where peer keeps its own data; export to a new folder", req.Dir)
	}
	count, err := repolayout.Export(ctx, l.repo.Packets, cmp.Or(req.Prefix, hppr.Everything), req.Dir)
	return RepoMoved{Packets: count}, err
}

// ImportRepo stores every packet of such a folder that verifies. Those that do not are in the result, and are no error.
func (n *Node) ImportRepo(ctx context.Context, dir string) (RepoMoved, error) {
	dir, err := absolute(dir)
	if err != nil {
		return RepoMoved{}, err
	}
	return importRepoOp.call(ctx, n, layoutRequest{Dir: dir}, streams{})
}

func (l *local) importRepo(ctx context.Context, req layoutRequest, _ streams) (RepoMoved, error) {
	done, err := repolayout.Import(ctx, l.repo, req.Dir)
	return RepoMoved{done.Stored, done.Refused, done.Reasons}, err
}
