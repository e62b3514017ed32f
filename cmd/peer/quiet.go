package main

import (
	"io"
	"log"
	"log/slog"
	"os"

	golog "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/gologshim"
)

// quietLibraries keeps standard error for our own messages, unless libp2p's own variable asks for more. Left alone,
// libraries write there about what is no failure of a command, as often as a peer makes them, and with its text.
// These loggers are the whole process's, so package node leaves them to the program.
func quietLibraries() {
	if os.Getenv("GOLOG_LOG_LEVEL") != "" {
		return
	}
	log.SetOutput(io.Discard)                                               // QUIC, mDNS and UPnP
	gologshim.SetDefaultHandler(slog.DiscardHandler)                        // libp2p
	golog.SetupLogging(golog.Config{Level: golog.LevelFatal, Stderr: true}) // its DHT
}
