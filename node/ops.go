package node

import (
	"context"
	"errors"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/node/internal/control"
)

type streams = control.Streams[Progress]

// op is one thing that a node does, for a caller in its process or in another.
type op[Req, Res any] struct {
	name string
	run  func(*local, context.Context, Req, streams) (Res, error)
}

func newOp[Req, Res any](name string, run func(*local, context.Context, Req, streams) (Res, error)) op[Req, Res] {
	return op[Req, Res]{name, run}
}

// The names are the control socket's protocol.
var (
	helloOp   = newOp("hello", (*local).hello)
	listenOp  = newOp("listen", (*local).listen)
	addOp     = newOp("add", (*local).add)
	shareOp   = newOp("share", (*local).share)
	getOp     = newOp("get", (*local).get)
	catOp     = newOp("cat", (*local).cat)
	listOp    = newOp("list", (*local).list)
	trafficOp = newOp("traffic", (*local).countTraffic)

	createFeedOp = newOp("feed create", (*local).createFeed)
	appendOp     = newOp("feed append", (*local).appendFeed)
	feedInfoOp   = newOp("feed info", (*local).feedInfo)
	readFeedOp   = newOp("feed read", (*local).readFeed)
	seekFeedOp   = newOp("feed seek", (*local).seekFeed)
	clearFeedOp  = newOp("feed clear", (*local).clearFeed)
	feedsOp      = newOp("feed list", (*local).feeds)

	repoSetupOp   = newOp("repo setup", (*local).repoSetup)
	repoSessionOp = newOp("repo session", (*local).repoSession)
	initRepoOp    = newOp("repo init", (*local).initRepo)
	syncRepoOp    = newOp("repo sync", (*local).syncRepo)
	exportRepoOp  = newOp("repo export", (*local).exportRepo)
	importRepoOp  = newOp("repo import", (*local).importRepo)

	serveNamesOp = newOp("name serve", (*local).serveDirectory)
	getNameOp    = newOp("name get", (*local).getName)
	editNameOp   = newOp("name edit", (*local).editName)
	historyOp    = newOp("name history", (*local).nameHistory)
	directoryOp  = newOp("name status", (*local).directoryStatus)
	forgetOp     = newOp("name forget", (*local).forgetDirectory)

	resolveOp   = newOp("resolve", (*local).resolve)
	publishOp   = newOp("publish", (*local).publish)
	unpublishOp = newOp("unpublish", (*local).unpublish)
	publishedOp = newOp("published", (*local).listPublished)

	pushOp          = newOp("push", (*local).push)
	uploadsOp       = newOp("uploads", (*local).uploads)
	deleteUploadsOp = newOp("uploads delete", (*local).deleteUploads)

	gitLookOp     = newOp("git look", (*local).gitLook)
	gitStockOp    = newOp("git stock", (*local).gitStock)
	gitDownloadOp = newOp("git download", (*local).gitDownload)
	gitUpdateOp   = newOp("git update", (*local).gitUpdate)

	authorOp       = newOp("forum identity", (*local).chooseAuthor)
	authorsOp      = newOp("forum identities", (*local).authors)
	createForumOp  = newOp("forum create", (*local).createForum)
	postOp         = newOp("forum post", (*local).post)
	readForumOp    = newOp("forum read", (*local).readForum)
	forumsOp       = newOp("forum list", (*local).forums)
	importForumsOp = newOp("forum import", (*local).importForums)
	exportForumsOp = newOp("forum export", (*local).exportForums)

	statusOp   = newOp("status", (*local).status)
	stopOp     = newOp("stop", (*local).stop)
	peersOp    = newOp("peers", (*local).peers)
	settingsOp = newOp("settings", (*local).settings)
	identityOp = newOp("identity", (*local).identify)
	keysOp     = newOp("keys", (*local).exportKeys)

	dashboardOp = newOp("dashboard", (*local).openDashboard)

	joinOp   = newOp("join", (*local).join)
	leaveOp  = newOp("leave", (*local).leave)
	swarmsOp = newOp("swarms", (*local).listSwarms)
	pinOp    = newOp("pin", (*local).pin)
	unpinOp  = newOp("unpin", (*local).unpin)
	pinsOp   = newOp("pins", (*local).pins)
	gcOp     = newOp("gc", (*local).gc)
	verifyOp = newOp("verify", (*local).verify)
)

func (l *local) handlers() map[string]control.Handler {
	all := map[string]control.Handler{}
	for _, o := range []interface {
		handler(*local) (string, control.Handler)
	}{
		helloOp, listenOp, addOp, shareOp, getOp, catOp, listOp, trafficOp,
		createFeedOp, appendOp, feedInfoOp, readFeedOp, seekFeedOp, clearFeedOp, feedsOp,
		repoSetupOp, repoSessionOp, initRepoOp, syncRepoOp, exportRepoOp, importRepoOp,
		serveNamesOp, getNameOp, editNameOp, historyOp, directoryOp, forgetOp,
		resolveOp, publishOp, unpublishOp, publishedOp,
		gitLookOp, gitStockOp, gitDownloadOp, gitUpdateOp,
		pushOp, uploadsOp, deleteUploadsOp,
		statusOp, stopOp, peersOp, settingsOp, identityOp, keysOp, dashboardOp,
		authorOp, authorsOp, createForumOp, postOp, readForumOp, forumsOp, importForumsOp, exportForumsOp,
		joinOp, leaveOp, swarmsOp, pinOp, unpinOp, pinsOp, gcOp, verifyOp,
	} {
		name, handler := o.handler(l)
		all[name] = handler
	}
	return all
}

func (o op[Req, Res]) handler(l *local) (string, control.Handler) {
	return o.name, control.Handle(func(ctx context.Context, req Req, s streams) (Res, error) { return o.run(l, ctx, req, s) })
}

func (o op[Req, Res]) call(ctx context.Context, n *Node, req Req, s streams) (res Res, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(n.life, func() { cancel(ErrClosed) })()
	if n.local != nil {
		if !n.local.running.TryRLock() { // only close holds it; waiting would deadlock a call made from a callback
			return res, ErrClosed
		}
		defer n.local.running.RUnlock()
	}
	switch {
	case n.life.Err() != nil:
		return res, ErrClosed
	case n.local == nil:
		if res, err = control.Call[Req, Res](ctx, n.home.Socket(), o.name, req, s); errors.Is(err, control.ErrGone) {
			err = goneError{err}
		}
		return res, err
	}
	return o.run(n.local, ctx, req, s)
}

// goneError is ErrClosed for a node that was running in another process.
type goneError struct{ error }

func (e goneError) Unwrap() []error { return []error{e.error, ErrClosed} }

// host describes a running node to one that would attach to it.
type host struct {
	PID     int
	Lasting bool
	Network swarm.Network
}

func (l *local) hello(context.Context, bool, streams) (host, error) { return l.host, nil }

// suits refuses a node that reaches further than the caller allows.
func (h host) suits(cfg Config, mode swarm.Network) error {
	switch {
	case cfg.Network == "":
	case h.Network > mode:
		return fault.Refused.Errorf("process %d runs this home with --network %s, which reaches further than %s; stop it, or use another --home", h.PID, h.Network, mode)
	case h.Network < mode:
		cfg.Log.Warn("the node that runs this home keeps its own network mode", "network", h.Network, "pid", h.PID)
	}
	return nil
}
