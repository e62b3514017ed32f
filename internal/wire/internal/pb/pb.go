// Package pb is the protobuf schema of Hypercore, Hyperdrive and peer exchange, and the code generated from it.
package pb

//go:generate go -C ../../../../.ci/tools run ./protogen ../../internal/wire/internal/pb

import (
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

// MaxFields bounds the fields of one message. A field of two bytes can take a hundred in memory.
const MaxFields = 256

// Unmarshal decodes a message from a peer.
func Unmarshal(body []byte, m proto.Message) error {
	for rest, fields := body, 0; len(rest) > 0; fields++ {
		_, _, n := protowire.ConsumeField(rest)
		if n < 0 {
			return protowire.ParseError(n)
		}
		if rest = rest[n:]; fields == MaxFields {
			return fmt.Errorf("it has over %d fields", MaxFields)
		}
	}
	return proto.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(body, m)
}

// Append encodes m. It does not check required fields, so that a message can be written in parts.
func Append(dst []byte, m proto.Message) []byte {
	dst, _ = proto.MarshalOptions{AllowPartial: true}.MarshalAppend(dst, m) // nothing else fails in proto2
	return dst
}

// Optional returns a field that is left out when it is zero.
func Optional[T comparable](value T) *T {
	var zero T
	if value == zero {
		return nil
	}
	return &value
}
