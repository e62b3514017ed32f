package node

import (
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	mathrand "math/rand/v2"
	"os"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/hashstore"
	"github.com/peer/peer/merkle/hypercore"
	"github.com/peer/peer/node/internal/control"
	"github.com/peer/peer/node/internal/home"
	"github.com/peer/peer/node/internal/loop"
	"github.com/peer/peer/node/internal/network"
	engine "github.com/peer/peer/replication/hashtree"
	feedengine "github.com/peer/peer/replication/hypercore"
	"github.com/peer/peer/store"
	"github.com/peer/peer/swarm"
	frames "github.com/peer/peer/wire/hashtree"
	feedframes "github.com/peer/peer/wire/hypercore"
)

// local is a node that runs in this process.
type local struct {
	home     home.Dir
	host     host
	identity home.Identity
	log      *slog.Logger

	store     store.Store
	hashtree  *loop.Loop
	hypercore *loop.Loop
	network   *network.Network
	control   *control.Server

	running sync.RWMutex   // each call in this process holds it for reading
	closers []func() error // in the order of opening
	changed sync.Map       // has the path of each shared file that was reported as changed
	writers writers
}

// start runs a node in a home whose lock the caller has taken.
func start(dir home.Dir, unlock func() error, cfg Config, mode swarm.Network) (*local, error) {
	l := &local{
		home: dir, host: host{PID: os.Getpid(), Lasting: cfg.Lasting, Network: mode}, log: cfg.Log,
		closers: []func() error{unlock},
	}
	if err := l.open(cfg); err != nil {
		return nil, errors.Join(err, l.close())
	}
	return l, nil
}

func (l *local) open(cfg Config) (err error) {
	// The store comes first, so that nothing is written in the home of a newer version.
	if l.store, err = store.Open(vfs.Default, l.home.Store(), l.log); err != nil {
		return err
	}
	l.closers = append(l.closers, l.store.Close)
	if l.identity, err = l.home.Identity(); err != nil {
		return err
	}

	pool := loop.NewPool()
	blocks := hashstore.Blocks{Store: l.store, Changed: l.reportChanged}
	l.hashtree = loop.New(engine.New(blocks, engine.DefaultPolicy(), mathrand.NewChaCha8(newSecret())), pool)
	l.hypercore = loop.New(feedengine.New(l.findFeed, mathrand.NewChaCha8(newSecret())), pool)
	l.closers = append(l.closers, func() error {
		l.hashtree.Close()
		l.hypercore.Close()
		pool.Close()
		return nil
	})

	_, reach, _ := cfg.check() // Open has checked it
	if l.network, err = network.New(network.Config{
		Mode: l.host.Network, Transports: reach.Transports, Services: network.PublicServices(),
		Identity: l.identity, Ports: l.home.Ports(), Log: l.log,
		Handlers: map[string]swarm.Handler{frames.Protocol: l.hashtree.Serve, feedframes.Protocol: l.hypercore.Serve},
	}); err != nil {
		return err
	}
	l.closers = append(l.closers, l.network.Close)

	if l.control, err = control.Listen(l.home.Socket(), l.handlers()); err != nil {
		return fmt.Errorf("listen for commands in %q: %w; use a --home on a local disk", l.home, err)
	}
	l.closers = append(l.closers, l.control.Close)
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
	if _, told := l.changed.LoadOrStore(err.Path, true); !told {
		l.log.Warn(err.Error())
	}
}
