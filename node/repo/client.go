// Package repo is a client of HPPR repositories: signed, versioned records at readable coordinates.
//
// A [Client] has a method for each of the protocol's commands; [Client.Put] and
// [Client.Read] for content of any size; and methods with which an administrator
// sets up roles without writing a packet. It seals locally, so no secret leaves
// it, and it verifies every packet and every sealed response.
//
// Package node gives a client of a home's own repository, and of others through the home's network.
package repo

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/peer/peer/internal/fault"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

// Config says which repository to use, and as whom. It needs a Via or Connect.
type Config struct {
	// Via is where the repository listens.
	Via Via
	// Dialer makes its sockets, and may be nil.
	Dialer *net.Dialer
	// Connect, if set, opens the byte stream of a session in place of Via. Name then stands for the repository in errors.
	Connect func(context.Context) (io.ReadWriteCloser, error)
	Name    string
	// Owner says that Connect leads to an endpoint that only the repository's owner can reach. Nothing on it is signed.
	Owner bool

	// Identity is who asks. One that names no group is anonymous wherever the repository has no such group.
	Identity Identity
	// Author seals what Put stores. The default is the Identity's key, unless that is a Ring1 password's: any Seal would let others try guesses at it.
	Author *hppr.Secret
	// Verifier, if set, is the only key that the repository may have. In a session it must prove that before it is sent anything.
	// Over HTTP, whose answers are not sealed, it only has to name it.
	Verifier hppr.Verifier
	// Timeout is how long to wait without progress, but not for news on a stream. Zero is for ever.
	Timeout time.Duration
}

// Client is safe for concurrent use. It opens connections as it needs them, and the caller must Close it.
type Client struct {
	*pool
	group     string // in which it asks for what has no coordinate
	anonymous bool   // whatever its identity
}

type pool struct {
	cfg Config

	mu       sync.Mutex
	idle     []*session
	closed   bool
	lastTAI  hppr.TAI
	keys     map[keyScope][]*hppr.Secret
	nameless *hppr.Secret
}

type keyScope struct {
	role Role
	repo hppr.Verifier
}

// New returns a client that has not connected yet.
func New(cfg Config) (*Client, error) {
	switch {
	case cfg.Connect != nil:
	case cfg.Via.Scheme == protocol.QUIB:
		return nil, protocol.ErrQUIB
	case cfg.Via.Host == "" && cfg.Via.Scheme != protocol.Unix:
		return nil, fault.Usage.Errorf("the via names no host; the form is tcp+host:port")
	default:
		cfg.Name, cfg.Dialer = cfg.Via.String(), cmp.Or(cfg.Dialer, new(net.Dialer))
	}
	nameless, err := NewKey()
	return &Client{pool: &pool{cfg: cfg, keys: map[keyScope][]*hppr.Secret{}, nameless: nameless}}, err
}

// NewKey returns a random key.
func NewKey() (*hppr.Secret, error) { return hppr.Derive([]byte(rand.Text() + rand.Text())) }

// In returns the same client, asking as a member of a group for what is named only by its hash.
func (c *Client) In(group string) *Client { return &Client{c.pool, group, c.anonymous} }

// Via returns the one that the client was made with.
func (c *Client) Via() Via { return c.cfg.Via }

func (c *Client) role() Role {
	if c.anonymous {
		return Role{Name: protocol.Anyone}
	}
	return c.cfg.Identity.RoleFor(c.group)
}

// Key returns the key by which the repository would know the identity, in a group if it names none. An administrator can add that, and never see a password.
func (c *Client) Key(ctx context.Context, group string) (*hppr.Secret, error) {
	id := c.cfg.Identity
	var g Greeting
	switch role := id.RoleFor(group); {
	case id.Key != nil || id.Anonymous():
		return required(cmp.Or(id.Key, c.cfg.Author))
	case role.Name == protocol.Anyone:
		return nil, fault.Usage.Errorf("the identity's key depends on the group; name one")
	case role.Name != "":
		var err error
		if g, err = c.Hello(ctx); err != nil {
			return nil, err
		}
	}
	keys, err := c.keysFor(id.RoleFor(group), g, c.local())
	if err != nil {
		return nil, err
	}
	return keys[0], nil
}

