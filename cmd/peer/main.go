// Command peer moves verified data between machines, with no server in charge.
//
// It is a thin client of package node: flags in, text or JSON out. Data goes
// to standard output and everything else to standard error. See docs/commands.md.
package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/peer/peer/internal/fault"
)

// stopPatience is how long a command may take to stop once it is told to. Only
// a write to a pipe that nobody reads takes longer, and all on disk survives an exit.
const stopPatience = 10 * time.Second

var errInterrupted = errors.New("interrupted")

func main() {
	quietLibraries()
	ctx, interrupt := context.WithCancelCause(context.Background())
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		<-signals
		interrupt(errInterrupted)
		select {
		case <-signals:
		case <-time.After(stopPatience):
		}
		os.Exit(int(fault.Failed))
	}()
	os.Exit(newApp().execute(ctx, commandLine(ctx, os.Args)))
}
