package node

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"time"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wire"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/home"
	"github.com/peer/peer/node/internal/network"
	"github.com/peer/peer/node/internal/repoconn"
	"github.com/peer/peer/node/internal/settings"
	"github.com/peer/peer/node/repo"
	"github.com/peer/peer/node/repo/route"
)

// RepoOptions say which HPPR repository to use, and as whom. The zero value is the home's own, as its owner.
type RepoOptions struct {
	// Via names another: a via such as tcp+host:4777, or for one of our nodes its multiaddr or any ticket that it has made.
	Via string
	// Identity is who asks, as in ring1:NAME|SECRET. The default for another repository is the home's own
	// key, as a member of the group in question, or anyone if that repository has no such group.
	Identity string
	// Author, if set, is the secret key (&.….H3) that seals what is put. The default is the identity's, or else the home's.
	Author string
	// Verifier, if set, is the only key that the repository may have.
	Verifier hppr.Verifier
	// Timeout is as in [FetchOptions].
	Timeout time.Duration
}

// Repo is a client of one repository. The caller must Close it.
type Repo struct {
	*repo.Client
	// Routes resolves routes, names and attestations, from the home's settings and local records.
	Routes *route.Resolver
	// Home is the home's own key, which seals what Put stores unless an identity does.
	Home hppr.Verifier

	home home.Dir
}

// Repo returns a client. It connects when it is first used.
func (n *Node) Repo(ctx context.Context, opts RepoOptions) (*Repo, error) {
	setup, err := repoSetupOp.call(ctx, n, true, streams{})
	if err != nil {
		return nil, err
	}
	return setup.open(n.home, opts, n.reach, func(ctx context.Context, to repoTarget, s streams) (bool, error) {
		return repoSessionOp.call(ctx, n, to, s)
	})
}

// Close ends its connections.
func (r *Repo) Close() error { return errors.Join(r.Client.Close(), r.Routes.Local.Close()) }

// repoSetup is what a client needs of the node.
type repoSetup struct {
	Key      string
	Mode     swarm.Network
	Settings settings.Repo
}

func (l *local) repoSetup(context.Context, bool, streams) (repoSetup, error) {
	err := l.retune()
	return repoSetup{l.identity.Repo.Reveal(), l.host.Network, l.values().Repo}, err
}

// openRepoClient is Node.Repo for a call that runs in the node.
func (l *local) openRepoClient(ctx context.Context, opts RepoOptions, reach network.Reach) (*Repo, error) {
	setup, _ := l.repoSetup(ctx, true, streams{}) // a bad setting has been logged, and the last good one holds
	return setup.open(l.home, opts, reach, l.repoSession)
}

// repoTarget is a repository that a session reaches through the node: its own, or another node's.
type repoTarget struct {
	Owner   bool
	Node    wire.Contact
	Reach   network.Reach
	Timeout time.Duration
}

func (t repoTarget) local() bool { return t.Node.ID == wire.NodeID{} }

type tunnel func(context.Context, repoTarget, streams) (bool, error)

func (run tunnel) to(target repoTarget) func(context.Context) (io.ReadWriteCloser, error) {
	return func(ctx context.Context) (io.ReadWriteCloser, error) {
		return repoconn.Tunnel(ctx, func(ctx context.Context, in io.Reader, out io.Writer) error {
			_, err := run(ctx, target, streams{In: in, Out: out})
			return err
		}), nil
	}
}

func (s repoSetup) open(dir home.Dir, opts RepoOptions, reach network.Reach, run tunnel) (*Repo, error) {
	key, err := hppr.ParseSecret(s.Key)
	if err != nil {
		return nil, err
	}
	own := repo.Config{Connect: run.to(repoTarget{Owner: true}), Name: "this home's repository", Owner: true, Author: key}
	cfg := repo.Config{Identity: protocol.Identity{Key: key}, Author: key, Verifier: opts.Verifier, Timeout: max(0, cmp.Or(opts.Timeout, DefaultTimeout))}
	if opts.Identity != "" {
		cfg.Identity, err = protocol.ParseIdentity(opts.Identity)
	}
	if id := cfg.Identity; opts.Author != "" && err == nil {
		if cfg.Author, err = hppr.ParseSecret(opts.Author); err != nil {
			err = fault.Usage.Errorf("bad key to seal with: %w; `peer repo key new` makes one", err)
		}
	} else if id.Key != nil || id.User != "" {
		cfg.Author = nil
	}
	switch {
	case err != nil:
	case opts.Via != "":
		err = s.aim(&cfg, opts.Via, reach, run)
	case opts.Identity != "":
		cfg.Connect, cfg.Name = run.to(repoTarget{}), own.Name
	default:
		cfg.Connect, cfg.Name, cfg.Owner, cfg.Timeout = own.Connect, own.Name, true, 0
	}
	r := &Repo{Home: key.Verifier(), home: dir, Routes: &route.Resolver{Root: s.Settings.Root, LocalKey: key.Verifier()}}
	if err == nil {
		r.Client, err = repo.New(cfg)
	}
	if err == nil {
		r.Routes.Local, err = repo.New(own)
	}
	if err != nil {
		return nil, err
	}
	r.Routes.Connect = func(e route.Endpoint, id protocol.Identity) (*repo.Client, error) {
		return s.client(repo.Config{Via: e.Via, Verifier: e.Verifier, Identity: id, Timeout: max(0, cmp.Or(opts.Timeout, DefaultTimeout))}, e.Chosen)
	}
	return r, nil
}

