package repo

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/peer/peer/internal/fault"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

// Status is how a request stands.
type Status string

// The statuses.
const (
	Pending  Status = "pending"
	Approved Status = "approved"
	Denied   Status = "denied"
)

const (
	headerStatus = "Request-Status"
	headerLink   = "+Link"
	replySegment = "reply"
)

var (
	proxyRoot = hppr.Coordinate{Group: protocol.RepoGroup, API: protocol.Ring1API}
	proxied   = []Command{protocol.List, protocol.Headers, protocol.Add}
)

func joinAt(group string) hppr.Coordinate {
	return hppr.Coordinate{Group: cmp.Or(group, protocol.RepoGroup), API: protocol.RequestAPI, Key: "join"}
}

// Request asks an administrator to admit a key to a role, or to run a command for a Ring1 name. Anyone may have written it.
type Request struct {
	Hash    hppr.Hash     `json:"hash"`
	Role    string        `json:"role"`
	Signer  hppr.Verifier `json:"signer"`
	Command Command       `json:"command,omitempty"` // to run; "" for joining
	Text    string        `json:"text,omitempty"`    // the command's argument, or a note
	Rules   []string      `json:"rules,omitempty"`   // that are wished for, and are never granted unasked
	Status  Status        `json:"status"`
	Result  string        `json:"result,omitempty"` // of the command

	role    Role
	replyAt hppr.Coordinate
}

// ParseRequest reads a packet as a request whose status is not yet known.
func ParseRequest(p *hppr.Packet) (Request, error) {
	r := Request{Hash: p.Hash(), Signer: p.Signer, Text: string(p.Data), Rules: p.Extra.All(protocol.HeaderRule), Status: Pending, replyAt: p.Child(replySegment)}
	first, rest, _ := strings.Cut(p.Key, "/")
	switch joining := p.API == protocol.RequestAPI && first == joinAt("").Key && !strings.Contains(rest, "/"); {
	case joining && p.Group != protocol.RepoGroup:
		r.role.Group, r.replyAt = p.Group, joinAt(p.Group).Child(p.Signer.String()).Child(replySegment)
	case joining && rest != protocol.Ring0 && rest != protocol.Anyone:
		r.role.Name = rest
	case p.Group == proxyRoot.Group && p.API == proxyRoot.API && slices.Contains(proxied, Command(rest)):
		r.role.Name, r.Command = first, Command(rest)
	}
	if r.Role = r.role.String(); r.role == (Role{}) || p.Kind() != hppr.Seal {
		return Request{}, fault.Usage.Errorf("%s is not a request; see `peer repo request list`", p.Hash())
	}
	return r, nil
}

// asker returns the client that makes a request, and follows it. One who asks to join has no role yet.
func (c *Client) asker(r Request) *Client { return &Client{c.pool, c.group, r.Command == ""} }

func (c *Client) request(ctx context.Context, key *hppr.Secret, at hppr.Coordinate, extra hppr.Headers, text string) (Request, error) {
	p, err := c.sealWith(key, at, extra, []byte(text))
	if err != nil {
		return Request{}, err
	}
	r, err := ParseRequest(p)
	if err != nil {
		return Request{}, fault.Usage.Errorf("no request can be made at %s; choose another name", at)
	}
	if err = c.asker(r).Store(ctx, p); errors.Is(err, protocol.Forbidden) && r.role.Group != "" {
		err = fault.Refused.Errorf("%s takes no requests to join %s; its administrator can run `peer repo member add %s %s`", c.cfg.Name, r.role.Group, r.role.Group, r.Signer)
	}
	return r, err
}

// AskToJoin asks that the client's Key be admitted to a role.
func (c *Client) AskToJoin(ctx context.Context, role Role, note string, wishes ...Rule) (Request, error) {
	key, err := c.Key(ctx, role.Group)
	if err = cmp.Or(checkRole(role), err); err != nil {
		return Request{}, err
	} else if role.Group != "" {
		return c.request(ctx, key, joinAt(role.Group), nil, note)
	}
	extra := append(Policy(wishes).Headers(), role.NameHeader()).With(protocol.HeaderMember, key.Verifier().String())
	return c.request(ctx, key, joinAt("").Child(role.Name), extra, note)
}

// AskRing0 asks that LIST, HEADERS or ADD be run with an argument for the identity, which is a Ring1 name.
func (c *Client) AskRing0(ctx context.Context, command Command, argument string) (Request, error) {
	if !slices.Contains(proxied, command) || c.cfg.Identity.Name == "" {
		return Request{}, fault.Usage.Errorf("a ring1 identity can have ring0 run LIST, HEADERS or ADD, and nothing else")
	}
	key, err := c.Key(ctx, "")
	if err != nil {
		return Request{}, err
	}
	return c.request(ctx, key, proxyRoot.Child(c.cfg.Identity.Name).Child(string(command)), nil, argument)
}

// Check returns a request as it stands now. It takes only a reply that the repository has sealed and that names this request.
func (c *Client) Check(ctx context.Context, r Request) (Request, error) {
	reply, err := c.own(ctx, r.replyAt)
	if err == nil && slices.Contains(reply.Extra.All(headerLink), "request "+r.Hash.String()) {
		r.Status, r.Result = Status(reply.Extra.Get(headerStatus)), string(reply.Data)
	}
	return r, err
}

