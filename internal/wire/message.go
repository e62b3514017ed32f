package wire

// Message is one message on its way out: Head, Body and Tail, joined. The
// three parts let a codec frame a payload without copying it.
type Message struct {
	Head, Body, Tail []byte

	// Owner is a reference to the memory of Body, or nil. Whoever finally
	// sends or discards the message releases it.
	Owner *Buffer
}

// Len returns the number of bytes in the message.
func (m Message) Len() int { return len(m.Head) + len(m.Body) + len(m.Tail) }

// AppendTo appends the message's bytes to dst.
func (m Message) AppendTo(dst []byte) []byte {
	return append(append(append(dst, m.Head...), m.Body...), m.Tail...)
}
