package names

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/peer/peer/internal/directory/client"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/wire"
	rpc "github.com/peer/peer/internal/wire/directory"
	"github.com/peer/peer/merkle/directory"
)

// Protocol names the channels on which our nodes speak of a directory.
const Protocol = "directory"

// Topic returns that of the swarm in which a directory's users, mirrors and origin meet.
func Topic(key directory.PublicKey) wire.Topic { return wire.NewTopic(Protocol, key[:]) }

// Known is a directory that a node uses or serves.
type Known struct {
	Key    directory.PublicKey
	Client *client.Client
	Copy   rpc.Service // the node's origin or mirror, or nil
}

func (k Known) greeting() rpc.Greeting {
	return rpc.Greeting{Topic: Topic(k.Key), Serves: k.Copy != nil, Anchors: k.Client.Anchors()}
}

// ServeChannel answers a peer until it hangs up or falls silent. Find returns the directory with a topic, if the node has one.
func ServeChannel(ctx context.Context, conn io.ReadWriteCloser, find func(wire.Topic) (Known, bool)) {
	defer conn.Close()
	silence := time.AfterFunc(callTimeout, func() { _ = conn.Close() })
	defer silence.Stop()
	theirs, err := readGreeting(conn)
	if err != nil {
		return
	}
	k, found := find(theirs.Topic)
	if !found {
		return
	}
	k.Client.Hear(theirs.Anchors)
	service := k.Copy
	if service == nil {
		service = k.Client.Chain()
	}
	for answer := k.greeting().Encode(); writeFrame(conn, answer) == nil; {
		silence.Reset(callTimeout)
		request, err := readFrame(conn, rpc.MaxRequestSize)
		if err != nil {
			return
		}
		silence.Reset(callTimeout)
		answer = rpc.Answer(ctx, service, request).Body
	}
}

// Peer is the directory as another node has it. It is safe for concurrent use.
type Peer struct {
	*rpc.Remote
	// Serves says that it has a copy. If not, it answers only for the anchor and the headers.
	Serves bool

	known Known
	open  func(context.Context) (io.ReadWriteCloser, error)

	mu   sync.Mutex
	conn io.ReadWriteCloser // nil until it is needed again
	used time.Time
}

// Meet opens a channel to a node, and exchanges anchors with it. It fails if that node does not know the directory. The caller must Close the peer.
func Meet(ctx context.Context, k Known, open func(context.Context) (io.ReadWriteCloser, error)) (_ *Peer, err error) {
	p := &Peer{known: k, open: open}
	p.Remote = rpc.NewRemote(p.call)
	if p.Serves, err = p.greet(ctx); err != nil {
		return nil, err
	}
	return p, nil
}

func (p *Peer) greet(ctx context.Context) (serves bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	if p.conn, err = p.open(ctx); err != nil {
		return false, err
	}
	frame, err := p.exchange(ctx, p.known.greeting().Encode(), rpc.MaxGreetingSize)
	if err != nil {
		return false, err
	}
	theirs, err := rpc.ParseGreeting(frame)
	if err != nil {
		p.hangUp()
	}
	p.known.Client.Hear(theirs.Anchors)
	return theirs.Serves, err
}

func (p *Peer) call(ctx context.Context, request []byte) ([]byte, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.conn == nil || time.Since(p.used) > callTimeout/2 { // a proof of work outlasts the other side's patience
		p.hangUp()
		if _, err := p.greet(ctx); err != nil {
			return nil, err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	return p.exchange(ctx, request, rpc.MaxResponseSize)
}

func (p *Peer) exchange(ctx context.Context, request []byte, limit uint32) (answer []byte, err error) {
	conn := p.conn
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if err = writeFrame(conn, request); err == nil {
		answer, err = readFrame(conn, limit)
	}
	if p.used = time.Now(); err != nil {
		p.hangUp()
		return nil, fault.NotFound.Errorf("a peer did not answer for the directory: %w; try again", err)
	}
	return answer, nil
}

func (p *Peer) hangUp() {
	if p.conn != nil {
		_ = p.conn.Close() // nothing is under way
		p.conn = nil
	}
}

// Close ends the channel.
func (p *Peer) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.hangUp()
}

// A frame is a length of four bytes, big-endian, and that many bytes.
func writeFrame(w io.Writer, body []byte) error {
	_, err := w.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(body))), body...))
	return err
}

func readFrame(r io.Reader, limit uint32) ([]byte, error) {
	var size uint32
	if err := binary.Read(r, binary.BigEndian, &size); err != nil {
		return nil, err
	} else if size > limit {
		return nil, errors.New("its message is over the limit")
	}
	body, err := io.ReadAll(io.LimitReader(r, int64(size))) // memory follows what arrives, not what is claimed
	if err == nil && len(body) < int(size) {
		err = io.ErrUnexpectedEOF
	}
	return body, err
}

func readGreeting(r io.Reader) (rpc.Greeting, error) {
	frame, err := readFrame(r, rpc.MaxGreetingSize)
	if err != nil {
		return rpc.Greeting{}, err
	}
	return rpc.ParseGreeting(frame)
}
