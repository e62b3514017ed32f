// Package console writes messages and progress for a person to read. Whatever
// a message quotes, it comes out as one line of plain text.
package console

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"golang.org/x/term"

	"github.com/peer/peer/internal/plaintext"
)

// Console is safe for concurrent use.
type Console struct {
	out   io.Writer
	width func() int // of the terminal, or 0 if out is none

	mu      sync.Mutex
	drawn   int       // length of the progress line that is showing
	last    string    // that line
	quiet   bool      // data is going to the same terminal
	logged  time.Time // of the last progress that went to a file or pipe
	waiting string    // the last reason that was given
}

// New returns a console that writes to f.
func New(f *os.File) *Console {
	return &Console{out: f, logged: time.Now(), width: func() int {
		width, _, _ := term.GetSize(int(f.Fd()))
		return width
	}}
}

// Printf writes one message.
func (c *Console) Printf(format string, args ...any) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.print(fmt.Sprintf(format, args...))
}

func (c *Console) print(message string) {
	c.draw("")
	_, _ = fmt.Fprintln(c.out, plaintext.Line(message)) // there is nowhere else to say it
}

// Clear removes the progress line.
func (c *Console) Clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.draw("")
}

// draw replaces the progress line. It uses no escape sequence, so any terminal will do.
func (c *Console) draw(line string) {
	if line != "" || c.drawn > 0 {
		_, _ = fmt.Fprintf(c.out, "\r%-*s\r", c.drawn, line)
	}
	c.drawn = len(line)
}

// Beside returns a writer for data that goes to f. If that is a terminal too, progress ends where data starts.
func (c *Console) Beside(f *os.File) io.Writer {
	if !term.IsTerminal(int(f.Fd())) {
		return f
	}
	return beside{c, f}
}

type beside struct {
	console *Console
	data    io.Writer
}

func (b beside) Write(p []byte) (int, error) {
	b.console.mu.Lock()
	b.console.draw("")
	b.console.quiet = true
	b.console.mu.Unlock()
	return b.data.Write(p)
}
