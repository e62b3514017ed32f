package testgen

import (
	"fmt"
	"net"
	"testing"
)

// SteadyPorts has a home remember ports that stay free while its node is down, and returns the home. Those that a
// system picks, from 32768 up, it may give to another test at any moment. The first of a block is held as a claim to the rest.
func SteadyPorts(t testing.TB, home string) string {
	t.Helper()
	for first := 21000; first < 30000; first += 8 {
		claim, err := new(net.ListenConfig).Listen(t.Context(), "tcp", fmt.Sprint("127.0.0.1:", first))
		if err != nil {
			continue
		}
		t.Cleanup(func() { Check(t, claim.Close()) })
		ports := fmt.Sprintf(`{"tcp":%d,"quic":%d,"relay":%d,"http":%d,"directory":%d}`, first+1, first+2, first+3, first+4, first+5)
		return Files{"ports.json": ports}.Write(t, home)
	}
	t.Fatal("no block of ports is free")
	return ""
}
