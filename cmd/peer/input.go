package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
)

// maxLinkFile is more than the longest link takes in UTF-16.
const maxLinkFile = 64 << 10

// secretArg returns an argument or, for -, what is on standard input, where other users cannot see it.
func secretArg(arg, what string) (string, error) {
	if arg != "-" {
		return arg, nil
	}
	data, err := io.ReadAll(io.LimitReader(os.Stdin, maxLinkFile))
	if err != nil {
		return "", fmt.Errorf("read the %s: %w", what, err)
	}
	return plaintext.Decode(data), nil
}

// openInput opens a file, or for - standard input.
func openInput(path string) (*os.File, error) {
	if path == "-" {
		return os.Stdin, nil
	}
	switch info, err := os.Stat(path); {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fault.NotFound.Errorf("there is no file %q; check the path", path)
	case err == nil && info.IsDir():
		return nil, fault.Usage.Errorf("%q is a folder; give a file", path)
	}
	return os.Open(path)
}

// An input that is still open after this long, or that has brought this much, may go on for ever.
const (
	endsWithin = 300 * time.Millisecond
	aheadReads = 256
)

// lookahead reads a pipe before anyone asks, to tell `echo x |` from `tail -f x |`.
type lookahead struct {
	full  chan struct{} // closed when it can take no more
	ended chan struct{}

	chunks chan []byte
	rest   []byte
	err    error
}

func readAhead(r io.Reader) *lookahead {
	l := &lookahead{full: make(chan struct{}), ended: make(chan struct{}), chunks: make(chan []byte, aheadReads)}
	filled := sync.OnceFunc(func() { close(l.full) })
	go func() {
		defer close(l.ended)
		defer close(l.chunks)
		for buf, n := make([]byte, 64<<10), 0; l.err == nil; {
			if n, l.err = r.Read(buf); len(l.chunks) == cap(l.chunks) {
				filled()
			}
			l.chunks <- slices.Clone(buf[:n])
		}
	}()
	return l
}

func (l *lookahead) endsSoon() bool {
	select {
	case <-l.ended:
		return true
	case <-l.full:
	case <-time.After(endsWithin):
	}
	return false
}

func (l *lookahead) Read(p []byte) (int, error) {
	for len(l.rest) == 0 {
		var open bool
		if l.rest, open = <-l.chunks; !open {
			return 0, l.err
		}
	}
	n := copy(p, l.rest)
	l.rest = l.rest[n:]
	return n, nil
}
