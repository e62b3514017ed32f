package equix

import "math/bits"

// group is eight lanes of one register. The loops over it are written out, since the compiler unrolls none,
// and they are not inlined, so that each has the processor's registers to itself.
type group [8]uint64

//go:noinline
func umulhLanes(dst, src []group) {
	src = src[:len(dst)]
	for i := range dst {
		d, s := &dst[i], &src[i]
		d[0] = umulh(d[0], s[0])
		d[1] = umulh(d[1], s[1])
		d[2] = umulh(d[2], s[2])
		d[3] = umulh(d[3], s[3])
		d[4] = umulh(d[4], s[4])
		d[5] = umulh(d[5], s[5])
		d[6] = umulh(d[6], s[6])
		d[7] = umulh(d[7], s[7])
	}
}

//go:noinline
func smulhLanes(dst, src []group) {
	src = src[:len(dst)]
	for i := range dst {
		d, s := &dst[i], &src[i]
		d[0] = smulh(d[0], s[0])
		d[1] = smulh(d[1], s[1])
		d[2] = smulh(d[2], s[2])
		d[3] = smulh(d[3], s[3])
		d[4] = smulh(d[4], s[4])
		d[5] = smulh(d[5], s[5])
		d[6] = smulh(d[6], s[6])
		d[7] = smulh(d[7], s[7])
	}
}

//go:noinline
func mulLanes(dst, src []group) {
	src = src[:len(dst)]
	for i := range dst {
		d, s := &dst[i], &src[i]
		d[0] *= s[0]
		d[1] *= s[1]
		d[2] *= s[2]
		d[3] *= s[3]
		d[4] *= s[4]
		d[5] *= s[5]
		d[6] *= s[6]
		d[7] *= s[7]
	}
}

//go:noinline
func subLanes(dst, src []group) {
	src = src[:len(dst)]
	for i := range dst {
		d, s := &dst[i], &src[i]
		d[0] -= s[0]
		d[1] -= s[1]
		d[2] -= s[2]
		d[3] -= s[3]
		d[4] -= s[4]
		d[5] -= s[5]
		d[6] -= s[6]
		d[7] -= s[7]
	}
}

//go:noinline
func xorLanes(dst, src []group) {
	src = src[:len(dst)]
	for i := range dst {
		d, s := &dst[i], &src[i]
		d[0] ^= s[0]
		d[1] ^= s[1]
		d[2] ^= s[2]
		d[3] ^= s[3]
		d[4] ^= s[4]
		d[5] ^= s[5]
		d[6] ^= s[6]
		d[7] ^= s[7]
	}
}

//go:noinline
func addScaledLanes(dst, src []group, k uint64) {
	src = src[:len(dst)]
	for i := range dst {
		d, s := &dst[i], &src[i]
		d[0] += s[0] * k
		d[1] += s[1] * k
		d[2] += s[2] * k
		d[3] += s[3] * k
		d[4] += s[4] * k
		d[5] += s[5] * k
		d[6] += s[6] * k
		d[7] += s[7] * k
	}
}

//go:noinline
func rotateLanes(dst []group, k int) {
	for i := range dst {
		d := &dst[i]
		d[0] = bits.RotateLeft64(d[0], k)
		d[1] = bits.RotateLeft64(d[1], k)
		d[2] = bits.RotateLeft64(d[2], k)
		d[3] = bits.RotateLeft64(d[3], k)
		d[4] = bits.RotateLeft64(d[4], k)
		d[5] = bits.RotateLeft64(d[5], k)
		d[6] = bits.RotateLeft64(d[6], k)
		d[7] = bits.RotateLeft64(d[7], k)
	}
}

//go:noinline
func addConstLanes(dst []group, k uint64) {
	for i := range dst {
		d := &dst[i]
		d[0] += k
		d[1] += k
		d[2] += k
		d[3] += k
		d[4] += k
		d[5] += k
		d[6] += k
		d[7] += k
	}
}

//go:noinline
func xorConstLanes(dst []group, k uint64) {
	for i := range dst {
		d := &dst[i]
		d[0] ^= k
		d[1] ^= k
		d[2] ^= k
		d[3] ^= k
		d[4] ^= k
		d[5] ^= k
		d[6] ^= k
		d[7] ^= k
	}
}
