package node

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/peer/peer/internal/directory/client"
	"github.com/peer/peer/internal/directory/server"
	"github.com/peer/peer/internal/fault"
	rpc "github.com/peer/peer/internal/wire/directory"
	"github.com/peer/peer/merkle/directory"
	"github.com/peer/peer/node/internal/names"
	"github.com/peer/peer/node/internal/network"
)

// ServeDirectoryOptions say how to serve a name directory. What is zero is as the settings have it.
type ServeDirectoryOptions struct {
	// Address is host:port. With no host it is wherever the network mode allows, and a port of 0 is picked once and remembered.
	Address string
	// Interval is the time between commits, or for a mirror between copies.
	Interval time.Duration
	// Effort is how much proof of work an update costs, and SingleUse takes each proof for one update only.
	Effort    uint64
	SingleUse bool
	// Mirror, if its URL is set, is the directory to serve a verified copy of, in place of the home's own.
	Mirror Directory
	// Progress, if set, hears how a mirror's first copy is going.
	Progress func(Progress)
}

// Served is a directory that a node serves.
type Served struct {
	URL       string              `json:"url"`
	AnchorKey directory.PublicKey `json:"anchor_key"`
	Mirror    bool                `json:"mirror"`
}

// Serving describes a directory that is ready, and its node.
type Serving struct {
	Served
	Info
}

type served struct {
	Served
	port    uint16
	service rpc.Service
	rounds  func(context.Context, names.Outcome) // commits or copies until it is told to stop
	failure atomic.Pointer[string]               // of the last round
}

type serveRequest struct {
	Options ServeDirectoryOptions
	Reach   network.Reach
}

// ServeDirectory calls Listen, and has the node serve a name directory over HTTP and to its peers until it stops. It returns
// once that can answer. A node serves one. The anchor key of its own follows from the home's identity.
func (n *Node) ServeDirectory(ctx context.Context, opts ServeDirectoryOptions) (Serving, error) {
	s, err := serveNamesOp.call(ctx, n, serveRequest{opts, n.reach}, streams{Progress: opts.Progress})
	s.Info = s.filled()
	return s, err
}

func (l *local) serveDirectory(ctx context.Context, req serveRequest, s streams) (Serving, error) {
	if err := l.startDirectory(ctx, req.Options, &s); err != nil {
		return Serving{}, err
	}
	info, _, err := l.goOnline(req.Reach)
	if err != nil {
		return Serving{}, err
	}
	l.tendDirectories()
	info.Directory = nil // it is said once
	return Serving{l.naming.served.Load().Served, info}, nil
}

// serveConfigured serves what the settings say, unless a call has come first.
func (l *local) serveConfigured() error {
	if !l.nameSettings().Serve || l.naming.served.Load() != nil {
		return nil
	} else if err := l.startDirectory(l.background.ctx, ServeDirectoryOptions{}, nil); err != nil {
		return fmt.Errorf("the setting directory_serve: %w", err)
	}
	return nil
}

// settle fills in and checks the options.
func (l *local) settle(o ServeDirectoryOptions) (_ ServeDirectoryOptions, err error) {
	set := l.nameSettings()
	if o.Mirror.URL == "" && set.Mirror {
		if len(set.URLs) == 0 {
			return o, fault.Usage.Errorf("there is no directory to mirror; choose one with `peer name use`")
		}
		o.Mirror.URL = set.URLs[0]
	}
	switch {
	case o.Mirror.URL != "" && (o.Effort > 0 || o.SingleUse):
		return o, fault.Usage.Errorf("a mirror passes updates to its origin, which sets their price; leave out --effort and --single-use")
	case o.Mirror.URL == "" && o.Mirror.AnchorKey != "":
		return o, fault.Usage.Errorf("the anchor key of this home's own directory follows from its identity; leave out --anchor-key, or add --mirror")
	case o.Effort > client.MaxEffort:
		return o, fault.Usage.Errorf("clients refuse an effort over %d; choose less", client.MaxEffort)
	case o.Interval != 0 && o.Interval < names.MinInterval:
		return o, fault.Usage.Errorf("the interval is under %s; choose a longer one", names.MinInterval)
	}
	o.Interval, o.Effort, o.SingleUse = cmp.Or(o.Interval, set.Interval), cmp.Or(o.Effort, uint64(set.Effort)), o.SingleUse || set.SingleUse
	o.Address, err = names.ParseAddress(cmp.Or(o.Address, set.Address))
	return o, err
}

