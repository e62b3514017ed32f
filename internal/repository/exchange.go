package repository

import (
	"bytes"
	"errors"
	"slices"

	"github.com/peer/peer/internal/reconcile"
	engine "github.com/peer/peer/internal/replication/hppr"
	"github.com/peer/peer/internal/store"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

// Needs answers an exchange's NEED with SEND and the packet, or with DENY. Only a failure of the disk is an error.
func (p Principal) Needs(a hppr.Address) (protocol.Verb, hppr.Head, error) {
	head, err := p.Find(a)
	if _, refused := errors.AsType[*protocol.Error](err); refused {
		return protocol.Deny, hppr.Head{}, nil
	}
	return protocol.Send, head, err
}

// Has answers an exchange's HAVE, likewise.
func (p Principal) Has(a hppr.Address) (protocol.Verb, error) {
	switch {
	case !a.ByHash():
	case p.hasBlob(a.Hash):
		return protocol.Have, nil
	case p.admitsBlobs() == nil:
		return protocol.Recv, nil
	default:
		return protocol.Deny, nil
	}
	at := a.Prefix()
	switch standing, err := p.repo.Packets.Standing(a); {
	case err != nil || !p.Allows(protocol.OpRead, at):
		return protocol.Deny, err
	case standing == store.Indexed:
		return protocol.Have, nil
	case standing == store.Detached && !p.owner || !p.Allows(protocol.OpWrite, at):
		return protocol.Deny, nil
	}
	return protocol.Recv, nil
}

// hasBlob leaves out one that only another has stored bare, since that one's manifest may be about to hide it.
func (p Principal) hasBlob(h hppr.Hash) bool {
	if p.readsHash(h, false) != nil {
		return false
	}
	_, err := p.repo.Packets.Head(h)
	return err == nil
}

// Mask returns the versioned coordinates under a prefix, in one group other than the repository's own, at which p may do all of some things.
func (p Principal) Mask(prefix hppr.Prefix, ops ...protocol.Op) (mask reconcile.Mask) {
	r, _ := p.rightsIn(groupOf(prefix))
	whole := reconcile.Under(string(prefix))
	bounds := []string{whole.From, whole.To}
	add := func(start string) {
		if span := reconcile.Under(start).Within(whole); !span.Empty() {
			bounds = append(bounds, span.From, span.To)
		}
	}
	for _, rule := range slices.Concat(r.fixed(prefix), r.policy) {
		add(rule.Start)
	}
	for _, source := range p.sources {
		add(string(source))
	}
	slices.Sort(bounds)
	bounds = slices.Compact(bounds)
	for i, from := range bounds[:len(bounds)-1] { // between two bounds the same rules match, and a span's start is one of the strings in it
		if from[len(from)-1] == 0xff {
			from = from[:len(from)-2] + "\xff" // past the rule that ends here, and within those that are shorter
		}
		switch last := len(mask) - 1; {
		case slices.ContainsFunc(ops, func(op protocol.Op) bool { return !p.Allows(op, hppr.Prefix(from)) }):
		case last >= 0 && mask[last].To == bounds[i]:
			mask[last].To = bounds[i+1]
		default:
			mask = append(mask, reconcile.Span{From: bounds[i], To: bounds[i+1]})
		}
	}
	return mask
}

// AllowsAll reports whether p may do something with all under a prefix that reaches into a Key.
func (p Principal) AllowsAll(op protocol.Op, prefix hppr.Prefix) bool {
	return slices.Equal(p.Mask(prefix, op), reconcile.Mask{reconcile.Under(string(prefix))})
}

// Gives returns what p may learn of and fetch under a prefix.
func (p Principal) Gives(prefix hppr.Prefix) reconcile.Mask {
	return p.Mask(prefix, protocol.OpRead, protocol.OpList)
}

// Takes returns where packets from p are taken. That needs the right to read, since whether one is asked for shows whether it is here.
func (p Principal) Takes(prefix hppr.Prefix) reconcile.Mask {
	return p.Mask(prefix, protocol.OpRead, protocol.OpWrite)
}

// Reconcile answers a prefix, a line feed and a question, from what p is given there.
func (p Principal) Reconcile(request []byte) ([]byte, error) {
	line, question, _ := bytes.Cut(request, []byte{'\n'})
	prefix, err := protocol.ParseShared(string(line))
	if err != nil {
		return nil, protocol.Malformed(err)
	}
	mask := p.Gives(prefix)
	if len(mask) == 0 {
		return nil, p.refusal(protocol.OpRead)
	}
	answer, err := reconcile.Answer(mask.Of(p.repo.Packets.Outermost()), question)
	if errors.Is(err, reconcile.ErrMalformed) {
		err = protocol.Malformed(err)
	}
	return answer, err
}

// Wants reports whether to ask p for a versioned coordinate that it has.
func (p Principal) Wants(a hppr.Address) bool {
	verb, _ := p.Has(a)
	return verb == protocol.Recv
}

// Take is Put for packets that were asked for. A manifest is held back, with what it lacks, so that no tip is without its content.
func (p Principal) Take(arrivals []engine.Arrival) []engine.Outcome {
	outcomes := make([]engine.Outcome, len(arrivals))
	for i, err := range p.file(len(arrivals), func(i int) (f store.Filing, err error) {
		f, outcomes[i].Missing, err = p.take(arrivals[i])
		return f, err
	}) {
		outcomes[i].Err = err
	}
	return outcomes
}

func (p Principal) take(a engine.Arrival) (f store.Filing, missing []hppr.Hash, _ error) {
	if a.Kind() == hppr.Blob {
		if err := p.charge(a.Packet, a.For.Address().Prefix()); err != nil {
			return f, nil, err
		}
		return store.Filing{Packet: a.Packet, Holder: store.Holder{Packet: a.For.Plex}}, nil, nil
	}
	if err := p.Require(protocol.OpRead, a.Address().Prefix()); err != nil {
		return f, nil, err
	} else if err := p.admits(a.Packet); err != nil {
		return f, nil, err
	}
	manifest, _ := a.Manifest() // a bad one lists nothing
	for _, c := range manifest.Chunks {
		if !p.hasPart(a.Plex, c.Hash) && !slices.Contains(missing, c.Hash) {
			missing = append(missing, c.Hash)
		}
	}
	if len(missing) > 0 {
		return f, missing, nil
	}
	return p.filing(a.Packet), nil, nil
}

func (p Principal) hasPart(manifest, part hppr.Hash) bool {
	if fetched, _ := p.repo.Packets.Holds(store.Holder{Packet: manifest}, part); !fetched && p.readsHash(part, true) != nil {
		return false
	}
	_, err := p.repo.Packets.Head(part)
	return err == nil
}
