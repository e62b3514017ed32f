package control

import (
	"context"
	"net"
	"path/filepath"
	"testing"

	"github.com/peer/peer/internal/testgen"
)

func TestStuckClientsHoldUpNeitherOthersNorTheEnd(t *testing.T) {
	testgen.CapMemory(t, 128)
	path := filepath.Join(t.TempDir(), "s")
	s := testgen.Must(Listen(path, map[string]Handler{"send": Handle(func(_ context.Context, mib int, s Streams[bool]) (sent int, err error) {
		for ; sent < mib && err == nil; sent++ {
			_, err = s.Out.Write(mebibyte)
		}
		return sent, err
	})}))
	for name, begin := range map[string]func(*conn) error{
		"silent":    func(*conn) error { return nil },
		"cut short": func(c *conn) error { return write(c, frame(kindName, 4, []byte("se"))) },
		"promising": func(c *conn) error { return write(c, frame(kindName, maxFrame, nil)) },
		"oversized": func(c *conn) error { return write(c, frame(kindName, maxFrame+1, nil)) },
		"never reading": func(c *conn) error {
			testgen.Check(t, c.send(kindName, []byte("send")))
			return sendValue(c, kindRequest, 1<<20)
		},
	} {
		for range 20 {
			c := testgen.Must(dial(t.Context(), path))
			t.Cleanup(func() { _ = c.Close() })
			testgen.Check(t, begin(c))
		}
		if sent, err := Call[int, int](t.Context(), path, "send", 3, Streams[bool]{}); sent != 3 || err != nil {
			t.Errorf("beside %s clients a call gives %d, %v", name, sent, err)
		}
	}
	testgen.Check(t, s.Close())
}

var mebibyte = make([]byte, 1<<20)

func write(c net.Conn, data []byte) error {
	_, err := c.Write(data)
	return err
}
