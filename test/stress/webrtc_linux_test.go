//go:build netns

package stress

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"io"
	"log/slog"
	"slices"
	"time"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/webrtc"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/internal/wire/nostr"
)

// messages makes a stream of a channel. A write that is whole requests goes as a message for each.
type messages struct {
	swarm.Channel
	transport   io.Closer
	requestSize int
}

func (m messages) Close() error { return m.transport.Close() }

func (m messages) Read(p []byte) (int, error) {
	msg, err := m.Receive()
	if err != nil {
		return 0, err
	}
	defer msg.Release()
	return copy(p, msg.B), nil
}

func (m messages) Write(p []byte) (int, error) {
	size := m.requestSize
	if len(p)%size != 0 {
		size = len(p)
	}
	var batch []wire.Message
	for part := range slices.Chunk(p, size) {
		batch = append(batch, wire.Message{Body: part})
	}
	return len(p), m.Send(batch)
}

// dataChannel connects over WebRTC under a new id each time, and returns its channel for hashtree.
func dataChannel(ticket string, requestSize int) dialer {
	return func(ctx context.Context) (io.ReadWriteCloser, error) {
		_, key, _ := ed25519.GenerateKey(nil)
		transport := webrtc.New(webrtc.Config{Key: key, NostrKey: testgen.Must(nostr.NewSecretKey(rand.Reader)), Network: swarm.LAN, Log: slog.New(slog.DiscardHandler)})
		ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
		defer cancel()
		defer context.AfterFunc(ctx, func() { _ = transport.Close() })()
		var (
			conn swarm.Conn
			ch   swarm.Channel
		)
		err := transport.Dial(ctx, testgen.Must(link.Parse(ticket)).Contact)
		if err == nil {
			conn, err = transport.Accept()
		}
		if err == nil && conn.Initiator() {
			ch, err = conn.Open(ctx, "hashtree")
		}
		for err == nil && (ch == nil || ch.Protocol() != "hashtree") {
			ch, err = conn.Accept()
		}
		if err != nil {
			_ = transport.Close()
			return nil, err
		}
		return messages{ch, transport, requestSize}, nil
	}
}
