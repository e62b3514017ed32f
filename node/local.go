package node

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	mathrand "math/rand/v2"
	"net/http"
	"os"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/forest"
	"github.com/peer/peer/internal/hashstore"
	engine "github.com/peer/peer/internal/replication/hashtree"
	feedengine "github.com/peer/peer/internal/replication/hypercore"
	"github.com/peer/peer/internal/repository"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/relay"
	"github.com/peer/peer/internal/wire"
	sprout "github.com/peer/peer/internal/wire/arbor"
	frames "github.com/peer/peer/internal/wire/hashtree"
	protocol "github.com/peer/peer/internal/wire/hppr"
	feedframes "github.com/peer/peer/internal/wire/hypercore"
	"github.com/peer/peer/merkle/hypercore"
	"github.com/peer/peer/node/internal/blossom"
	"github.com/peer/peer/node/internal/control"
	"github.com/peer/peer/node/internal/home"
	"github.com/peer/peer/node/internal/loop"
	"github.com/peer/peer/node/internal/names"
	"github.com/peer/peer/node/internal/network"
	"github.com/peer/peer/node/internal/receive"
	"github.com/peer/peer/node/internal/reposerver"
	"github.com/peer/peer/node/internal/roots"
)

// local is a node that runs in this process.
type local struct {
	home     home.Dir
	host     host
	identity home.Identity
	hub      bool
	http     string // where a lasting node serves it
	log      *slog.Logger
	journal  *slog.Logger // for what only the home's log gets

	store      *store.Disk
	traffic    *loop.Traffic
	hashtree   *loop.Loop
	hypercore  *loop.Loop
	hppr       *loop.Loop
	arbor      *loop.Loop
	forest     *forest.Forest
	repo       *repository.Repository
	repoServer *reposerver.Server
	roots      *roots.Archive
	network    *network.Network
	control    *control.Server
	blossom    *blossom.Clients

	running    sync.RWMutex   // each call in this process holds it for reading
	closers    []func() error // in the order of opening
	changed    sync.Map       // has the path of each shared file that was reported as changed
	publishing sync.Mutex     // held from signing a version of a name until the archive has it
	writers    writers
	tuning     tuning
	swarms     swarms
	board      board
	healing    healing
	naming     naming
	background background
	stopped    chan struct{} // another process has asked it to
}

// start runs a node in a home whose lock the caller has taken.
func start(dir home.Dir, unlock func() error, cfg Config) (*local, error) {
	l := &local{
		home: dir, host: host{PID: os.Getpid(), Lasting: cfg.Lasting}, traffic: loop.NewTraffic(),
		closers: []func() error{unlock}, stopped: make(chan struct{}, 1),
	}
	l.swarms.running, l.background.sweep = map[wire.Topic]*member{}, make(chan struct{}, 1)
	l.background.retrack = make(chan struct{}, 1)
	if err := l.open(cfg); err != nil {
		return nil, errors.Join(err, l.close())
	}
	return l, nil
}

func (l *local) open(cfg Config) (err error) {
	l.openLog(cfg.Log)
	// The store comes first, so that nothing is written in the home of a newer version.
	if l.store, err = store.Open(vfs.Default, l.home.Store(), l.log); err != nil {
		return err
	}
	l.closers = append(l.closers, l.store.Close)
	l.store.Notify(l.storeEvents())
	t := &l.tuning
	t.flags = cfg.flags()
	if t.values, t.initial, t.text, err = readSettings(l.home, t.flags); err != nil {
		return err
	}
	t.current, l.host.Network, l.hub, l.http = t.initial, t.values.Mode, t.values.Hub, t.values.HTTP
	if l.identity, err = l.home.Identity(); err != nil {
		return err
	}

	l.blossom = blossom.NewClients(l.host.Network, l.identity.Nostr, l.traffic.Meter)
	l.closers = append(l.closers, l.blossom.Close)

	pool := loop.NewPool()
	blocks := hashstore.Blocks{Store: l.store, Changed: l.reportChanged}
	l.hashtree = loop.New(engine.New(blocks, engine.DefaultPolicy(), mathrand.NewChaCha8(newSecret())), pool, l.traffic)
	l.hypercore = loop.New(feedengine.New(l.findFeed, mathrand.NewChaCha8(newSecret())), pool, l.traffic)
	l.openForest(pool)
	l.openRepo(pool, t.values)
	l.closers = append(l.closers, func() error {
		for _, each := range l.loops() {
			each.Close()
		}
		pool.Close()
		return nil
	}, l.repoServer.Close)

	l.closers = append(l.closers, l.naming.open(t.values.Mode))
	l.roots = roots.NewArchive(l.identity.Nostr.Public(), l.store)
	if l.network, err = network.New(network.Config{
		Options: t.values.Options, Identity: l.identity, Ports: l.home.Ports(), Remembered: l.home.Peers(), Log: l.log,
		Handlers: map[string]swarm.Handler{frames.Protocol: l.hashtree.Serve, feedframes.Protocol: l.hypercore.Serve, protocol.Protocol: l.hppr.Serve, sprout.Protocol: l.serveForums},
		Pages:    receive.Before(http.NotFoundHandler()),
		Services: map[string]func(swarm.Remote, swarm.Channel){protocol.SessionProtocol: l.serveRepo, names.Protocol: l.serveNames, relay.Protocol: l.serveRoots},
		Repos:    l.repoServer, Relay: l.roots.Relay,
	}); err != nil {
		return err
	}
	l.background.ctx, l.background.cancel = context.WithCancel(context.Background())
	l.closers = append(l.closers, l.network.Close, l.hangUp, l.leaveDirectories, l.background.close)
	if err := l.tune(t.values); err != nil {
		return err
	}

	if l.control, err = control.Listen(l.home.Socket(), l.handlers()); err != nil {
		return fmt.Errorf("listen for commands in %q: %w; use a --home on a local disk", l.home, err)
	}
	l.closers = append(l.closers, l.control.Close)
	return nil
}

func (l *local) hangUp() error {
	for _, each := range l.loops() {
		each.HangUp()
	}
	return nil
}

func newSecret() (secret [32]byte) {
	_, _ = rand.Read(secret[:]) // cannot fail
	return secret
}

func (l *local) findFeed(key hypercore.DiscoveryKey) feedengine.Feed {
	f, err := l.store.Feeds().Find(key)
	if err != nil {
		l.log.Warn("cannot serve a feed", "feed", key.Short(), "cause", err)
	}
	if f == nil {
		return nil
	}
	return f
}

// close waits for the running calls, which have been cancelled.
func (l *local) close() (err error) {
	l.running.Lock()
	defer l.running.Unlock()
	for _, closer := range slices.Backward(l.closers) {
		err = errors.Join(err, closer())
	}
	return err
}

func (l *local) reportChanged(err *store.ChangedError) {
	if l.isWatched(err.Path) {
		return
	} else if _, told := l.changed.LoadOrStore(err.Path, true); !told {
		l.log.Warn(err.Error())
	}
}
