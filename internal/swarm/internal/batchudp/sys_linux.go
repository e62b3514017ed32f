package batchudp

import (
	"encoding/binary"
	"errors"
	"net"
	"unsafe"

	"golang.org/x/sys/unix"
)

func setOption(conn *net.UDPConn, option, value int) (ok bool) {
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { ok = unix.SetsockoptInt(int(fd), unix.IPPROTO_UDP, option, value) == nil })
	}
	return ok
}

// canSegment must be asked: a kernel before 4.18 would ignore segmentOption and send one huge packet.
func canSegment(conn *net.UDPConn) bool { return setOption(conn, unix.UDP_SEGMENT, 0) }

func joinSegments(conn *net.UDPConn) { setOption(conn, unix.UDP_GRO, 1) }

// refusesSegments reports an interface without checksum offload, or with a smaller MTU than a packet.
func refusesSegments(err error) bool {
	return errors.Is(err, unix.EIO) || errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EMSGSIZE)
}

func segmentOption(size int) []byte {
	oob := make([]byte, unix.CmsgSpace(2))
	header := (*unix.Cmsghdr)(unsafe.Pointer(&oob[0])) //nolint:gosec // x/sys has no other way to build one
	header.Level, header.Type = unix.IPPROTO_UDP, unix.UDP_SEGMENT
	header.SetLen(unix.CmsgLen(2))
	binary.NativeEndian.PutUint16(oob[unix.CmsgLen(0):], uint16(size))
	return oob
}

// segmentSize returns the size of the packets that a read has joined, or 0.
func segmentSize(oob []byte) int {
	for len(oob) >= unix.CmsgLen(0) {
		header, data, rest, err := unix.ParseOneSocketControlMessage(oob)
		if err != nil {
			break
		}
		if header.Level == unix.IPPROTO_UDP && header.Type == unix.UDP_GRO && len(data) >= 4 {
			return int(binary.NativeEndian.Uint32(data))
		}
		oob = rest
	}
	return 0
}
