package webrtc

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"

	pion "github.com/pion/webrtc/v4"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/internal/inbox"
	"github.com/peer/peer/internal/swarm/relay"
	"github.com/peer/peer/internal/swarm/signal"
	"github.com/peer/peer/internal/wire/hashtree"
)

// conn is an attempt to connect and, once the transport has announced it, the connection.
type conn struct {
	t       *Transport
	first   hashtree.Signal // the hello or offer that began it
	via     *relay.Client
	offerer bool
	ctx     context.Context //nolint:containedctx // the connection's lifetime
	cancel  context.CancelFunc

	answer     chan hashtree.Signal
	candidates chan string
	channels   *inbox.Inbox[swarm.Channel]
	proof      chan swarm.Channel // the other side's channel for proving ids

	pc     *pion.PeerConnection
	remote swarm.Remote // set under the transport's lock

	mu       sync.Mutex
	standing <-chan swarm.Channel // made with the offer, until Open claims it
}

func (t *Transport) newConn(first hashtree.Signal, via *relay.Client, offerer bool) *conn {
	c := &conn{
		t: t, first: first, via: via, offerer: offerer,
		answer: make(chan hashtree.Signal, 1), candidates: make(chan string, hashtree.MaxCandidates),
		channels: inbox.New[swarm.Channel](), proof: make(chan swarm.Channel, 1),
	}
	c.ctx, c.cancel = context.WithCancel(t.ctx)
	return c
}

// run owns the peer connection from start to finish.
func (c *conn) run() {
	t, from := c.t, c.first.From
	remote, err := c.connect()
	t.mu.Lock()
	if err == nil && t.conns[from] == c {
		if len(t.names) >= maxRemembered {
			clear(t.names)
		}
		c.remote, t.names[from] = remote, remote.Name
		t.negotiator.Connected(from)
		t.replan()
		t.accepted.Put(c)
		t.notify()
	} else {
		t.cfg.Log.Debug("no WebRTC connection", "peer", from, "cause", err)
		c.cancel()
	}
	t.mu.Unlock()

	<-c.ctx.Done()
	t.mu.Lock()
	if t.conns[from] == c {
		delete(t.conns, from)
		t.negotiator.Ended(from)
		t.replan()
	}
	t.mu.Unlock()
	c.channels.Shut()
	if c.pc != nil {
		_ = c.pc.GracefulClose() // it is over either way
	}
}

func (c *conn) connect() (remote swarm.Remote, err error) {
	ctx, cancel := context.WithTimeout(c.ctx, signal.ConnectTimeout)
	defer cancel()
	if c.pc, err = newPeerConnection(c.t.cfg.Network, c.t.cfg.ICE); err != nil {
		return remote, err
	}
	up := make(chan struct{})
	isUp := sync.OnceFunc(func() { close(up) })
	c.pc.OnConnectionStateChange(func(state pion.PeerConnectionState) {
		switch state {
		case pion.PeerConnectionStateConnected:
			isUp()
		case pion.PeerConnectionStateDisconnected, pion.PeerConnectionStateFailed, pion.PeerConnectionStateClosed:
			c.cancel()
		default:
		}
	})
	c.pc.OnDataChannel(func(dc *pion.DataChannel) { onOpen(dc, c.accept) })

	theirs, err := c.describe(ctx)
	for waiting := err == nil; waiting; {
		select {
		case candidate := <-c.candidates:
			if c.allows(candidate) {
				_ = c.pc.AddICECandidate(pion.ICECandidateInit{Candidate: candidate}) // another may work
			}
		case <-up:
			waiting = false
		case <-ctx.Done():
			return remote, errors.New("no route to it was found")
		}
	}
	remote = swarm.Remote{Name: c.first.From.String(), Transport: Name}
	if err == nil {
		remote.Addr, remote.Relayed = c.path()
	}
	if err == nil && theirs.Native {
		if remote.ID, err = c.proveIDs(ctx); err != nil {
			err = fmt.Errorf("it did not prove its id: %w", err)
		}
		remote.Name = remote.ID.String()
	}
	return remote, err
}

// path returns the other side's address, or that a TURN server stands between.
func (c *conn) path() (addr netip.AddrPort, relayed bool) {
	pair, _ := c.pc.SCTP().Transport().ICETransport().GetSelectedCandidatePair()
	if pair == nil {
		return addr, false
	}
	ip, _ := netip.ParseAddr(pair.Remote.Address)
	// Packets from the other side's allocation can come before its candidate is known for what it is.
	viaTURN := c.t.cfg.ICE != nil && pair.Remote.Typ == pion.ICECandidateTypePrflx && swarm.ScopeOf(ip) != swarm.Machine &&
		slices.ContainsFunc(c.t.cfg.ICE(), func(s ICEServer) bool { return strings.HasPrefix(s.URL, "turn:"+ip.String()+":") })
	if pair.Local.Typ == pion.ICECandidateTypeRelay || pair.Remote.Typ == pion.ICECandidateTypeRelay || viaTURN {
		return addr, true
	}
	return netip.AddrPortFrom(ip.Unmap(), pair.Remote.Port), false
}

