package equix

// lanes is how many inputs are hashed at once. Their registers fit in the first-level cache.
const lanes = 256

// batch hashes many inputs by applying each instruction to them all, so that it is decoded once.
type batch struct {
	all, looping file
	waiting      [lanes]uint64 // 1 for a lane that has not taken its one branch
}

// file is the registers of many lanes. The last has their latest high products.
type file [9][lanes/8 + 1]group // the spare group keeps registers from sharing sets of the cache

const highProducts = 8

func (f *file) at(register int, lane uint8) *uint64 { return &f[register][lane/8][lane%8] }

// hash gives the first word of the hash of each input from first on.
func (b *batch) hash(f *function, first uint64, out *[lanes]uint64) {
	var r [8]uint64
	for lane := range lanes {
		f.expand(first+uint64(lane), &r)
		for i := range r {
			*b.all.at(i, uint8(lane)) = r[i]
		}
		*b.all.at(highProducts, uint8(lane)), b.waiting[lane] = 0, 1
	}
	target, done := 0, 0
	for i, in := range f.program {
		switch in.op {
		case opTarget:
			target = i
		case opBranch:
			b.all.run(f.program[done:i], lanes/8)
			b.branch(f.program[target+1:i], in.constant)
			done = i
		default:
		}
	}
	b.all.run(f.program[done:], lanes/8)
	for lane := range out {
		for i := range r {
			r[i] = *b.all.at(i, uint8(lane))
		}
		out[lane] = f.digest(&r)[0]
	}
}

// branch runs a loop's body once more, on a copy of the few lanes that jump.
func (b *batch) branch(body []instruction, mask uint64) {
	var jumping [lanes]uint8
	n := uint64(0)
	for lane := range lanes { // without a condition, which the processor could not predict
		jumping[n%lanes] = uint8(lane)
		n += (*b.all.at(highProducts, uint8(lane))&mask - 1) >> 63 & b.waiting[lane]
	}
	for i, lane := range jumping[:n] {
		b.waiting[lane] = 0
		for r := range highProducts { // a lane that has jumped has no use for its high product
			*b.looping.at(r, uint8(i)) = *b.all.at(r, lane)
		}
	}
	b.looping.run(body, int(n+7)/8)
	for i, lane := range jumping[:n] {
		for r := range highProducts {
			*b.all.at(r, lane) = *b.looping.at(r, uint8(i))
		}
	}
}

// run applies instructions to some groups of lanes, and takes no branch.
func (f *file) run(program []instruction, groups int) {
	for _, in := range program {
		d, s := f[in.dst%8][:groups], f[in.src%8][:groups]
		switch in.op {
		case opUmulh:
			umulhLanes(d, s)
			copy(f[highProducts][:], d)
		case opSmulh:
			smulhLanes(d, s)
			copy(f[highProducts][:], d)
		case opMul:
			mulLanes(d, s)
		case opSub:
			subLanes(d, s)
		case opXor:
			xorLanes(d, s)
		case opAddShifted:
			addScaledLanes(d, s, 1<<in.constant)
		case opRotate:
			rotateLanes(d, -int(in.constant))
		case opAddConst:
			addConstLanes(d, in.constant)
		case opXorConst:
			xorConstLanes(d, in.constant)
		case opTarget, opBranch:
		}
	}
}