var errDecided = errors.New("the request has its reply")

// Await is Check for the one who has asked, once the request is no longer pending.
func (c *Client) Await(ctx context.Context, r Request) (Request, error) {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	c = c.asker(r)
	look := func() {
		var err error
		if r, err = c.Check(ctx, r); err != nil || r.Status != Pending {
			stop(cmp.Or(err, errDecided))
		}
	}
	err := c.Watch(ctx, r.replyAt.Below(), look, func(Event) error {
		look()
		return nil
	})
	if errors.Is(err, errDecided) {
		err = nil
	}
	return r, err
}

// children is List, with none for a prefix that has nothing.
func (c *Client) children(ctx context.Context, prefix hppr.Prefix) ([]string, error) {
	all, err := c.List(ctx, prefix)
	if errors.Is(err, protocol.NotFound) {
		return nil, nil
	}
	return all, err
}

// Requests returns each signer's newest request at each place, with its status.
func (c *Client) Requests(ctx context.Context) (all []Request, _ error) {
	groups, err := c.children(ctx, hppr.Everything)
	places := []hppr.Prefix{proxyRoot.Below()}
	for _, group := range groups {
		places = append(places, joinAt(strings.TrimSuffix(group, "/")).Below())
	}
	var tips []hppr.Address
	for i := 0; i < len(places) && err == nil; i++ {
		var more []hppr.Address
		more, err = c.Tips(ctx, places[i])
		tips = append(tips, more...)
	}
	for i := 0; i < len(tips) && err == nil; i++ {
		if _, notOne := ParseRequest(&hppr.Packet{Seal: hppr.Hash{Kind: hppr.Seal}, Coordinate: tips[i].Coordinate}); notOne == nil {
			all, err = c.requestsAt(ctx, all, tips[i].Coordinate)
		}
	}
	return all, err
}

func (c *Client) requestsAt(ctx context.Context, all []Request, at hppr.Coordinate) ([]Request, error) {
	signers, err := c.children(ctx, hppr.Address{Coordinate: at, Kind: hppr.Seal}.Prefix())
	for i := 0; i < len(signers) && err == nil; i++ {
		var (
			signer hppr.Verifier
			p      *hppr.Packet
			r      Request
		)
		if signer, err = hppr.ParseVerifier(strings.TrimSuffix(signers[i], "/")); err == nil {
			p, err = c.Get(ctx, at.SealedBy(signer))
		}
		if err == nil {
			r, err = ParseRequest(p)
		}
		if err == nil {
			r, err = c.Check(ctx, r)
			all = append(all, r)
		}
	}
	return all, err
}

// Decide replies to the request with a hash, so that what is approved is what was read. Approving admits
// its signer, or runs its command. It never adds a stranger to a Ring1 name that exists: AddMember does that.
func (c *Client) Decide(ctx context.Context, request hppr.Hash, approve bool) (r Request, _ error) {
	p, err := c.Get(ctx, hppr.Address{Hash: request})
	if err == nil {
		r, err = ParseRequest(p)
	}
	if r.Status = Denied; err == nil && approve {
		r.Status = Approved
		r.Result, err = c.fulfil(ctx, r)
	}
	if err == nil {
		p, err = c.own(ctx, r.replyAt)
	}
	if err != nil {
		return Request{}, err
	}
	extra := hppr.Headers{}.With(headerLink, "request "+request.String()).With(headerStatus, string(r.Status))
	_, err = c.Add(ctx, Draft{Coordinate: r.replyAt, TAI: c.now().After(p.TAI), Extra: extra, ByRepo: true, Data: []byte(r.Result)})
	return r, err
}

func (c *Client) fulfil(ctx context.Context, r Request) (string, error) {
	if r.Command != "" {
		result, err := c.Do(ctx, r.Command, []byte(r.Text))
		if e, refused := errors.AsType[*protocol.Error](err); refused && !e.Fatal {
			return string(e.Null().Data), nil
		}
		return string(result), err
	}
	if r.role.Group == "" {
		if err := c.claim(ctx, r); err != nil {
			return "", err
		}
	}
	return "", c.AddMember(ctx, r.role, Member{Verifier: r.Signer})
}

// claim makes the Ring1 name that a request asks for, and refuses one that another can use already.
func (c *Client) claim(ctx context.Context, r Request) error {
	auth, err := c.own(ctx, r.role.At(protocol.AuthFamily))
	if err != nil {
		return err
	} else if auth.Seal.IsZero() {
		return c.CreateRole(ctx, r.role, time.Time{})
	}
	s, err := c.Setup(ctx, r.role)
	inUse := len(s.Members)+len(s.Delegates) > 0 || auth.Extra.Get(protocol.HeaderToken) != ""
	if err == nil && inUse && !slices.ContainsFunc(s.Members, func(m Member) bool { return m.Verifier == r.Signer }) {
		return fault.Refused.Errorf("%s is taken; deny the request, or to share the name run `peer repo member add %s %s` first", r.role, r.role, r.Signer)
	}
	return err
}
