package control

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"testing"

	"github.com/peer/peer/internal/testgen"
)

func reading(stream []byte) *conn { return &conn{r: bufio.NewReader(bytes.NewReader(stream))} }

func frame(k kind, size int, body []byte) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{byte(k)}, uint32(size)), body...)
}

func TestALongFrameArrivesWhole(t *testing.T) {
	long := testgen.Bytes("long", 3*trustedFrame)
	if _, body, err := reading(frame(kindResult, len(long), long)).receive(); err != nil || !bytes.Equal(body.B, long) {
		t.Errorf("it differs: %v", err)
	}
}

func TestALengthAloneTakesLittleMemory(t *testing.T) {
	for _, size := range []int{maxFrame, maxFrame + 1} {
		_, body, err := reading(frame(kindRequest, size, []byte("short"))).receive()
		if err == nil || body != nil && cap(body.B) > trustedFrame {
			t.Errorf("a frame that claims %d bytes was taken, or given room: %v", size, err)
		}
	}
}

func FuzzFrames(f *testing.F) {
	f.Add(append(frame(kindName, 3, []byte("get")), frame(kindData, 0, nil)...))
	f.Add(frame(kindRequest, maxFrame, nil))
	f.Fuzz(func(t *testing.T, stream []byte) {
		c := reading(stream)
		var again []byte
		for k, body, err := c.receive(); err == nil; k, body, err = c.receive() {
			again = append(again, frame(k, len(body.B), body.B)...)
		}
		if !bytes.HasPrefix(stream, again) {
			t.Errorf("it is written back as %q", again)
		}
	})
}