// describe exchanges session descriptions, and returns the other side's.
func (c *conn) describe(ctx context.Context) (hashtree.Signal, error) {
	if !c.offerer {
		if err := c.setRemote(pion.SDPTypeOffer, c.first.SDP); err != nil {
			return c.first, err
		}
		answer, err := c.pc.CreateAnswer(nil)
		if err == nil {
			err = c.publish(ctx, hashtree.Answer, answer)
		}
		return c.first, err
	}
	var (
		offer pion.SessionDescription
		err   error
	)
	if c.standing, err = c.create(hashtree.Protocol); err == nil {
		offer, err = c.pc.CreateOffer(nil)
	}
	if err == nil {
		err = c.publish(ctx, hashtree.Offer, offer)
	}
	if err != nil {
		return hashtree.Signal{}, err
	}
	select {
	case answer := <-c.answer:
		return answer, c.setRemote(pion.SDPTypeAnswer, answer.SDP)
	case <-ctx.Done():
		return hashtree.Signal{}, errors.New("it did not answer")
	}
}

// publish sends our description with its candidates inside, so that one event is enough.
func (c *conn) publish(ctx context.Context, kind hashtree.SignalType, ours pion.SessionDescription) error {
	gathered := pion.GatheringCompletePromise(c.pc)
	if err := c.pc.SetLocalDescription(ours); err != nil {
		return err
	}
	select {
	case <-gathered:
		// Not under ctx: cancelling a write would close the relay for every attempt.
		return c.send(c.t.ctx, kind, c.pc.LocalDescription().SDP)
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (c *conn) setRemote(kind pion.SDPType, sdp string) error {
	return c.pc.SetRemoteDescription(pion.SessionDescription{Type: kind, SDP: keepCandidates(sdp, c.allows)})
}

func (c *conn) allows(candidate string) bool {
	audience := swarm.ScopeOf(c.via.IP())
	if audience == swarm.Machine && c.t.cfg.Farthest != nil {
		audience = c.t.cfg.Farthest()
	}
	return allowsCandidate(c.t.cfg.Network, c.via.IP(), audience, candidate)
}

func (c *conn) accept(ch swarm.Channel) {
	if ch.Protocol() != proofLabel {
		c.channels.Put(ch)
		return
	}
	select {
	case c.proof <- ch:
	default:
		_ = ch.Close()
	}
}

// create makes a data channel, and returns where it will appear when it is open.
func (c *conn) create(label string) (<-chan swarm.Channel, error) {
	ordered := label != hashtree.Protocol // as stock peers have it
	dc, err := c.pc.CreateDataChannel(label, &pion.DataChannelInit{Ordered: &ordered})
	if errors.Is(err, pion.ErrMaxDataChannelID) {
		c.cancel() // ids are never used again, so only a new connection has more
	}
	if err != nil {
		return nil, err
	}
	opened := make(chan swarm.Channel, 1)
	onOpen(dc, func(ch swarm.Channel) { opened <- ch })
	return opened, nil
}

func (c *conn) await(ctx context.Context, opened <-chan swarm.Channel) (swarm.Channel, error) {
	select {
	case ch := <-opened:
		return ch, nil
	case <-c.ctx.Done():
		return nil, swarm.ErrClosed
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (c *conn) Open(ctx context.Context, protocol string) (_ swarm.Channel, err error) {
	var opened <-chan swarm.Channel
	if protocol == hashtree.Protocol {
		c.mu.Lock()
		opened, c.standing = c.standing, nil
		c.mu.Unlock()
	}
	if opened == nil && !c.remote.Native() {
		// A stock peer would take any new channel for the hashtree one.
		return nil, fmt.Errorf("a stock peer has no channel %q", protocol)
	}
	if opened == nil {
		if opened, err = c.create(protocol); err != nil {
			return nil, err
		}
	}
	return c.await(ctx, opened)
}

func (c *conn) Remote() swarm.Remote           { return c.remote }
func (c *conn) Initiator() bool                { return c.offerer }
func (c *conn) Accept() (swarm.Channel, error) { return c.channels.Accept() }

func (c *conn) Close() error {
	c.cancel()
	return nil
}
