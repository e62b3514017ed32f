package repo

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/peer/peer/internal/fault"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/repoconn"
)

const (
	datagramTries    = 3
	datagramPatience = 400 * time.Millisecond
)

// message makes a request of the message flow, which is always anonymous. It reports false if that must go over TCP instead.
func (p *pool) message(ctx context.Context, command Command, data []byte) (_ []byte, done bool, _ error) {
	switch scheme := p.cfg.Via.Scheme; {
	case p.cfg.Connect != nil || scheme == protocol.HTTP && !slices.Contains(protocol.HTTPCommands, command):
		return nil, false, nil
	case scheme == protocol.UDP && (!slices.Contains(protocol.UDPCommands, command) || !p.cfg.Verifier.IsZero()) || !p.cfg.Via.Messages():
		return nil, false, nil
	}
	f, err := p.envelope(protocol.Session{}.Request(command, Role{}), p.nameless, nil, data)
	if err == nil && p.cfg.Via.Scheme == protocol.UDP {
		if f, err = p.datagram(ctx, f.Bytes()); errors.Is(err, protocol.TooLarge) || errors.Is(err, errSilent) {
			return nil, false, nil
		}
		return unsealed(f), true, err
	}
	if err == nil && !p.cfg.Verifier.IsZero() {
		_, err = p.postHello(ctx)
	}
	if err == nil {
		f, err = p.post(ctx, f)
	}
	return unsealed(f), true, err
}

func (p *pool) postHello(ctx context.Context) (Greeting, error) {
	f, err := p.post(ctx, protocol.Frame{Null: protocol.HelloRequest()})
	if err != nil {
		return Greeting{}, err
	}
	return p.greeted(f)
}

// progress tells a pacer of what is read.
type progress struct {
	io.Reader
	pace *repoconn.Pacer
}

func (p progress) Read(b []byte) (int, error) {
	n, err := p.Reader.Read(b)
	p.pace.Moved(n)
	return n, err
}

func (p *pool) post(ctx context.Context, f protocol.Frame) (_ protocol.Frame, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	pace, body := repoconn.NewPacer(0, cancel), f.Bytes()
	pace.Expect(p.cfg.Timeout)
	defer func() {
		if pace.Stop(); pace.Expired() {
			err = fault.NotFound.Errorf("gave up after %s without progress", p.cfg.Timeout)
		}
	}()
	url := "http://" + p.cfg.Via.HostPort() + cmp.Or(p.cfg.Via.Path, protocol.HTTPPath)
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, url, progress{bytes.NewReader(body), pace})
	if err != nil {
		return protocol.Frame{}, err
	}
	request.ContentLength, request.Header = int64(len(body)), http.Header{"Content-Type": {protocol.MediaType}, "Accept": {protocol.MediaType}}
	response, err := p.web().Do(request)
	if err != nil {
		return protocol.Frame{}, unreachable(err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return protocol.Frame{}, fmt.Errorf("the HTTP status is %d; check that the via is that of an HPPR listener", response.StatusCode)
	}
	r := bufio.NewReader(progress{response.Body, pace})
	f, err = protocol.ReadFrame(hppr.LinesOf(r), protocol.MaxData, func(size int) ([]byte, error) { return repoconn.ReadData(r, size, nil) })
	return f, cmp.Or(hppr.Unexpected(err), f.Null.Err())
}

var errSilent = errors.New("no datagram came back")

func (p *pool) datagram(ctx context.Context, request []byte) (protocol.Frame, error) {
	socket, err := p.cfg.Dialer.DialContext(ctx, "udp", p.cfg.Via.HostPort())
	if err != nil {
		return protocol.Frame{}, unreachable(err)
	}
	defer socket.Close() //nolint:errcheck // nothing is buffered
	buffer := make([]byte, 64<<10)
	for try := 0; try < datagramTries && ctx.Err() == nil; try++ {
		_ = socket.SetDeadline(time.Now().Add(datagramPatience)) // a failure shows in the read
		_, _ = socket.Write(request)
		if n, err := socket.Read(buffer); err == nil {
			if f, err := protocol.ParseFrame(buffer[:n]); err == nil {
				return f, f.Null.Err()
			}
		}
	}
	return protocol.Frame{}, errSilent
}