// aim sets where a client connects.
func (s repoSetup) aim(cfg *repo.Config, via string, reach network.Reach, run tunnel) (err error) {
	target := repoTarget{Timeout: cfg.Timeout}
	target.Reach, _, _ = reach.Repos()
	if ticket, err := link.Parse(via); err == nil && ticket.IsTicket {
		if target.Node = ticket.Contact; target.local() {
			return fault.Usage.Errorf("the ticket names no node; make it again while that node is running")
		}
	} else if named, nodes, _ := (network.Reach{Peers: []string{via}}).Repos(); len(nodes) > 0 {
		target.Node.ID, target.Reach.Peers = nodes[0], named.Peers
	} else {
		if cfg.Via, err = protocol.ParseVia(strings.TrimPrefix(via, protocol.Protocol+"=")); err == nil {
			cfg.Dialer, err = s.dialer(cfg.Via, true)
		}
		return err
	}
	// The tunnel says why a node is out of reach when it gives up, so the client waits a little longer.
	if cfg.Connect, cfg.Name = run.to(target), "the node "+target.Node.ID.String(); cfg.Timeout > 0 {
		cfg.Timeout += time.Second
	}
	return nil
}

func (s repoSetup) client(cfg repo.Config, chosen bool) (_ *repo.Client, err error) {
	if cfg.Dialer, err = s.dialer(cfg.Via, chosen); err != nil {
		return nil, err
	}
	return repo.New(cfg)
}

// dialer holds a via to the network mode. One that the user has not chosen is checked once its name has been looked up, since any name can lead to a local service.
func (s repoSetup) dialer(via protocol.Via, chosen bool) (*net.Dialer, error) {
	switch {
	case via.Scheme == protocol.Unix || via.Scheme == protocol.QUIB || via.Host == "":
		return nil, nil
	case !s.Mode.AllowsHost(via.Host):
		return nil, fault.Refused.Errorf("--network %s does not allow %s", s.Mode, via)
	case chosen:
		return s.Mode.Dialer(nil), nil
	}
	return &net.Dialer{Control: func(_, address string, _ syscall.RawConn) error {
		target, _ := netip.ParseAddrPort(address)
		if swarm.ScopeOf(target.Addr().Unmap()) != swarm.Global && !s.Settings.PrivateUpstreams {
			return fault.Refused.Errorf("a public route leads to the private address %s; if that is meant, set hppr_private_upstreams", address)
		} else if !s.Mode.Allows(target.Addr(), false) {
			return fault.Refused.Errorf("--network %s does not follow a route to %s; use --network public, or set a local route", s.Mode, address)
		}
		return nil
	}}, nil
}

// dialRepo opens a session on a connection to another node.
func (l *local) dialRepo(ctx context.Context, to repoTarget) (io.ReadWriteCloser, error) {
	visit, err := l.network.Visit(to.Reach, network.Goal{Protocol: protocol.Protocol, Ticket: to.Node})
	if err != nil {
		return nil, err
	}
	defer visit.Close()
	waiting, cancel := context.WithCancel(ctx)
	defer cancel()
	if to.Timeout > 0 {
		defer time.AfterFunc(to.Timeout, cancel).Stop()
	}
	ch, err := visit.Open(waiting, to.Node.ID, protocol.SessionProtocol)
	if err != nil && waiting.Err() != nil && ctx.Err() == nil {
		why, _ := visit.Trouble()
		return nil, fault.NotFound.Errorf("gave up after %s: %s; check that the node is running", to.Timeout, why)
	} else if err != nil {
		return nil, err
	}
	return repoconn.Metered(repoconn.OverChannel(ch), l.traffic.Meter, to.Node.ID.String()), nil
}
