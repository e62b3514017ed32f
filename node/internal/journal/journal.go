// Package journal is the log of a node that keeps running: lines of JSON, limited in rate, in a few files of bounded size.
package journal

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/peer/peer/internal/wake"
)

const (
	maxFileSize = 4 << 20
	olderFiles  = 2 // path.1 is the newer
	followEvery = 200 * time.Millisecond
)

// File is an io.Writer of whole lines. It is safe for concurrent use.
type File struct {
	path string

	mu   sync.Mutex
	file *os.File
	size int64
}

// Open returns the log at path, which is made with the first line.
func Open(path string) *File { return &File{path: path} }

func nameOf(path string, age int) string {
	if age == 0 {
		return path
	}
	return fmt.Sprint(path, ".", age)
}

func (f *File) Write(line []byte) (n int, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.file == nil {
		err = f.open()
	}
	if err == nil && f.size+int64(len(line)) > maxFileSize {
		_ = f.file.Close() // nothing can be done for what it lost
		for age := olderFiles; age > 0; age-- {
			_ = os.Rename(nameOf(f.path, age-1), nameOf(f.path, age)) // it may not be there
		}
		err = f.open()
	}
	if err != nil {
		return 0, err
	}
	n, err = f.file.Write(line)
	f.size += int64(n)
	return n, err
}

func (f *File) open() (err error) {
	if f.file, f.size = nil, 0; os.MkdirAll(filepath.Dir(f.path), 0o700) != nil {
		return fs.ErrNotExist
	}
	if f.file, err = os.OpenFile(f.path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600); err == nil {
		f.size, err = f.file.Seek(0, io.SeekEnd)
	}
	return err
}

// Close closes the file. A later line opens it again.
func (f *File) Close() (err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.file != nil {
		err, f.file = f.file.Close(), nil
	}
	return err
}

// Read calls visit with the last lines of the log at path, or for 0 with all. With follow it goes on until ctx ends.
func Read(ctx context.Context, path string, last int, follow bool, visit func(line []byte) error) error {
	var (
		lines [][]byte
		at    cursor
	)
	defer at.close()
	for age := olderFiles; age >= 0; age-- {
		at.close()
		more, err := at.next(nameOf(path, age))
		if lines = append(lines, more...); err != nil {
			return err
		}
	}
	if last > 0 {
		lines = lines[max(0, len(lines)-last):]
	}
	for err := error(nil); ; {
		for i := 0; i < len(lines) && err == nil; i++ {
			err = visit(lines[i])
		}
		if err != nil || !follow {
			return err
		}
		if !wake.After(ctx, followEvery) {
			return nil
		}
		lines, err = at.next(path)
	}
}

// cursor is how far a file has been read.
type cursor struct {
	file *os.File
	rest []byte // of a line that is being written
}

func (c *cursor) close() {
	if c.file != nil {
		_ = c.file.Close() // it was only read
	}
	*c = cursor{}
}

// next returns the lines that are new. Once another file has taken the name, it goes on with that.
func (c *cursor) next(path string) (lines [][]byte, err error) {
	if c.file == nil {
		if c.file, err = os.Open(path); errors.Is(err, fs.ErrNotExist) {
			return nil, nil
		} else if err != nil {
			return nil, err
		}
	}
	named, _ := os.Stat(path)
	data, err := io.ReadAll(c.file)
	data = append(c.rest, data...)
	end := bytes.LastIndexByte(data, '\n') + 1
	for line := range bytes.Lines(data[:end]) {
		lines = append(lines, line)
	}
	c.rest = data[end:]
	if held, _ := c.file.Stat(); named != nil && !os.SameFile(held, named) {
		c.close()
	}
	return lines, err
}
