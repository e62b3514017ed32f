package hypercore

import (
	frames "github.com/peer/peer/internal/wire/hypercore"
	tree "github.com/peer/peer/merkle/hypercore"
)

const (
	serveBytes   = 512 << 10 // after which a job ends
	subtreeBytes = 256 << 10 // of blocks in one message, unless it has just one
	proofBytes   = 8 << 10   // more than any proof takes
	smallMessage = 64
)

func (out *output) run() local {
	if out.greeting != nil {
		out.say(out.greeting)
	}
	if out.announce { // before a Resume, after which the peer takes our word
		out.tell(out.feed.Copy().Held)
	}
	for _, m := range out.control {
		if r, ok := m.(frames.Request); ok && out.digests {
			r.Digest = out.digest(r.Block)
			m = r
		}
		out.say(m)
	}
	for out.served < len(out.requests) && out.sealer.Bytes < serveBytes {
		if r := &out.requests[out.served]; r.cancelled || out.serve(r) {
			out.served++
		}
	}
	return out
}

func (out *output) say(m frames.Message) { out.sealer.Seal(m, smallMessage) }

func bitfield(held tree.Set, blocks tree.Range) frames.Have {
	blocks = blocks.Within(tree.Range{End: max(held.End(), blocks.Start)})
	return frames.Have{Blocks: blocks, Bitfield: frames.NewBitfield(held, blocks)}
}

// tell announces what has changed. Stock peers never ask.
func (out *output) tell(held tree.Set) {
	if !out.spoke {
		out.say(bitfield(held, tree.All()))
	} else {
		for _, r := range out.told.Minus(held) {
			out.say(frames.Unhave{Blocks: r})
		}
		for _, r := range held.Minus(out.told) {
			out.say(frames.Have{Blocks: r})
		}
	}
	out.told, out.spoke = held, true
}

func (out *output) digest(block uint64) (d tree.Digest) {
	length := out.feed.Copy().Length()
	err := out.feed.View(func(t tree.Tree) error {
		d = tree.DigestOf(t, block, length)
		return nil
	})
	if err != nil || d >= 1<<31 { // the reference reads it as 32 bits
		return tree.HoldsNothing
	}
	return d
}

// serve sends the next part of the answer to a request, and reports whether that was the last.
func (out *output) serve(r *request) (finished bool) {
	switch m := r.message.(type) {
	case frames.Want:
		out.say(bitfield(out.feed.Copy().Held, m.Blocks))
	case frames.Request:
		if block, ok := out.seek(m.Bytes); ok && block != m.Block {
			out.sendBlock(block, tree.HoldsNothing)
		}
		if !out.sendBlock(m.Block, m.Digest) {
			out.say(frames.Unhave{Blocks: r.rest})
		}
	case frames.Fetch:
		if !out.sealer.Rekeyed() {
			out.say(frames.Rekey{})
			out.sealer.Rekey()
		}
		if run := out.feed.Copy().Held.Next(r.rest); !run.Empty() {
			r.rest.Start = out.sendSubtree(run, m.Mode)
		} else {
			r.rest.Start = r.rest.End
		}
		if !r.rest.Empty() {
			return false
		}
		out.say(frames.Done{ID: m.ID})
	}
	return true
}

// seek returns the block that holds a byte. Byte 0 means that none was asked for.
func (out *output) seek(offset uint64) (block uint64, ok bool) {
	if offset == 0 {
		return 0, false
	}
	head := out.feed.Copy().Head
	err := out.feed.View(func(t tree.Tree) error {
		n, _, found := tree.Seek(t, head, offset)
		block, ok = n.Index.Blocks().Start, found && n.Index.Depth() == 0
		return nil
	})
	return block, ok && err == nil
}

func (out *output) sendBlock(block uint64, d tree.Digest) bool {
	values, owner, _ := out.feed.Read(tree.One(block), 0) // what cannot be read is not served
	defer owner.Release()
	if len(values) == 0 || len(values[0]) > frames.MaxFrameSize-proofBytes {
		return false
	}
	m := frames.Data{Block: block, Value: values[0]}
	err := out.feed.View(func(t tree.Tree) (err error) {
		m.Proof, err = tree.Prove(t, tree.LeafIndex(block), d)
		return err
	})
	if err == nil {
		out.sealer.Seal(m, len(m.Value)+proofBytes)
	}
	return err == nil
}

// sendSubtree sends the widest node that fits at the start of some held blocks, and returns where to go on.
// The proof is always whole: it costs little beside many blocks, and lets the receiver see a fork for what it is.
func (out *output) sendSubtree(held tree.Range, mode frames.Mode) (next uint64) {
	var (
		m   = frames.Subtree{Start: held.Start}
		top tree.Node
	)
	err := out.feed.View(func(t tree.Tree) (err error) {
		for i := tree.Widest(held.First(frames.MaxSubtree)); ; i, _ = i.Children() {
			top, _ = t.Node(i)
			blocks := i.Blocks()
			if mode == frames.Hashes || mode == frames.Brief && top.Size >= blocks.Len()*tree.MinSharedSize {
				for block := blocks.Start; block < blocks.End; block++ {
					leaf, _ := t.Node(tree.LeafIndex(block))
					m.Leaves = append(m.Leaves, leaf)
				}
			} else if top.Size > subtreeBytes && i.Depth() > 0 {
				continue
			}
			m.Proof, err = tree.Prove(t, i, tree.HoldsNothing)
			return err
		}
	})
	blocks := top.Index.Blocks()
	switch {
	case err != nil:
		return held.End
	case m.Leaves != nil:
		out.sealer.Seal(m, len(m.Leaves)*leafBytes+proofBytes)
		return blocks.End
	case top.Size > frames.MaxFrameSize-proofBytes:
		return blocks.End
	}
	values, owner, err := out.feed.Read(blocks, int(top.Size)+1)
	defer owner.Release()
	if m.Values = values; uint64(len(values)) == blocks.Len() {
		out.sealer.Seal(m, int(top.Size)+3*len(values)+proofBytes)
	} else if err == nil && !out.feed.Copy().Held.Covers(blocks) { // one was damaged, so try again without it
		return blocks.Start
	}
	return blocks.End
}
