package store

import (
	"context"
	"errors"
	"slices"

	"github.com/peer/peer/merkle/arbor"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/merkle/hypercore"
)

func (v *verifier) allFeeds(ctx context.Context) error {
	all, err := v.feeds.List()
	unkept, failed := v.unkeptFeeds()
	err = errors.Join(err, failed)
	for i := 0; i < len(all) && err == nil; i++ {
		err = v.feed(ctx, all[i].Key, slices.ContainsFunc(unkept, func(each Listed) bool { return each.Key == all[i].Key }))
	}
	return err
}

func (v *verifier) feed(ctx context.Context, key hypercore.Key, cached bool) error {
	f, err := v.feeds.Open(key)
	if err != nil {
		return err
	}
	for rest := hypercore.All(); ; {
		run := f.Copy().Held.Next(rest)
		if run.Empty() {
			break
		}
		values, owner, err := f.read(run, 1<<20)
		if err != nil || ctx.Err() != nil {
			return errors.Join(err, context.Cause(ctx))
		}
		v.count(uint64(len(values)), len(owner.B))
		owner.Release()
		rest.Start = run.Start + max(uint64(len(values)), 1)
	}
	f.mu.Lock()
	damaged := slices.Clone(f.damaged)
	f.mu.Unlock()
	v.count(damaged.Count(), 0)
	if v.Corrupt += damaged.Count(); v.drop && cached {
		for _, blocks := range damaged {
			err = errors.Join(err, f.Clear(blocks))
		}
	} else if len(damaged) > 0 {
		v.Report.Feeds = append(v.Report.Feeds, DamagedFeed{key, damaged})
	}
	return err
}

// allPackets checks each outermost packet, and the Blobs that it lists. With drop, a damaged one
// stays in the index and stops counting as held, so that the next exchange with a peer brings it again.
func (v *verifier) allPackets(ctx context.Context) error {
	s := v.packets
	err := s.Entries(hppr.Everything, func(a hppr.Address) error {
		state, err := s.table.lookup(rowEntry + a.String())
		if err != nil || len(state) == 0 || state[0] == stateWrapped {
			return err
		}
		lost, err := v.packet(a.Hash)
		if len(lost) > 0 {
			v.Corrupt, v.Report.Packets = v.Corrupt+1, append(v.Report.Packets, a)
		}
		if len(lost) > 0 && v.drop {
			_, err = s.change(func(e *edit) {
				if old := e.get(rowEntry + a.String()); old != nil {
					e.entries.set(e.changes, a.String(), old, []byte{stateDamaged})
				}
				for _, h := range slices.DeleteFunc(lost, func(h hppr.Hash) bool { return h.Kind != hppr.Blob }) {
					e.drop(h)
				}
			})
		}
		return errors.Join(err, context.Cause(ctx))
	})
	if err != nil {
		return err
	}
	return s.Bare(func(h hppr.Hash) error {
		lost, err := v.packet(h)
		if len(lost) > 0 {
			v.Corrupt, v.Report.Packets = v.Corrupt+1, append(v.Report.Packets, hppr.Address{Hash: h})
		}
		return errors.Join(err, context.Cause(ctx))
	})
}

// packet returns which of a packet and the Blobs that it holds cannot be read.
func (v *verifier) packet(h hppr.Hash) (lost []hppr.Hash, _ error) {
	head, err := v.packets.Head(h)
	v.count(1, head.Size)
	var p *hppr.Packet
	if err == nil {
		p, err = v.packets.Load(head, nil)
	}
	if err := unreadable(err); err != nil {
		return nil, err
	}
	if err != nil || p.VerifyHashes() != nil {
		return []hppr.Hash{h}, nil //nolint:nilerr // that is the damage
	}
	manifest, _ := p.Manifest()
	for _, c := range manifest.Chunks {
		if held, _ := v.packets.Holds(Holder{Packet: p.Plex}, c.Hash); held {
			more, err := v.packet(c.Hash)
			if lost = append(lost, more...); err != nil {
				return nil, err
			}
		}
	}
	return lost, nil
}

// allNodes checks each message against its place and its id. With drop, a damaged one stops counting as held, so that a peer brings it again.
func (v *verifier) allNodes(ctx context.Context) error {
	f := v.forest
	return f.table.each(rowMessage, func(key string, value []byte) error {
		place := arbor.Place(key[len(rowMessage):])
		v.count(1, len(value))
		if n, err := messageIn(place, slices.Clone(value)); err == nil {
			if has, err := f.Has(n.ID); has || err != nil {
				return errors.Join(err, context.Cause(ctx))
			}
		}
		if now, err := f.table.lookup(key); now == nil { // it has just expired
			return err
		}
		if v.Corrupt, v.Report.Nodes = v.Corrupt+1, v.Report.Nodes+1; !v.drop {
			return nil
		}
		return f.change(1, func(p *planter) { p.messages.set(p.changes, string(place), []byte{counted}, nil) })
	})
}

// uploads reports them as one pin, so that they are repaired as a pin is.
func (v *verifier) uploads(ctx context.Context) error {
	damaged := DamagedPin{Pin: Pin{Name: "the Blossom uploads"}}
	err := v.AllUploads(ctx, func(u Upload) {
		k, last := HashtreeKey(u.Hash), len(damaged.Blocks)-1
		v.need(k)
		if e, _ := v.entry(k); e.held && !v.corrupt[k] || last >= 0 && damaged.Blocks[last] == u.Hash {
			return
		} else if damaged.Blocks = append(damaged.Blocks, u.Hash); !v.corrupt[k] {
			v.Missing++
		}
	})
	if len(damaged.Blocks) > 0 {
		v.Report.Pins = append(v.Report.Pins, damaged)
	}
	return err
}
