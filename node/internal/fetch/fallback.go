package fetch

import (
	"container/list"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/peer/peer/internal/fault"
	engine "github.com/peer/peer/internal/replication/hashtree"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/hashtree"
)

// Server is a source of hashtree blocks that is no peer. It is not asked for what peers ask us for.
type Server interface {
	fmt.Stringer
	// Get returns a verified block, or nil if the server lacks it, and calls received with bytes as they come.
	// After an error that matches fault.Refused the operation does not ask it again.
	Get(ctx context.Context, h hashtree.Hash, received func(bytes int)) (*wire.Buffer, error)
}

// serverTransport is what Status.Transports calls a Server.
const serverTransport = "blossom"

const (
	askAtOnce = 8
	// peerPatience is how long peers may send nothing before the servers are asked too.
	peerPatience = time.Second
	// serverPatience is how long one server may send nothing before the next is asked too.
	serverPatience = 500 * time.Millisecond
	// A block that no server gave is asked for again, less and less often.
	firstAskAgain, latestAskAgain = time.Second, time.Minute
)

// fallback asks servers for the blocks that a session waits for, while its peers do not deliver.
type fallback struct {
	supply            func(engine.Supply)
	received, fetched atomic.Uint64

	// These belong to the watching goroutine.
	fromPeers uint64
	heard     time.Time

	mu      sync.Mutex
	changed sync.Cond // what next waits for
	servers []Server  // the last that answered first
	used    []string
	open    bool
	missing map[hashtree.Hash]*absent
	queue   list.List // of the hashes to ask for now
	trouble error     // why the last block that no server gave was not given
	refusal error     // of the last server that was given up
}

// absent is a block that the store lacks.
type absent struct {
	queued *list.Element
	cancel context.CancelFunc // while it is being asked for
	again  time.Time          // if it rests
	rest   time.Duration
	lacked bool // by every server, the last time
}

func newFallback(cfg Config) *fallback {
	names, _, _ := cfg.Sources.Expected()
	f := &fallback{
		supply: func(s engine.Supply) { cfg.Loop.Post(s) }, heard: time.Now(), servers: slices.Clone(cfg.Servers),
		open: len(names)+len(cfg.Loop.Connected()) == 0 && !cfg.Ticketed, missing: map[hashtree.Hash]*absent{},
	}
	f.changed.L = &f.mu
	return f
}

// follow has a want tell f when the store lacks its block, and when that has come.
func (f *fallback) follow(want engine.Want) engine.Want {
	reply := want.Reply
	want.Missing = func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		if f.missing[want.Hash] == nil {
			f.missing[want.Hash] = &absent{queued: f.queue.PushBack(want.Hash)}
			f.changed.Signal()
		}
	}
	want.Reply = func(b engine.Block, err error) {
		if f.forget(want.Hash); reply != nil {
			reply(b, err)
		} else {
			b.Data.Release()
		}
	}
	return want
}

func (f *fallback) forget(h hashtree.Hash) {
	f.mu.Lock()
	defer f.mu.Unlock()
	a := f.missing[h]
	if delete(f.missing, h); a != nil && a.cancel != nil {
		a.cancel()
	} else if a != nil && a.queued != nil {
		f.queue.Remove(a.queued)
	}
}

// start works until stop is called.
func (f *fallback) start(ctx context.Context) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var workers sync.WaitGroup
	for range askAtOnce {
		workers.Go(func() {
			for f.next(ctx) {
			}
		})
	}
	return func() {
		f.mu.Lock()
		cancel()
		f.changed.Broadcast()
		f.mu.Unlock()
		workers.Wait()
	}
}

