package nostr

import (
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"math/bits"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/btcec/v2/schnorr"
	"golang.org/x/crypto/chacha20"
)

// A NIP-44 payload is the base64 of: version, nonce, ciphertext, MAC. The
// ciphertext covers a two-byte length, the message, and zeros for padding.
const (
	nip44Version = 2
	nonceSize    = 32
	minPayload   = 1 + nonceSize + 2 + 32 + sha256.Size
)

// Encrypt returns a NIP-44 version 2 payload that k and to can read.
func (k SecretKey) Encrypt(to PublicKey, plain []byte, random io.Reader) (string, error) {
	if len(plain) == 0 || len(plain) > math.MaxUint16 {
		return "", fmt.Errorf("cannot encrypt %d bytes: NIP-44 takes 1 to %d", len(plain), math.MaxUint16)
	}
	payload := make([]byte, 1+nonceSize+2+padded(len(plain)))
	payload[0] = nip44Version
	nonce, body := payload[1:1+nonceSize], payload[1+nonceSize:]
	if _, err := io.ReadFull(random, nonce); err != nil {
		return "", err
	}
	stream, macKey, err := k.messageKeys(to, nonce)
	if err != nil {
		return "", err
	}
	binary.BigEndian.PutUint16(body, uint16(len(plain)))
	copy(body[2:], plain)
	stream.XORKeyStream(body, body)
	return base64.StdEncoding.EncodeToString(append(payload, mac(macKey, payload[1:])...)), nil
}

// Decrypt opens a payload that from encrypted to k.
func (k SecretKey) Decrypt(from PublicKey, text string) ([]byte, error) {
	payload, err := base64.StdEncoding.DecodeString(text)
	if err != nil || len(payload) < minPayload || payload[0] != nip44Version {
		return nil, errors.New("not a NIP-44 version 2 payload")
	}
	signed, tag := payload[1:len(payload)-sha256.Size], payload[len(payload)-sha256.Size:]
	stream, macKey, err := k.messageKeys(from, signed[:nonceSize])
	if err != nil {
		return nil, err
	}
	if !hmac.Equal(tag, mac(macKey, signed)) {
		return nil, errors.New("the payload is damaged or is for another key")
	}
	body := signed[nonceSize:]
	stream.XORKeyStream(body, body)
	size := int(binary.BigEndian.Uint16(body))
	if size == 0 || len(body) != 2+padded(size) {
		return nil, errors.New("the payload's padding is wrong")
	}
	return body[2 : 2+size], nil
}

func (k SecretKey) messageKeys(other PublicKey, nonce []byte) (*chacha20.Cipher, []byte, error) {
	point, err := schnorr.ParsePubKey(other[:])
	if err != nil {
		return nil, nil, errors.New("the other side's key is not on the curve")
	}
	keys, err := hkdf.Key(sha256.New, btcec.GenerateSharedSecret(k.private, point), []byte("nip44-v2"), string(nonce), 76)
	if err != nil {
		return nil, nil, err
	}
	stream, err := chacha20.NewUnauthenticatedCipher(keys[:32], keys[32:44])
	return stream, keys[44:], err
}

func mac(key, data []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(data)
	return h.Sum(nil)
}

// padded rounds n up to a multiple of 32, or of an eighth of the next power of two if that is more.
func padded(n int) int {
	step := max(32, 1<<bits.Len(uint(n-1))/8)
	return (n + step - 1) / step * step
}
