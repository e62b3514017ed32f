package node

import (
	"context"
	"errors"
	"slices"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/node/internal/blossom"
	"github.com/peer/peer/node/internal/fetch"
)

var errNoServer = fault.Usage.Errorf("no Blossom server is named; give --blossom URL, or set blossom_servers")

// PushOptions say where to upload.
type PushOptions struct {
	FetchOptions
	// Servers are the URLs of Blossom servers. The default is the Config's or, if that has none, those of the settings.
	Servers []string
	// Base is the link of an earlier version. A server that has its root is taken to have all of it,
	// as it has after a Push, so that only the new blocks are asked about.
	Base string
}

// Pushed describes a tree that is on Blossom servers.
type Pushed struct {
	Link    string     `json:"link"`
	Ticket  string     `json:"ticket"` // that leads to the servers
	Size    uint64     `json:"size"`
	Servers []Uploaded `json:"servers"`
}

// Uploaded is what one server was sent.
type Uploaded struct {
	URL     string `json:"url"`
	Blocks  uint64 `json:"uploaded"`
	Bytes   uint64 `json:"uploaded_bytes"`
	Present uint64 `json:"present"` // blocks that it had, apart from those of the base
}

type pushRequest struct {
	Fetch   fetchRequest
	Servers []string
	Base    string
}

// Push uploads to each server the blocks of a hashtree that it lacks, in the name of the home's Nostr key. What the
// home lacks is fetched on the way. If a server fails the others still get the tree, and the same call goes on where it stopped.
func (n *Node) Push(ctx context.Context, linkOrTicket string, opts PushOptions) (Pushed, error) {
	source, _, err := n.source(ctx, linkOrTicket, opts.FetchOptions)
	if err != nil {
		return Pushed{}, err
	} else if len(opts.Servers) == 0 {
		opts.Servers = n.reach.Blossom
	}
	return pushOp.call(ctx, n, pushRequest{source, opts.Servers, opts.Base}, streams{Progress: opts.Progress})
}

// parsePushable reads the link of a hashtree.
func parsePushable(text string) (link.Link, error) {
	l, err := link.Parse(text)
	if err == nil && l.System != link.Hashtree {
		err = fault.Usage.Errorf("Blossom stores only hashtrees; make one with `peer add`")
	}
	return l, err
}

// pushServers refuses a server that the caller named and the network mode rules out.
func (l *local) pushServers(named []string) ([]string, error) {
	if len(named) == 0 {
		if named = l.ownServers(); len(l.allowedServers(named)) > 0 {
			return l.allowedServers(named), nil
		} else if len(named) == 0 {
			return nil, errNoServer
		}
	}
	for _, text := range named {
		if _, err := blossom.ParseServer(l.host.Network, text); err != nil {
			return nil, err
		}
	}
	return l.allowedServers(named), nil
}

func (l *local) push(ctx context.Context, req pushRequest, s streams) (pushed Pushed, _ error) {
	target, err := parsePushable(req.Fetch.Link)
	var base *hashtree.CID
	if err == nil && req.Base != "" {
		var earlier link.Link
		if earlier, err = parsePushable(req.Base); err == nil && earlier.Path != "" {
			err = fault.Usage.Errorf("the base has a path; give the link that its push printed")
		}
		base = &earlier.Root.CID
	}
	if err != nil {
		return Pushed{}, err
	}
	servers, err := l.pushServers(req.Servers)
	if err != nil {
		return Pushed{}, err
	}
	req.Fetch.Reach.Blossom = slices.Concat(req.Fetch.Reach.Blossom, servers) // one may have what another lacks, or the base
	_, err = l.fetch(ctx, req.Fetch, target, false, s, func(ctx context.Context, session *fetch.Session, root hashtree.Link) (failed error) {
		onServers := link.Link{System: link.Hashtree, Root: root, Blossom: servers}
		pushed = Pushed{Link: onServers.Bare(), Ticket: onServers.Ticket(wire.Contact{}), Size: root.Size}
		session.Expect(root.Size * uint64(len(servers)))
		for _, server := range servers {
			counts, err := l.blossom.To(server).Push(ctx, session, root, base)
			if errors.Is(err, hashtree.ErrMislabelled) {
				return err
			}
			pushed.Servers, failed = append(pushed.Servers, Uploaded{server, counts.Uploaded, counts.Bytes, counts.Skipped}), errors.Join(failed, err)
		}
		return failed
	})
	if err != nil {
		return Pushed{}, err
	}
	return pushed, nil
}