// next asks for one block, and reports whether to go on.
func (f *fallback) next(ctx context.Context) bool {
	f.mu.Lock()
	for ctx.Err() == nil && (!f.open || f.queue.Len() == 0) {
		f.changed.Wait()
	}
	if ctx.Err() != nil {
		f.mu.Unlock()
		return false
	}
	h, _ := f.queue.Remove(f.queue.Front()).(hashtree.Hash)
	a, servers := f.missing[h], slices.Clone(f.servers)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	a.queued, a.cancel = nil, cancel
	f.mu.Unlock()

	block, err := f.ask(ctx, servers, h)
	if block != nil {
		f.fetched.Add(uint64(len(block.B)))
		f.supply(engine.Supply{Hash: h, Block: engine.Block{Data: block}})
		return true
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if ctx.Err() == nil {
		a.rest = min(max(2*a.rest, firstAskAgain), latestAskAgain)
		a.cancel, a.again, a.lacked, f.trouble = nil, time.Now().Add(a.rest), err == nil, err
	}
	return true
}

// ask turns to each server when those before it have failed or fallen silent. With no block and no error, all lack it.
func (f *fallback) ask(ctx context.Context, servers []Server, h hashtree.Hash) (_ *wire.Buffer, trouble error) {
	type answer struct {
		from  Server
		block *wire.Buffer
		err   error
	}
	ctx, cancel := context.WithCancel(ctx)
	answers, silence := make(chan answer, len(servers)), time.NewTimer(0)
	var asking sync.WaitGroup
	defer asking.Wait()
	defer cancel()
	for asked, answered := 0, 0; answered < len(servers); {
		select {
		case <-silence.C:
			if asked == len(servers) {
				continue
			}
			server := servers[asked]
			asked++
			silence.Reset(serverPatience)
			asking.Go(func() {
				block, err := server.Get(ctx, h, func(bytes int) {
					f.received.Add(uint64(bytes))
					silence.Reset(serverPatience)
				})
				answers <- answer{server, block, err}
			})
		case a := <-answers:
			if f.judge(a.from, a.block != nil, a.err); a.block != nil {
				return a.block, nil
			} else if a.err != nil && !errors.Is(a.err, fault.Refused) {
				trouble = a.err
			}
			answered++
			silence.Reset(0)
		}
	}
	return nil, trouble
}

// judge puts a server that has given a block first, and gives up one that has refused or lied.
func (f *fallback) judge(s Server, gave bool, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	i := slices.Index(f.servers, s)
	switch {
	case i >= 0 && errors.Is(err, fault.Refused):
		f.servers, f.refusal = slices.Delete(f.servers, i, i+1), err
	case i >= 0 && gave:
		f.servers = slices.Insert(slices.Delete(f.servers, i, i+1), 0, s)
	}
	if gave {
		f.used = include(f.used, s.String())
	}
}

// review decides whether to ask the servers, and adds their part to a pulse. Lacking says that a peer has missed a block.
func (f *fallback) review(p *pulse, lacking bool, sources Sources) {
	now := time.Now()
	if p.received != f.fromPeers || !p.waiting && p.received > 0 {
		f.fromPeers, f.heard = p.received, now
	}
	names, _, _ := sources.Expected()
	p.received, p.fetched = p.received+f.received.Load(), p.fetched+f.fetched.Load()

	f.mu.Lock()
	defer f.mu.Unlock()
	if p.waiting {
		f.open = lacking || p.peers+len(names) == 0 || now.Sub(f.heard) >= peerPatience
		f.changed.Broadcast()
	}
	lacked, resting := false, false
	for h, a := range f.missing {
		lacked, resting = lacked || a.lacked, resting || a.rest > 0
		if !a.again.IsZero() && now.After(a.again) {
			a.again, a.queued = time.Time{}, f.queue.PushBack(h)
		}
	}
	p.servers = &serving{used: slices.Clone(f.used), exhausted: lacked, why: "no answer yet from the Blossom server"}
	switch {
	case lacked && f.refusal != nil:
		p.servers.why, p.servers.refused, p.corrupted = f.refusal.Error(), true, true
	case lacked:
		p.servers.why = "no Blossom server has it"
	case resting && f.trouble != nil:
		p.servers.why = f.trouble.Error()
	}
}

// serving is what a pulse says of servers.
type serving struct {
	used      []string // those that gave blocks
	why       string   // they give none now
	refused   bool     // one has been given up, and that is why
	exhausted bool     // each has said that it lacks a block, or has been given up
}
