// Package reposync brings a prefix of the home's repository and of another into step, once, with EXCHANGE.
package reposync

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/peer/peer/internal/reconcile"
	"github.com/peer/peer/internal/repository"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/pipeline"
	"github.com/peer/peer/node/repo"
)

// pagesAtOnce keeps the cores busy while one page waits for a round trip or the disk.
const pagesAtOnce = 3

// Options say what to do. Report may be nil.
type Options struct {
	Prefix         hppr.Prefix
	NoSend, NoTake bool
	Report         func(Result)
}

// Result counts Seals and Plexes; a manifest's chunks count only towards Bytes.
type Result struct {
	Sent, Received uint64
	Refused        uint64 // that the other's rules keep out, or keep in
	Failed         uint64
	Bytes          uint64
	Failure        error // the first
}

type run struct {
	Options
	local  *repository.Repository
	remote *repo.Client
	source repository.Principal // the other repository, as ours sees it
	mask   reconcile.Mask

	pages      *pipeline.Pipeline
	need, have []hppr.Address

	manifests sync.Mutex         // held to move them, and guards nested
	nested    map[hppr.Hash]bool // the nested manifests that have been sent

	mu     sync.Mutex
	result Result
}

// Run returns once all that it has received is on disk. A packet that fails does not stop it.
func Run(ctx context.Context, local *repository.Repository, remote *repo.Client, opts Options) (Result, error) {
	r := &run{Options: opts, local: local, remote: remote.In(opts.Prefix.Parts().Group), pages: pipeline.New(ctx, pagesAtOnce), nested: map[hppr.Hash]bool{}}
	r.source = local.Guest(hppr.Verifier{}, opts.Prefix)
	r.mask = r.source.Takes(opts.Prefix)
	g, err := remote.Hello(ctx)
	if err == nil && g.Extended {
		err = r.reconcile(ctx)
	} else if err == nil {
		err = r.list(ctx)
	}
	if err == nil {
		err = cmp.Or(r.turnPage(), r.pages.Flush())
	}
	r.pages.Close()
	return r.result, cmp.Or(err, local.Packets.Sync())
}

func (r *run) count(change func(*Result)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if change(&r.result); r.Report != nil {
		r.Report(r.result)
	}
}

func (r *run) fail(a hppr.Address, err error) {
	r.count(func(res *Result) {
		res.Failed, res.Failure = res.Failed+1, cmp.Or(res.Failure, fmt.Errorf("%s: %w", a, err))
	})
}

func (r *run) reconcile(ctx context.Context) error {
	for w := reconcile.NewWalk(reconcile.Under(string(r.Prefix))); !w.Done(); {
		answer, err := r.remote.Do(ctx, protocol.Reconcile, append([]byte(r.Prefix+"\n"), w.Question()...))
		var found []reconcile.Listing
		if err == nil {
			found, err = w.Take(answer, r.local.Packets.Outermost(), r.mask)
		}
		for i := 0; i < len(found) && err == nil; i++ {
			err = r.compare(found[i])
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// list learns what a repository without our extension has, in order, with LIST.
func (r *run) list(ctx context.Context) error {
	whole := reconcile.Under(string(r.Prefix))
	page := reconcile.Listing{Span: whole}
	var walk func(hppr.Prefix) error
	walk = func(prefix hppr.Prefix) error {
		if !strings.HasSuffix(string(prefix), "/") {
			page.Items = append(page.Items, string(prefix))
			return nil
		} else if len(page.Items) >= protocol.MaxLines {
			if err := r.compare(reconcile.Listing{Span: reconcile.Span{From: page.From, To: string(prefix)}, Items: page.Items}); err != nil {
				return err
			}
			page.From, page.Items = string(prefix), nil
		}
		names, err := r.remote.List(ctx, prefix)
		if errors.Is(err, protocol.NotFound) && !strings.Contains(err.Error(), protocol.NoRing2Setup) || errors.Is(err, protocol.Forbidden) && prefix != r.Prefix {
			return nil
		}
		children := make([]hppr.Prefix, len(names))
		for i, name := range names {
			children[i] = repo.Child(prefix, name)
		}
		slices.Sort(children)
		for _, child := range slices.Compact(children) {
			if err == nil {
				err = walk(child)
			}
		}
		return err
	}
	if err := walk(r.Prefix); err != nil {
		return err
	}
	return r.compare(page)
}

// compare queues what only one side has in a span.
func (r *run) compare(theirs reconcile.Listing) (err error) {
	for i := 0; i < len(theirs.Items) && err == nil && !r.NoTake; i++ {
		if a, bad := hppr.ParseAddress(theirs.Items[i]); bad == nil && a.Versioned() && r.Prefix.Covers(a.Prefix()) && r.source.Wants(a) {
			err = r.queue(&r.need, a)
		}
	}
	if err != nil || r.NoSend {
		return err
	}
	failed := r.mask.Of(r.local.Packets.Outermost()).Each(theirs.Span, 0, func(item string) bool {
		if _, shared := slices.BinarySearch(theirs.Items, item); !shared {
			var a hppr.Address
			if a, err = hppr.ParseAddress(item); err == nil {
				err = r.queue(&r.have, a)
			}
		}
		return err == nil
	})
	return cmp.Or(err, failed)
}

func (r *run) queue(list *[]hppr.Address, a hppr.Address) error {
	if *list = append(*list, a); len(r.need)+len(r.have) < protocol.MaxLines {
		return nil
	}
	return r.turnPage()
}

func (r *run) turnPage() error {
	need, have := r.need, r.have
	r.need, r.have = nil, nil
	return r.pages.Add(1, func(ctx context.Context) error { return r.exchange(ctx, need, have) }, func() error { return nil })
}
