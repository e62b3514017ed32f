package reposync

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/peer/peer/internal/fault"
	engine "github.com/peer/peer/internal/replication/hppr"
	"github.com/peer/peer/internal/store"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/repo"
)

// exchange moves one page. Plexes are fetched after Seals, which may bring them, and manifests move after their parts.
func (r *run) exchange(ctx context.Context, need, have []hppr.Address) error {
	var seals, plexes, plain, manifests []hppr.Address
	for _, a := range need {
		if a.Kind == hppr.Seal {
			seals = append(seals, a)
		} else {
			plexes = append(plexes, a)
		}
	}
	for _, a := range have {
		if len(r.parts(a.Hash)) > 0 {
			manifests = append(manifests, a)
		} else {
			plain = append(plain, a)
		}
	}
	waiting, err := r.move(ctx, seals, plain, nil)
	if err == nil {
		err = r.moveManifests(ctx, waiting, nil)
	}
	if err == nil {
		waiting, err = r.move(ctx, slices.DeleteFunc(plexes, func(a hppr.Address) bool { return !r.source.Wants(a) }), nil, nil)
	}
	if err != nil {
		return err
	}
	return r.moveManifests(ctx, waiting, manifests)
}

// moveManifests works for one page at a time, since a manifest in one may be nested in that of another, and would move twice.
func (r *run) moveManifests(ctx context.Context, arrived []*hppr.Packet, have []hppr.Address) (err error) {
	if len(arrived)+len(have) == 0 {
		return nil
	}
	r.manifests.Lock()
	defer r.manifests.Unlock()
	for i := 0; i < len(arrived) && err == nil; i++ {
		err = r.complete(ctx, arrived[i], 0)
	}
	for i := 0; i < len(have) && err == nil; i++ {
		err = r.sendManifest(ctx, have[i], 0)
	}
	return err
}

// parts returns those of a stored manifest.
func (r *run) parts(h hppr.Hash) []hppr.Chunk {
	head, err := r.local.Packets.Head(h)
	if err != nil || head.Size > 0 {
		return nil
	}
	m, _ := head.Manifest() // a bad one lists nothing
	return m.Chunks
}

func (r *run) sendManifest(ctx context.Context, a hppr.Address, depth int) error {
	var blobs []hppr.Address
	seen, plex := map[hppr.Hash]bool{}, hppr.Hash{}
	if head, err := r.local.Packets.Head(a.Hash); err == nil {
		plex = head.Plex
	}
	for _, c := range r.parts(a.Hash) {
		// A manifest that someone else wrote can name any hash, so only what it holds, or what lies under the prefix, goes with it.
		held, _ := r.local.Packets.Holds(store.Holder{Packet: plex}, c.Hash)
		if _, hidden := r.source.Find(hppr.Address{Hash: c.Hash}); seen[c.Hash] || !held && hidden != nil {
			continue
		} else if seen[c.Hash] = true; c.Hash.Kind == hppr.Blob {
			blobs = append(blobs, hppr.Address{Hash: c.Hash})
		} else if nested, err := r.local.Packets.Place(c.Hash); err == nil && depth < hppr.MaxManifestDepth && r.first(c.Hash) {
			if err := r.sendManifest(ctx, nested, depth+1); err != nil {
				return err
			}
		}
	}
	outcomes, err := r.remote.Exchange(ctx, repo.Exchange{Have: blobs, Source: r.load})
	switch i := slices.IndexFunc(outcomes, func(o repo.Outcome) bool { return o.Denied || o.Err != nil }); {
	case err != nil:
	case i < 0:
		_, err = r.move(ctx, nil, []hppr.Address{a}, nil)
	case outcomes[i].Denied:
		r.count(func(res *Result) { res.Refused++ })
	default:
		r.fail(a, outcomes[i].Err)
	}
	return err
}

// first reports whether a nested manifest is met for the first time. Following each mention could take for ever.
func (r *run) first(h hppr.Hash) bool {
	met := r.nested[h]
	r.nested[h] = true
	return !met
}

