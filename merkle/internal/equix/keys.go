package equix

import (
	"encoding/binary"
	"math/bits"
)

// deriveKeys is BLAKE2b-512 (RFC 7693) with HashX's salt, for which x/crypto has no option.
func deriveKeys(seed []byte) [8]uint64 {
	const blockSize, parameters, salt = 128, 0x01010040, "HashX v1"
	h := blakeIV
	h[0] ^= parameters
	h[4] ^= binary.LittleEndian.Uint64([]byte(salt))
	for done, last := 0, false; !last; {
		var block [blockSize]byte
		done += copy(block[:], seed[done:])
		last = done == len(seed)
		blakeCompress(&h, &block, uint64(done), last)
	}
	return h
}

var blakeIV = [8]uint64{
	0x6a09e667f3bcc908, 0xbb67ae8584caa73b, 0x3c6ef372fe94f82b, 0xa54ff53a5f1d36f1,
	0x510e527fade682d1, 0x9b05688c2b3e6c1f, 0x1f83d9abfb41bd6b, 0x5be0cd19137e2179,
}

// blakeSchedule has a hexadecimal digit for each message word that a round takes, the first on the left.
var blakeSchedule = [10]uint64{
	0x0123456789abcdef, 0xea489fd61c02b753, 0xb8c052fdae367194, 0x7931dcbe265a40f8, 0x905724afe1bc683d,
	0x2c6a0b834d75fe19, 0xc51fed4a0763928b, 0xdb7ec13950f4862a, 0x6fe9b308c2d714a5, 0xa2847615fb9e3cd0,
}

func blakeCompress(h *[8]uint64, block *[128]byte, length uint64, last bool) {
	var v [16]uint64
	copy(v[:], h[:])
	copy(v[8:], blakeIV[:])
	if v[12] ^= length; last {
		v[14] = ^v[14]
	}
	for round := range 12 {
		order := blakeSchedule[round%10]
		for i := range 8 {
			slant := i / 4 // four columns, then four diagonals
			a, b, c, d := &v[i%4], &v[4+(i+slant)%4], &v[8+(i+2*slant)%4], &v[12+(i+3*slant)%4]
			for _, turn := range [2][2]int{{32, 24}, {16, 63}} {
				*a += *b + binary.LittleEndian.Uint64(block[order>>60*8:])
				*d = bits.RotateLeft64(*d^*a, -turn[0])
				*c += *d
				*b = bits.RotateLeft64(*b^*c, -turn[1])
				order <<= 4
			}
		}
	}
	for i := range h {
		h[i] ^= v[i] ^ v[i+8]
	}
}

func sipRound(a, b, c, d uint64) (_, _, _, _ uint64) {
	a += b
	c += d
	b = bits.RotateLeft64(b, 13) ^ a
	d = bits.RotateLeft64(d, 16) ^ c
	a = bits.RotateLeft64(a, 32) + d
	c += b
	return a, bits.RotateLeft64(b, 17) ^ c, bits.RotateLeft64(c, 32), bits.RotateLeft64(d, 21) ^ a
}

// stream is the randomness from which a program is generated. Bytes and 32-bit numbers are cut from separate words.
type stream struct {
	key           [4]uint64
	counter       uint64
	bytes, halves reserve
}

// reserve is what is left of a word, in its high bits.
type reserve struct {
	word uint64
	bits uint
}

func (s *stream) word() uint64 {
	a, b, c, d := sipRound(s.key[0], s.key[1], s.key[2], s.key[3]^s.counter)
	a, b, c, d = sipRound(sipRound(sipRound(a^s.counter, b, c^0xff, d)))
	s.counter++
	return a ^ b ^ c ^ d
}

func (s *stream) take(r *reserve, n uint) uint32 {
	if r.bits == 0 {
		*r = reserve{s.word(), 64}
	}
	v := r.word >> (64 - n)
	*r = reserve{r.word << n, r.bits - n}
	return uint32(v)
}

func (s *stream) u8() uint32  { return s.take(&s.bytes, 8) }
func (s *stream) u32() uint32 { return s.take(&s.halves, 32) }
