package main

import (
	"errors"
	"log"
	"os"
	"os/exec"
	"strings"
	"testing"

	golog "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/gologshim"

	"github.com/peer/peer/internal/fault"
)

// noisy is peer with libraries that have something to say.
func noisy() {
	quietLibraries()
	log.Print("from QUIC")
	gologshim.Logger("swarm2").Error("from libp2p")
	golog.Logger("dht").Error("from the DHT")
	main()
}

func TestLibrariesSpeakOnlyWhenAsked(t *testing.T) {
	for level, want := range map[string]int{"": 0, "error": 3} {
		cmd := exec.CommandContext(t.Context(), "noisy", "version")
		var said strings.Builder
		cmd.Env, cmd.Stderr = append(os.Environ(), "GOLOG_LOG_LEVEL="+level), &said
		if err := cmd.Run(); err != nil || strings.Count(said.String(), "\n") != want {
			t.Errorf("at level %q: got %q, %v; want %d lines", level, &said, err, want)
		}
	}
}

func TestStartEndsAsItsNodeDid(t *testing.T) {
	for _, level := range []string{"", "error"} {
		child := exec.CommandContext(t.Context(), "noisy", "run", "--detached", "--home", t.TempDir(), "--network", "loopback", "--http", ":0")
		child.Env = append(os.Environ(), "GOLOG_LOG_LEVEL="+level)
		if _, err := awaitReady(t.Context(), child); !errors.Is(err, fault.Refused) || !strings.HasPrefix(err.Error(), "--network loopback") || strings.Contains(err.Error(), "\n") {
			t.Errorf("at level %q: got %v", level, err)
		}
	}
}
