package sim

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/peer/peer/internal/directory/client"
	rpc "github.com/peer/peer/internal/wire/directory"
	"github.com/peer/peer/merkle/directory"
)

const lookUpAgain = time.Second

var errUnreachable = errors.New("the server is out of reach")

// lookUp is a fetch of one name. It is tried again until there is a proved answer, or the evidence of a fork.
type lookUp struct {
	*Fetch
	user *user
	key  string
}

func (lookUp) forget()                                      {}
func (lookUp) inspect(reply func(progress, fetched uint64)) { reply(0, 0) }

func (l lookUp) begin() {
	if l.Finished() {
		return
	}
	w, u := l.proc.world, l.user
	took, answered := l.try()
	if !answered && u.client.Fork() == nil {
		w.after(took+lookUpAgain, l.begin)
		return
	}
	for _, e := range l.proc.ends[:min(len(l.proc.ends), maxCompared)] {
		u.compare(e)
	}
	w.after(took, func() {
		if !l.Finished() {
			l.end(Done)
		}
	})
}

// try asks the origin and, if that is out of reach, the node's own copy and those of its peers. Each call costs a round trip.
func (l lookUp) try() (took time.Duration, answered bool) {
	w, u, calls := l.proc.world, l.user, 0
	ask := func(server *Node, service rpc.Service, lying bool) error {
		calls = 0
		e, err := u.client.Session(service, client.Options{Mirror: true}).Get(context.Background(), l.key)
		if took += 2 * time.Duration(calls) * w.delays[l.Node.region][server.region]; err == nil {
			u.checkAnswer(l.key, e)
		} else if !lying {
			u.checkRefusal(server, err)
		} else if _, lie := errors.AsType[client.Lie](err); lie {
			w.stats.Lies++
		}
		return err
	}
	lying := len(u.Lies) > 0 && !w.calm && slices.Contains(u.Victims, l.Node) && w.random.IntN(2) == 0
	if err := ask(u.Origin, u.origin(lying, &calls), lying); !errors.Is(err, errUnreachable) {
		return took, err == nil
	}
	if u.mirror != nil && ask(l.Node, u.mirror, false) == nil {
		return took, true
	}
	for _, e := range l.proc.ends {
		if peer := u.meet(e); peer != nil && peer.mirror != nil {
			other, f := peer.proc.node, face{Service: peer.mirror, names: u.names}
			if other.cfg.Behaviour == Corrupting {
				f.lie = WrongValue
			}
			if ask(other, u.remote(other, func() rpc.Service { return f }, &calls), f.lie != 0) == nil {
				return took, true
			}
		}
	}
	return took, false
}

func (u *user) checkAnswer(key string, e client.Entry) {
	w, n := u.proc.world, u.proc.node
	var root directory.Hash
	headers, err := u.client.Headers(e.Height, e.Height)
	if err == nil {
		root = headers[0].Root
	}
	switch truth, found := u.states[root]; {
	case err != nil || !found || truth.values[key] != string(e.Value):
		w.fail(Verified, n, "it took %q as the value of %s at height %d", e.Value, key, e.Height)
	case truth.updates < u.seen:
		w.fail(Verified, n, "it took a state of item %d that is older than one it had seen", u.item.index)
	default:
		u.seen, w.stats.Useful = truth.updates, w.stats.Useful+uint64(len(e.Value))
	}
}

// checkRefusal holds that a server which told no lie is not accused of one. Only a mirror may be behind.
func (u *user) checkRefusal(server *Node, err error) {
	lie, accused := errors.AsType[client.Lie](err)
	if accused && (server == u.Origin || lie != client.OldState) || u.client.Fork() != nil && !u.forked {
		u.proc.world.fail(Verified, u.proc.node, "it accused node %d, which told no lie: %v", server.index, err)
	}
}

// deceived returns a node that knows of no fork, though it and an honest neighbour have two histories between them, or nil.
func (w *World) deceived() (_ *Node, _ *Item) {
	for _, d := range w.directories {
		for _, n := range w.nodes {
			u := d.on(n)
			if u == nil || !n.honest() || u.client.Fork() != nil {
				continue
			}
			for _, other := range n.Peers() {
				if peer := d.on(other); peer != nil && other.honest() && u.side()*peer.side() < 0 {
					return n, d.item
				}
			}
		}
	}
	return nil, nil
}

// side is 1 if the verified head is in only the first history, -1 if it is in only the second, and else 0.
func (u *user) side() (side int) {
	head, ok := u.client.Head()
	for i, h := range []*history{&u.first, &u.second} {
		if h.server == nil || !ok {
			return 0
		}
		if headers, _ := h.server.Headers(context.Background(), head.Height, head.Height); len(headers) > 0 && headers[0].Hash() == head.Hash {
			side += 1 - 2*i
		}
	}
	return side
}

// awaitEvidence gives neighbours time to compare their anchors.
func (w *World) awaitEvidence() {
	for until := w.now + 2*compareEvery; w.checks.err == nil; w.Run(tendEvery) {
		if n, item := w.deceived(); n == nil {
			return
		} else if w.now >= until {
			w.fail(Caught, n, "it and a neighbour have two histories of item %d, and it has not noticed", item.index)
		}
	}
}

// ForksKnown returns how many running nodes have evidence that a directory signed two histories.
func (w *World) ForksKnown() (count int) {
	for _, n := range w.nodes {
		if n.proc != nil && slices.ContainsFunc(n.proc.users, func(u *user) bool { return u.client.Fork() != nil }) {
			count++
		}
	}
	return count
}
