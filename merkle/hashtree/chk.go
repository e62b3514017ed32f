package hashtree

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"

	"github.com/peer/peer/internal/fault"
)

// Overhead is the number of bytes that encryption adds to a block.
const Overhead = 16

// The nonce can be fixed because a key belongs to exactly one plaintext.
var zeroNonce [12]byte

func (k Key) aead() cipher.AEAD {
	secret := k.secret()
	return must(cipher.NewGCM(must(aes.NewCipher(secret[:]))))
}

// secret is HKDF-SHA256 for one block of output. Package hkdf allocates so much that it costs more than a small file's encryption.
func (k Key) secret() [sha256.Size]byte {
	extracted := mac([]byte("hashtree-chk"), k[:])
	return mac(extracted[:], []byte("encryption-key\x01"))
}

// mac is HMAC-SHA256 for a key and a message of at most 32 bytes each.
func mac(key, message []byte) [sha256.Size]byte {
	keyed := func(pad byte, message []byte) [sha256.Size]byte {
		var in [sha256.BlockSize + sha256.Size]byte
		copy(in[:], key)
		for i := range sha256.BlockSize {
			in[i] ^= pad
		}
		return sha256.Sum256(append(in[:sha256.BlockSize], message...))
	}
	inner := keyed(0x36, message)
	return keyed(0x5c, inner[:])
}

// must is for constructors that fail only on sizes, which are constants here.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Encrypt appends the stored form of plain to dst, which may be plain[:0].
func Encrypt(dst, plain []byte) ([]byte, CID) {
	key := Key(sha256.Sum256(plain))
	stored := key.Seal(dst, plain)
	return stored, CID{Hash: Sum(stored[len(dst):]), Key: key, Encrypted: true}
}

// Seal is Encrypt for a caller that already knows the key. The result must
// stay private until it has been checked against the block's Hash: other
// plaintext under the same key and nonce would expose both.
func (k Key) Seal(dst, plain []byte) []byte {
	return k.aead().Seal(dst, zeroNonce[:], plain, nil) //nolint:gosec // see zeroNonce
}

// Open returns the plaintext of a block that has been checked against c.Hash:
// stored itself, or its decryption in scratch's storage.
func (c CID) Open(scratch, stored []byte) ([]byte, error) {
	if !c.Encrypted {
		return stored, nil
	}
	plain, err := c.Key.aead().Open(scratch[:0], zeroNonce[:], stored, nil)
	if err != nil {
		return nil, fault.Refused.Errorf("the key does not decrypt block %s; check the link", c.Hash.Short())
	}
	if !c.Matches(plain) {
		return nil, fault.Refused.Errorf("block %s decrypts to bytes that do not match its key", c.Hash.Short())
	}
	return plain, nil
}

// Matches reports whether plain is the plaintext that c stands for.
func (c CID) Matches(plain []byte) bool {
	if c.Encrypted {
		return sha256.Sum256(plain) == c.Key
	}
	return Sum(plain) == c.Hash
}
