package httpd

import (
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/peer/peer/internal/testgen"
)

// pipes is a listener with no socket, so that the clock can be virtual.
type pipes chan net.Conn

func (p pipes) Addr() net.Addr { return new(net.TCPAddr) }
func (p pipes) Close() error   { close(p); return nil }

func (p pipes) Accept() (net.Conn, error) {
	if c, open := <-p; open {
		return c, nil
	}
	return nil, net.ErrClosed
}

func TestClientsThatStallOrSayTooMuchAreDropped(t *testing.T) {
	testgen.CapMemory(t, 16)
	const head = "POST / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n"
	padded := func(n int) string { return head + "X: " + strings.Repeat("x", n) + "\r\n\r\n" }
	for _, c := range []struct {
		says, hears string
		after       time.Duration
	}{
		{"", "", stallTimeout}, {head, "", stallTimeout}, {head + "Content-Length: 9\r\n\r\nhalf", " 408 ", stallTimeout},
		{padded(maxHeaderBytes - 100), " 200 ", 0}, {padded(2 * maxHeaderBytes), " 431 ", 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			door := make(pipes)
			s := &Server{listener: patientListener{door}}
			s.Serve(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if _, err := io.Copy(io.Discard, r.Body); err != nil {
					w.WriteHeader(http.StatusRequestTimeout)
				}
			}))
			defer s.Close()
			near, far := net.Pipe()
			door <- far
			go io.WriteString(near, c.says) //nolint:errcheck // the server may not read it all
			began := time.Now()
			if heard, _ := io.ReadAll(near); !strings.Contains(string(heard), c.hears) || time.Since(began).Truncate(time.Second) != c.after {
				t.Errorf("%.60q gets %.30q after %v", c.says, heard, time.Since(began))
			}
		})
	}
}
