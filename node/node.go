// Package node is peer as a library: it shares, stores and fetches verified content.
//
// [Open] a node on a home folder. [Node.Share] serves a file or folder and
// returns a ticket; [Node.Get] on another node turns the ticket into a verified
// copy. [Node.Cat] and [Node.List] fetch only a part.
//
// [Node.CreateFeed] begins a signed log, [Node.Append] adds to it, and
// [Node.ReadFeed] on any node reads or follows it.
//
// [Node.Repo] is a client of the home's HPPR repository or of another, and [Node.SyncRepo] brings two into step.
//
// [Node.Publish] points npub1…/NAME at a hashtree, and again at each new version. Get and the like take such links, and [Node.Resolve] says where one leads.
//
// [Node.SetName] gives a link a short name in a verifiable directory, which [Node.ServeDirectory] runs. Get and the like then take name:KEY.
//
// [Node.CreateForum] begins an Arbor community, as the identity that [Node.UseAuthor] makes. [Node.Post] and [Node.ReadForum] write and read it.
//
// [Node.Join] keeps a full copy of a link, follows it and serves it, across restarts.
// [Node.Pin], [Node.GC] and [Node.Verify] look after the store, and [Settings] are the home's config.toml.
//
// One process at a time runs the node of a home. If another already does, Open
// attaches to it, and every method does its work there.
package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"sync"
	"time"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/node/internal/control"
	"github.com/peer/peer/node/internal/home"
	"github.com/peer/peer/node/internal/network"
)

// The kinds of error, for errors.Is. Any other error is a plain failure.
var (
	ErrUsage    error = fault.Usage    // a wrong argument or a malformed link
	ErrNotFound error = fault.NotFound // no such thing, or no source in time
	ErrRefused  error = fault.Refused  // failed verification, not allowed, or over a limit
)

// ErrClosed reports a call to a node that has been closed, or whose process has stopped.
var ErrClosed = errors.New("the node has stopped")

// Node is a running node, or a connection to one. It is safe for concurrent use.
type Node struct {
	home  home.Dir
	reach network.Reach
	log   *slog.Logger

	local *local    // if it runs in this process
	hold  io.Closer // if not, this keeps the other process from leaving
	pid   int

	life  context.Context //nolint:containedctx // ends with Close
	end   context.CancelCauseFunc
	close func() error
}

const (
	retryEvery = 20 * time.Millisecond
	// A node that is starting or stopping holds the lock and does not answer.
	answerPatience = 30 * time.Second
)

// Open starts the node of a home, or attaches to it if it is running. It opens
// no network socket until a method needs one. The caller must Close it.
func Open(ctx context.Context, cfg Config) (*Node, error) {
	mode, err := cfg.check()
	if err != nil {
		return nil, err
	}
	if cfg.Log == nil {
		cfg.Log = slog.New(slog.DiscardHandler)
	}
	n := &Node{reach: cfg.reach(), log: cfg.Log}
	if n.home, err = home.Find(cfg.Home); err != nil {
		return nil, err
	}
	if err := n.find(ctx, cfg, mode); err != nil {
		return nil, err
	}
	return n.begin(), nil
}

// Attach connects to the lasting node that is running in a home, and never starts one. If there is none the error matches ErrNotFound.
func Attach(ctx context.Context, homeDir string) (*Node, error) {
	dir, err := home.Find(homeDir)
	if err != nil {
		return nil, err
	}
	asking, cancel := context.WithTimeout(ctx, answerPatience)
	defer cancel()
	host, hold, err := control.Hold[bool, host](asking, dir.Socket(), helloOp.name, true, streams{})
	switch {
	case err == nil && host.Lasting:
		return (&Node{home: dir, log: slog.New(slog.DiscardHandler), hold: hold, pid: host.PID}).begin(), nil
	case err == nil:
		_ = hold.Close() // it was only a look
	case ctx.Err() != nil:
		return nil, context.Cause(ctx)
	case asking.Err() != nil:
		return nil, errSilent(dir)
	case errors.Is(err, fs.ErrPermission):
		return nil, fault.Refused.Errorf("only the owner of the home %q can reach its node; run this as that user", dir)
	}
	return nil, fault.NotFound.Errorf("no node is running in the home %q; start one with `peer start`", dir)
}

func errSilent(dir home.Dir) error {
	return fmt.Errorf("process %d holds the home %q and does not answer; stop it, or use another --home", dir.Holder(), dir)
}

func (n *Node) begin() *Node {
	n.life, n.end = context.WithCancelCause(context.Background())
	n.close = sync.OnceValue(func() error {
		if n.end(ErrClosed); n.local != nil {
			return n.local.close()
		}
		return n.hold.Close()
	})
	if n.local != nil {
		go func() {
			select {
			case <-n.local.stopped:
				_ = n.close() // the owner's own Close returns it
			case <-n.life.Done():
			}
		}()
	}
	return n
}

// Done is closed once this Node is closing, which another process can ask of it with Stop.
func (n *Node) Done() <-chan struct{} { return n.life.Done() }

// find takes the home, or attaches to whoever has it.
func (n *Node) find(ctx context.Context, cfg Config, mode swarm.Network) error {
	for heard, told := time.Now(), false; ; {
		unlock, err := n.home.Lock()
		if err == nil {
			n.local, err = start(n.home, unlock, cfg)
		}
		if !errors.Is(err, home.ErrLocked) {
			return err
		}
		asking, cancel := context.WithDeadline(ctx, heard.Add(answerPatience))
		host, hold, err := control.Hold[bool, host](asking, n.home.Socket(), helloOp.name, true, streams{})
		cancel()
		switch {
		case err == nil && (host.Lasting || !cfg.Lasting):
			if err := host.suits(cfg, mode); err != nil {
				return errors.Join(err, hold.Close())
			}
			n.hold, n.pid = hold, host.PID
			return nil
		case err == nil:
			_ = hold.Close() // it must be free to leave
			if heard = time.Now(); !told {
				cfg.Log.Info("waiting for another command in this home to finish; --home names another", "pid", host.PID)
				told = true
			}
		case time.Since(heard) >= answerPatience:
			return errSilent(n.home)
		}
		if !wake.After(ctx, retryEvery) {
			return context.Cause(ctx)
		}
	}
}

// Attached reports whether the node was running before Open, and in which process.
func (n *Node) Attached() (pid int, ok bool) { return n.pid, n.local == nil }

// Shutdown is Close, after waiting for the processes that have attached to this
// node to finish and, briefly, for connected peers to take what was appended; or for ctx to end.
func (n *Node) Shutdown(ctx context.Context) error {
	if n.local != nil {
		select {
		case <-n.local.control.Drain():
		case <-ctx.Done():
		}
		n.local.linger(ctx)
	}
	return n.Close()
}

// Close cancels the running calls and stops the node, or detaches from it.
// Whatever a call has returned is on disk already. It waits for those calls, so a callback must not call it.
func (n *Node) Close() error { return n.close() }