// startDirectory waits for a mirror's first copy only if there is a caller to tell of it.
func (l *local) startDirectory(ctx context.Context, o ServeDirectoryOptions, caller *streams) error {
	l.naming.starting.Lock()
	defer l.naming.starting.Unlock()
	if s := l.naming.served.Load(); s != nil {
		return fault.Refused.Errorf("this home's node serves a directory already, at %s; stop it with `peer stop`, or use another --home", s.URL)
	}
	o, err := l.settle(o)
	if err != nil {
		return err
	}
	listener, err := names.Listen(l.host.Network, o.Address, l.home.Ports().Directory)
	if err != nil {
		return err
	}
	s := &served{Served: Served{URL: listener.URL(), Mirror: o.Mirror.URL != ""}, port: listener.Port()}
	if s.Mirror {
		err = l.openMirror(ctx, s, o, caller)
	} else {
		err = l.openOrigin(s, o)
	}
	if err == nil && !l.background.spawn(func(ctx context.Context) { listener.Serve(ctx, s.service, l.private, l.log) }) {
		err = ErrClosed
	}
	if err != nil {
		return errors.Join(err, listener.Close())
	}
	if l.naming.served.Store(s); l.private() {
		l.log.Warn("with the setting allow, only those nodes reach the directory, and its URL refuses everyone")
	}
	l.journal.Info("serving a name directory", "url", s.URL, "anchor_key", s.AnchorKey.String(), "mirror", s.Mirror)
	l.background.spawn(func(ctx context.Context) {
		s.rounds(ctx, func(_ directory.Anchor, err error) {
			if err == nil {
				s.failure.Store(nil)
			} else if s.failure.Swap(new(err.Error())) == nil {
				l.log.Warn("the directory that is served is held up", "cause", err)
			}
		})
	})
	return nil
}

func (l *local) openOrigin(s *served, o ServeDirectoryOptions) error {
	s.AnchorKey = l.identity.Anchor.Key()
	k, err := l.openDirectory(s.AnchorKey)
	if err != nil {
		return err
	}
	log := l.store.DirectoryLog(s.AnchorKey)
	tip, err := log.Tip()
	if head, ok := k.Client.Head(); err == nil && ok && head.Height >= tip.Headers {
		err = fault.Refused.Errorf("this home's key has signed height %d, which its store lacks, so serving would sign a second history; copy the directory with --mirror first", head.Height)
	}
	if err != nil {
		return err
	}
	origin, err := server.Open(log, server.Config{Signer: l.identity.Anchor, Now: time.Now, Random: rand.Reader, Effort: o.Effort, SingleUse: o.SingleUse, Parallel: true})
	if err != nil {
		return err
	}
	s.service, s.rounds = origin, func(ctx context.Context, tell names.Outcome) { names.Commit(ctx, origin, o.Interval, tell) }
	if tip.Headers == 0 {
		_, err = origin.Commit()
	}
	return err
}

func (l *local) openMirror(ctx context.Context, s *served, o ServeDirectoryOptions, caller *streams) error {
	k, _, err := l.chooseDirectory(o.Mirror)
	if err != nil {
		return err
	}
	origin, err := names.Dial(o.Mirror.URL, l.naming.http, DefaultTimeout)
	if err != nil {
		return err
	}
	var report func(client.Progress) // only during the first copy
	mirror, err := server.OpenMirror(l.store.DirectoryLog(k.Key), server.MirrorConfig{Client: k.Client, Origin: origin, Parallel: true, Progress: func(p client.Progress) {
		if report != nil {
			report(p)
		}
	}})
	if err != nil {
		return err
	}
	s.AnchorKey, s.service, s.rounds = k.Key, mirror, func(ctx context.Context, tell names.Outcome) { names.Follow(ctx, mirror, o.Interval, tell) }
	if caller == nil {
		return nil
	}
	report = reportSteps(*caller)
	_, err = mirror.Sync(ctx)
	report = nil
	if _, empty := mirror.Anchor(ctx); empty == nil && ctx.Err() == nil && !errors.Is(err, fault.Refused) {
		return nil // an earlier copy serves while the origin is down
	}
	return err
}
