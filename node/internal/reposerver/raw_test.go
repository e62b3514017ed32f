package reposerver_test

import (
	"bufio"
	"crypto/rand"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/peer/peer/internal/testgen"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/repoconn"
	"github.com/peer/peer/node/internal/reposerver"
	"github.com/peer/peer/node/internal/repotest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	key     = repotest.Key
	address = repotest.Address
	anyone  = protocol.Role{Name: protocol.Anyone}
)

func newHost(t *testing.T) *repotest.Host { return repotest.New(t, "host", reposerver.Config{}) }

func seal(signer string, at hppr.Coordinate, when time.Time, data []byte, extra ...hppr.Header) *hppr.Packet {
	return testgen.Must(testgen.Must(hppr.NewBlob(data).At(at, hppr.NewTAI(when), extra)).SealWith(key(signer), rand.Reader))
}

func sealNow(signer, at, data string, extra ...hppr.Header) *hppr.Packet {
	return seal(signer, address(at).Coordinate, time.Now(), []byte(data), extra...)
}

func second[T any](_ T, err error) error { return err }

// refused expects a refusal whose text starts so.
func refused(t *testing.T, err error, start string) {
	t.Helper()
	e, ok := errors.AsType[*protocol.Error](err)
	if !ok || !strings.HasPrefix(string(e.Null().Data), start) {
		t.Errorf("got %v; want %s", err, start)
	}
}

// raw is a client that writes what it is told.
type raw struct {
	net.Conn
	in *bufio.Reader
	protocol.Session
}

func dial(t *testing.T, h *repotest.Host) *raw {
	c := testgen.Must(new(net.Dialer).DialContext(t.Context(), "tcp", h.Via(protocol.TCP).HostPort()))
	t.Cleanup(func() { _ = c.Close() })
	testgen.Check(t, c.SetDeadline(time.Now().Add(testgen.Patience)))
	return &raw{Conn: c, in: bufio.NewReader(c)}
}

func greet(t *testing.T, h *repotest.Host) *raw {
	r := dial(t, h)
	g := testgen.Must(protocol.ParseGreeting(testgen.Must(r.send(protocol.HelloRequest().Head())).Null.Headers))
	r.Session = protocol.Session{Repo: g.Repo, ID: g.SessionID}
	return r
}

func (r *raw) send(data []byte) (protocol.Frame, error) {
	if _, err := r.Write(data); err != nil {
		return protocol.Frame{}, err
	}
	f, err := protocol.ReadFrame(hppr.LinesOf(r.in), protocol.MaxData, func(size int) ([]byte, error) { return repoconn.ReadData(r.in, size, nil) })
	if err != nil {
		return f, err
	}
	return f, f.Null.Err()
}

// envelope returns a request of ada's.
func (r *raw) envelope(c protocol.Command, data string) []byte {
	return seal("ada", r.Request(c, repotest.Team), time.Now(), []byte(data)).Bytes()
}

func (r *raw) expectEnd(t *testing.T) {
	t.Helper()
	if rest, err := io.ReadAll(r.in); len(rest) > 0 || err != nil {
		t.Errorf("the connection goes on with %q, %v", rest, err)
	}
}
