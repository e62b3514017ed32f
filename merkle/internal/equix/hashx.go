package equix

import "math/bits"

type opcode uint8

const (
	opUmulh opcode = iota + 1
	opSmulh
	opMul
	opSub
	opXor
	opAddShifted
	opRotate
	opAddConst
	opXorConst
	opTarget
	opBranch
)

type instruction struct {
	op       opcode
	dst, src uint8
	constant uint64
}

// function is one HashX function: a program over eight registers, and the key that fills and mixes them.
type function struct {
	key     [4]uint64
	program []instruction
}

// newFunction returns the function of a seed. About one seed in 20,000 has none.
func newFunction(seed []byte) (*function, bool) {
	keys := deriveKeys(seed)
	program, ok := generate([4]uint64(keys[:4]))
	return &function{[4]uint64(keys[4:]), program}, ok
}

func (f *function) hash(input uint64) [4]uint64 {
	var r [8]uint64
	f.expand(input, &r)
	f.run(&r)
	return f.digest(&r)
}

func (f *function) expand(input uint64, r *[8]uint64) {
	a, b, c, d := sipRound(sipRound(f.key[0], f.key[1]^0xee, f.key[2], f.key[3]^input))
	a, b, c, d = sipRound(sipRound(sipRound(sipRound(a^input, b, c^0xee, d))))
	r[0], r[1], r[2], r[3] = a, b, c, d
	r[4], r[5], r[6], r[7] = sipRound(sipRound(sipRound(sipRound(a, b^0xdd, c, d))))
}

func (f *function) digest(r *[8]uint64) [4]uint64 {
	a, b, c, d := sipRound(r[0]+f.key[0], r[1]+f.key[1], r[2], r[3])
	w, x, y, z := sipRound(r[4], r[5], r[6]+f.key[2], r[7]+f.key[3])
	return [4]uint64{a ^ w, b ^ x, c ^ y, d ^ z}
}

func (f *function) run(r *[8]uint64) {
	var high uint64 // the latest high product, which decides a branch
	target, jumped := 0, false
	for i := 0; i < len(f.program); i++ {
		in := &f.program[i]
		d, s := &r[in.dst%8], r[in.src%8]
		switch in.op {
		case opUmulh:
			high = umulh(*d, s)
			*d = high
		case opSmulh:
			high = smulh(*d, s)
			*d = high
		case opMul:
			*d *= s
		case opSub:
			*d -= s
		case opXor:
			*d ^= s
		case opAddShifted:
			*d += s << (in.constant % 4)
		case opRotate:
			*d = bits.RotateLeft64(*d, -int(in.constant))
		case opAddConst:
			*d += in.constant
		case opXorConst:
			*d ^= in.constant
		case opTarget:
			target = i
		case opBranch:
			if !jumped && high&in.constant == 0 {
				i, jumped = target, true
			}
		}
	}
}

func umulh(a, b uint64) uint64 {
	high, _ := bits.Mul64(a, b)
	return high
}

func smulh(a, b uint64) uint64 {
	high, _ := bits.Mul64(a, b)
	return high - uint64(int64(a)>>63)&b - uint64(int64(b)>>63)&a
}
