package repo

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/peer/peer/internal/fault"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

// Do sends any command that has a single response, and returns that response's data as it is.
func (c *Client) Do(ctx context.Context, command Command, data []byte) ([]byte, error) {
	return ask(ctx, c, command, "", data, func(result []byte) ([]byte, error) { return result, nil })
}

// ask checks a result with parse. Target is for errors.
func ask[T any](ctx context.Context, c *Client, command Command, target string, data []byte, parse func([]byte) (T, error)) (v T, _ error) {
	result, done, err := c.message(ctx, command, data)
	if !done {
		err = c.with(ctx, func(s *session) (err error) {
			result, err = s.call(c.role(), command, nil, data)
			return err
		})
	}
	if err == nil {
		if v, err = parse(result); err != nil {
			err = fault.Refused.Errorf("bad response: %w", err)
		}
	}
	return v, c.explain(ctx, command, target, err)
}

// askLines is ask for an argument of one line, and a result of many.
func askLines[T any](ctx context.Context, c *Client, command Command, argument string, parse func(string) (T, error)) ([]T, error) {
	return ask(ctx, c, command, argument, []byte(argument), func(result []byte) ([]T, error) { return protocol.ParseLines(result, parse) })
}

// Hello returns the repository's greeting. It is not signed: set Config.Verifier to be sure of the key.
func (c *Client) Hello(ctx context.Context) (g Greeting, err error) {
	if c.cfg.Connect == nil && c.cfg.Via.Scheme == protocol.HTTP {
		g, err = c.postHello(ctx)
	} else {
		err = c.with(ctx, func(s *session) error {
			g = s.greeting
			return nil
		})
	}
	return g, c.explain(ctx, protocol.Hello, "", err)
}

var errOther = errors.New("it is not the packet that was asked for")

// Get returns the verified packet that an address resolves to. That it is the newest is the repository's word.
func (c *Client) Get(ctx context.Context, a hppr.Address) (*hppr.Packet, error) {
	return ask(ctx, c.at(a), protocol.Get, a.String(), []byte(a.String()), func(result []byte) (*hppr.Packet, error) {
		p, err := hppr.Parse(result)
		if err == nil && !a.Fits(p) {
			return nil, errOther
		}
		return p, err
	})
}

// Headers is Get without the data. The hashes cover the data, so only a packet that has none is verified.
func (c *Client) Headers(ctx context.Context, a hppr.Address) (hppr.Head, error) {
	return ask(ctx, c.at(a), protocol.Headers, a.String(), []byte(a.String()), func(result []byte) (hppr.Head, error) {
		switch head, err := hppr.ReadHead(hppr.LinesIn(&result), hppr.MaxData); {
		case err != nil:
			return head, hppr.Unexpected(err)
		case len(result) > 0 && len(result) != head.Size || !a.Fits(head.Packet):
			return head, errOther
		case head.Size == 0:
			return head, head.Verify()
		default:
			return head, nil
		}
	})
}

// List returns the children of a prefix, in order. Each ends in a slash unless it is a hash; "//" says that an API has Keys, and "|/" that a Key has versions.
func (c *Client) List(ctx context.Context, prefix hppr.Prefix) ([]string, error) {
	return askLines(ctx, c.at(prefix.Parts()), protocol.List, string(prefix), func(child string) (string, error) {
		if within, err := hppr.ParsePrefix(string(Child(prefix, child))); err != nil || within == prefix || within != Child(prefix, child) {
			return "", fmt.Errorf("%.80q cannot follow the prefix", child)
		}
		return child, nil
	})
}

// Child returns the prefix that a line of List stands for.
func Child(prefix hppr.Prefix, child string) hppr.Prefix {
	if child == "//" {
		child = "/"
	}
	return prefix + hppr.Prefix(child)
}

func within(prefix hppr.Prefix, a hppr.Address, err error) error {
	if err == nil && (!a.Versioned() || !prefix.Covers(a.Prefix())) {
		return fmt.Errorf("%.200s is not a version under the prefix", a)
	}
	return err
}

// Tips returns the newest version of each Key under a prefix, in order.
func (c *Client) Tips(ctx context.Context, prefix hppr.Prefix) ([]hppr.Address, error) {
	return askLines(ctx, c.at(prefix.Parts()), protocol.Tips, string(prefix), func(line string) (hppr.Address, error) {
		a, err := hppr.ParseAddress(line)
		return a, within(prefix, a, err)
	})
}

// Members returns those of a group, with all that it delegates to.
func (c *Client) Members(ctx context.Context, group string) ([]Member, error) {
	return askLines(ctx, c.In(group), protocol.Members, "//"+group+"/", protocol.ParseMember)
}

// stored sends a packet, and checks that the answer names it.
func (c *Client) stored(ctx context.Context, command Command, p *hppr.Packet, data []byte) error {
	_, err := ask(ctx, c.at(p.Address()), command, p.Coordinate.String(), data, func(result []byte) (bool, error) {
		hashes, err := protocol.ParseLines(result, hppr.ParseHash)
		if err == nil && !slices.Contains(hashes, p.Hash()) {
			err = errors.New("it does not name the packet")
		}
		return true, err
	})
	return err
}

// Store stores a Seal or a Plex on the identity's authority. Over HTTP, which has no identity, it is Ingest.
func (c *Client) Store(ctx context.Context, p *hppr.Packet) error {
	if c.cfg.Connect == nil && c.cfg.Via.Scheme == protocol.HTTP {
		return c.Ingest(ctx, p)
	}
	return c.stored(ctx, protocol.Store, p, p.Bytes())
}

// StoreThin is Store without the packet inside p, which the repository must have and the identity may read.
func (c *Client) StoreThin(ctx context.Context, p *hppr.Packet) error {
	if p.Kind() == hppr.Blob {
		return fault.Usage.Errorf("a Blob has no thin form")
	}
	return c.stored(ctx, protocol.Store, p, p.Thin())
}

// Ingest stores a Seal on the authority of its signer, who must be a member of its group.
func (c *Client) Ingest(ctx context.Context, p *hppr.Packet) error {
	return c.stored(ctx, protocol.Ingest, p, p.Bytes())
}

// Add has the repository make a packet, and returns the hash of each layer from the outermost.
func (c *Client) Add(ctx context.Context, d Draft) ([]hppr.Hash, error) {
	data, target := d.Bytes(), ""
	if parsed, err := protocol.ParseDraft(data); err != nil {
		return nil, fault.Usage.Errorf("bad draft: %w", err)
	} else if len(parsed.Extra)+len(parsed.Later) != len(d.Extra)+len(d.Later) || len(parsed.Data) != len(d.Data) {
		return nil, fault.Usage.Errorf("bad draft: a header is reserved, or has a line break")
	}
	if d.Coordinate.Check() == nil {
		target = d.Coordinate.String()
	}
	return ask(ctx, c.at(d.Tip()), protocol.Add, target, data, func(result []byte) ([]hppr.Hash, error) {
		hashes, err := protocol.ParseLines(result, hppr.ParseHash)
		if err == nil && len(hashes) == 0 {
			err = errors.New("it names no packet")
		}
		return hashes, err
	})
}

// Detach takes a Seal or a Plex out of the index. It is for ring0.
func (c *Client) Detach(ctx context.Context, h hppr.Hash) error {
	_, err := askLines(ctx, c, protocol.Detach, h.String(), func(line string) (string, error) { return line, nil })
	return err
}