func (c *Client) at(a hppr.Address) *Client { return c.In(cmp.Or(a.Group, c.group)) }

// Close ends the connections that are idle. Those of running calls end with their calls.
func (c *Client) Close() error {
	c.mu.Lock()
	idle := c.idle
	c.idle, c.closed = nil, true
	c.mu.Unlock()
	for _, s := range idle {
		s.close()
	}
	return nil
}

// now never gives the same time twice, so no two requests are the same and versions are in order.
func (p *pool) now() hppr.TAI {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lastTAI = hppr.NewTAI(time.Now()).After(p.lastTAI)
	return p.lastTAI
}

// keysFor returns at least one key, and derives each only once.
func (p *pool) keysFor(role Role, g Greeting, local bool) ([]*hppr.Secret, error) {
	if role.Name == protocol.Anyone {
		return []*hppr.Secret{p.nameless}, nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	scope := keyScope{role, g.Verifier}
	if p.keys[scope] == nil {
		keys, err := p.cfg.Identity.Keys(role, g, !local)
		if err != nil {
			return nil, err
		}
		p.keys[scope] = keys
	}
	return p.keys[scope], nil
}

// prefer moves a key that has been accepted to the front.
func (p *pool) prefer(role Role, g Greeting, keys []*hppr.Secret, i int) {
	if i > 0 {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.keys[keyScope{role, g.Verifier}] = slices.Concat(keys[i:], keys[:i])
	}
}

// Author returns the key that seals what Put stores in a group.
func (c *Client) Author(group string) (*hppr.Secret, error) {
	if id := c.cfg.Identity; c.cfg.Author != nil || id.Name != "" {
		return required(cmp.Or(c.cfg.Author, id.Key))
	}
	return c.Key(context.Background(), group) // which asks the repository only for a Ring1 name
}

func required(key *hppr.Secret) (*hppr.Secret, error) {
	if key == nil {
		return nil, fault.Usage.Errorf("there is no key to seal with; give an identity that has one")
	}
	return key, nil
}

// Seal returns a Seal by the Author of some data, at a coordinate and the present time.
func (c *Client) Seal(at hppr.Coordinate, extra hppr.Headers, data []byte) (*hppr.Packet, error) {
	key, err := c.Author(at.Group)
	if err != nil {
		return nil, err
	}
	return c.sealWith(key, at, extra, data)
}

func (c *Client) sealWith(key *hppr.Secret, at hppr.Coordinate, extra hppr.Headers, data []byte) (*hppr.Packet, error) {
	if len(data) > hppr.MaxData {
		return nil, fault.Refused.Errorf("a packet holds at most %d bytes; Put cuts larger content into chunks", hppr.MaxData)
	}
	p, err := hppr.NewBlob(data).At(at, c.now(), extra)
	if err != nil {
		return nil, fault.Usage.Errorf("make a packet at %.200s: %w", at, err)
	}
	return p.SealWith(key, rand.Reader)
}

// explain says what failed where, and what may help.
func (c *Client) explain(ctx context.Context, command Command, target string, err error) error {
	e, _ := errors.AsType[*protocol.Error](err)
	hint := ""
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case e == nil:
	case e.Detail == protocol.NoRing2Setup:
		hint = "; the repository has no such group, which `peer repo group create` makes"
	case e.Type == protocol.Unauthorized || e.Type == protocol.Forbidden:
		hint = "; check the identity, or ask the repository's administrator for access"
		if key, role := c.cfg.Identity.Key, c.role(); key != nil && role.Group != "" {
			hint = fmt.Sprintf("; its administrator can run `peer repo member add %s %s`, and `peer repo grant`", role.Group, key.Verifier())
		}
	}
	if target != "" {
		target = " " + target
	}
	return fmt.Errorf("%s%s at %s: %w%s", command.Name(), target, c.cfg.Name, err, hint)
}