func (r *run) load(a hppr.Address) (*hppr.Packet, error) {
	p, err := r.local.Owner().Read(hppr.Address{Hash: a.Hash})
	if err == nil {
		r.count(func(res *Result) { res.Bytes += uint64(len(p.Data)) })
	}
	return p, err
}

// move is one exchange. It returns the manifests that came, which are not stored yet. ListedBy is set if need is a manifest's Blobs.
func (r *run) move(ctx context.Context, need, have []hppr.Address, listedBy *hppr.Packet) (waiting []*hppr.Packet, _ error) {
	var mu sync.Mutex
	outcomes, err := r.remote.Exchange(ctx, repo.Exchange{Need: need, Have: have, Source: r.load, Sink: func(packets []*hppr.Packet) error {
		plain := make([]*hppr.Packet, 0, len(packets))
		mu.Lock()
		for _, p := range packets {
			if m, _ := p.Manifest(); len(p.Data) == 0 && len(m.Chunks) > 0 {
				manifest := *p
				manifest.Data, waiting = nil, append(waiting, &manifest)
			} else {
				plain = append(plain, p)
			}
		}
		mu.Unlock()
		return r.take(plain, listedBy)
	}})
	for i, o := range outcomes {
		switch {
		case o.Err != nil:
			r.fail(o.Address, o.Err)
		case o.Denied && listedBy == nil:
			r.count(func(res *Result) { res.Refused++ })
		case i >= len(need) && !o.Known:
			r.count(func(res *Result) { res.Sent++ })
		}
	}
	return waiting, err
}

// take stores packets. Only a failure of our own disk is an error.
func (r *run) take(packets []*hppr.Packet, listedBy *hppr.Packet) error {
	arrivals, stored, bytes := make([]engine.Arrival, len(packets)), uint64(0), uint64(0)
	for i, p := range packets {
		arrivals[i], bytes = engine.Arrival{Packet: p, For: listedBy}, bytes+uint64(len(p.Data))
	}
	for i, o := range r.source.Take(arrivals) {
		switch _, refused := errors.AsType[*protocol.Error](o.Err); {
		case refused:
			r.fail(arrivals[i].Address(), o.Err)
		case o.Err != nil:
			return o.Err
		case len(o.Missing) > 0:
			r.fail(arrivals[i].Address(), errIncomplete)
		case listedBy == nil:
			stored++
		}
	}
	r.count(func(res *Result) { res.Received, res.Bytes = res.Received+stored, res.Bytes+bytes })
	return nil
}

var errIncomplete = fault.NotFound.Errorf("the other repository does not give all of its chunks")

// complete fetches what a manifest lacks, and stores it.
func (r *run) complete(ctx context.Context, manifest *hppr.Packet, depth int) error {
	if !r.source.Wants(manifest.Address()) { // it was nested in one that came before
		return nil
	}
	o := r.source.Take([]engine.Arrival{{Packet: manifest}})[0]
	var blobs []hppr.Address
	for _, h := range o.Missing {
		if h.Kind == hppr.Blob {
			blobs = append(blobs, hppr.Address{Hash: h})
		} else if err := r.takeNested(ctx, h, depth+1); errors.Is(err, errIncomplete) {
			r.fail(manifest.Address(), err)
			return nil
		} else if err != nil {
			return err
		}
	}
	if _, err := r.move(ctx, blobs, nil, manifest); err != nil {
		return err
	}
	return r.take([]*hppr.Packet{manifest}, nil)
}

func (r *run) takeNested(ctx context.Context, h hppr.Hash, depth int) error {
	nested, err := r.remote.Get(ctx, hppr.Address{Hash: h})
	if errors.Is(err, protocol.NotFound) || depth > hppr.MaxManifestDepth {
		return errIncomplete
	} else if err == nil {
		err = r.complete(ctx, nested, depth)
	}
	if _, missing := r.source.Find(hppr.Address{Hash: h}); err == nil && missing != nil {
		return errIncomplete
	}
	return err
}
