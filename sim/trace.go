package sim

import (
	"bufio"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"hash"
	"io"
	"time"
)

// trace hashes every event, and writes it out if asked to.
type trace struct {
	sum     hash.Hash
	pending []byte
	out     *bufio.Writer
}

func (t *trace) start(out io.Writer) {
	if t.sum = sha256.New(); out != nil {
		t.out = bufio.NewWriter(out)
	}
}

func (t *trace) add(at time.Duration, kind string, from, to, detail int, block []byte) {
	block = block[:min(len(block), 6)]
	t.pending = append(binary.LittleEndian.AppendUint64(t.pending, uint64(at)), kind...)
	for _, n := range [...]int{from, to, detail} {
		t.pending = binary.LittleEndian.AppendUint32(t.pending, uint32(n))
	}
	if t.pending = append(t.pending, block...); len(t.pending) >= 8<<10 {
		t.sum.Write(t.pending)
		t.pending = t.pending[:0]
	}
	if t.out != nil { // an error stays in the writer, for Flush
		_, _ = fmt.Fprintf(t.out, `{"us":%d,"event":%q,"from":%d,"to":%d,"detail":%d,"block":"%s"}`+"\n", at.Microseconds(), kind, from, to, detail, hex.EncodeToString(block))
	}
}

// TraceHash returns a hash of everything that has happened. It also flushes Config.Trace, whose error it returns.
func (w *World) TraceHash() (string, error) {
	t := &w.trace
	t.sum.Write(t.pending)
	t.pending = t.pending[:0]
	var err error
	if t.out != nil {
		err = t.out.Flush()
	}
	return hex.EncodeToString(t.sum.Sum(nil)), err
}
