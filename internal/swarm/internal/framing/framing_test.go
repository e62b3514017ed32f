package framing

import (
	"bytes"
	"encoding/binary"
	"strings"
	"testing"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wire"
)

func TestALongMessageIsRefusedByItsLength(t *testing.T) {
	if _, err := New("p", bytes.NewBuffer(binary.AppendUvarint(nil, swarm.MaxMessageSize+1)), nil).Receive(); err == nil || !strings.Contains(err.Error(), "limit") {
		t.Errorf("got %v", err)
	}
}

func FuzzReceive(f *testing.F) {
	f.Add([]byte("\x03one\x00\x80\x00\x05cut"))
	f.Add([]byte("\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01"))
	f.Fuzz(func(t *testing.T, stream []byte) {
		in, echo := New("p", bytes.NewBuffer(stream), nil), New("p", &bytes.Buffer{}, nil)
		for msg, err := in.Receive(); err == nil; msg, err = in.Receive() {
			if err := echo.Send([]wire.Message{{Body: msg.B}}); err != nil {
				t.Fatal(err)
			}
			if back, err := echo.Receive(); err != nil || !bytes.Equal(back.B, msg.B) || !bytes.Contains(stream, msg.B) {
				t.Fatalf("%q does not come back: %v", msg.B, err)
			}
		}
	})
}
