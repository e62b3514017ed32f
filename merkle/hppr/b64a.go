package hppr

import (
	"encoding/base64"
	"errors"
	"strings"
)

// b64a is Base64 with an alphabet in ASCII order, so that texts of one length sort as their bytes do.
var b64a = base64.NewEncoding("0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ_abcdefghijklmnopqrstuvwxyz~").WithPadding(base64.NoPadding).Strict()

var errB64A = errors.New("it is not B64A of the right length")

// decodeB64A fills into, or fails.
func decodeB64A(into []byte, text string) error {
	if len(text) != b64a.EncodedLen(len(into)) {
		return errB64A
	}
	if n, err := b64a.Decode(into, []byte(text)); err != nil || n != len(into) { // Go skips line breaks, which leaves it short
		return errB64A
	}
	return nil
}

// A token is a letter, a dot, 32 bytes in B64A and the format's suffix. Hashes and keys are written so.
const (
	tokenSuffix = ".H3"
	tokenSize   = 2 + 43 + len(tokenSuffix)
)

func appendToken(dst []byte, letter byte, value *[32]byte) []byte {
	return append(b64a.AppendEncode(append(dst, letter, '.'), value[:]), tokenSuffix...)
}

func tokenText(letter byte, value [32]byte) string {
	return string(appendToken(make([]byte, 0, tokenSize), letter, &value))
}

// parseToken reads one that starts with any of the letters.
func parseToken(text, letters string) (value [32]byte, ok bool) {
	if len(text) != tokenSize || strings.IndexByte(letters, text[0]) < 0 || text[1] != '.' || !strings.HasSuffix(text, tokenSuffix) {
		return value, false
	}
	ok = decodeB64A(value[:], text[2:tokenSize-len(tokenSuffix)]) == nil
	return value, ok
}
