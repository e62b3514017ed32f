//go:build !linux

package batchudp

import "net"

func canSegment(*net.UDPConn) bool { return false }
func joinSegments(*net.UDPConn)    {}
func refusesSegments(error) bool   { return true }
func segmentOption(int) []byte     { return nil }
func segmentSize([]byte) int       { return 0 }
