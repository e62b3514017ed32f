package gittree

import (
	"bufio"
	"compress/zlib"
	"crypto/sha1" //nolint:gosec // git's names
	"errors"
	"fmt"
	"io"
	"net/url"
	"strconv"
	"strings"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/merkle/hashtree"
)

// BatchFormat is the format in which `git cat-file --batch` writes what Import reads.
const BatchFormat = "%(objectname) %(objecttype) %(objectsize) %(rest)"

// CheckoutLine is the input that has `git cat-file` send a blob as a file of the checkout. An id alone sends a loose object.
func CheckoutLine(id ID, mode, path string) string {
	return id.String() + " " + mode + " " + url.PathEscape(path)
}

// Modes of git's tree entries.
const (
	modeExecutable = "100755"
	modeSymlink    = "120000"
)

const (
	maxHeader  = 1 << 20
	maxSymlink = 4096
)

// Parts are what a push brings, already stored.
type Parts struct {
	objects  [fans][]hashtree.Link
	checkout draft
}

// Import stores the objects and files in r, and checks each against its id.
func Import(r io.Reader, b hashtree.Builder) (*Parts, error) {
	var (
		parts = new(Parts)
		in    = bufio.NewReaderSize(r, maxHeader)
		out   = &fileWriter{builder: b, chunk: make([]byte, 0, hashtree.ChunkSize+hashtree.Overhead)}
		z     = zlib.NewWriter(out)
	)
	for {
		line, err := in.ReadSlice('\n')
		if errors.Is(err, io.EOF) && len(line) == 0 {
			return parts, nil
		} else if err != nil {
			return nil, fmt.Errorf("read objects from git: %w", err)
		}
		o, err := parseHeader(string(line))
		if err == nil {
			err = parts.add(o, in, out, z)
		}
		if err != nil {
			return nil, err
		}
	}
}

// object is the header of one item of a batch.
type object struct {
	id         ID
	kind       string
	size       int64
	mode, path string // if it is for the checkout
}

func parseHeader(line string) (o object, err error) {
	words, ok := strings.Fields(line), false
	if len(words) == 3 || len(words) == 5 {
		o.id, ok = ParseID(words[0])
		o.kind = words[1]
		o.size, err = strconv.ParseInt(words[2], 10, 64)
	}
	if len(words) == 5 && err == nil {
		o.mode = words[3]
		o.path, err = url.PathUnescape(words[4])
	}
	if !ok || err != nil || o.size < 0 {
		return o, fmt.Errorf("git could not give an object (it said %.100q); run `git fsck`", strings.TrimSpace(line))
	}
	return o, nil
}

// copyTo moves the content from the batch to w, with the prefix that git hashes if that is wanted too.
func (o object) copyTo(w io.Writer, in *bufio.Reader, prefixed bool) (err error) {
	sum, prefix := sha1.New(), fmt.Appendf(nil, "%s %d\x00", o.kind, o.size) //nolint:gosec // git's names
	if sum.Write(prefix); prefixed {
		_, err = w.Write(prefix)
	}
	if err == nil {
		_, err = io.CopyN(io.MultiWriter(sum, w), in, o.size)
	}
	if err == nil {
		_, err = in.Discard(1) // a line feed
	}
	if err != nil {
		return fmt.Errorf("store object %s: %w", o.id, err)
	} else if ID(sum.Sum(nil)) != o.id {
		return fault.Refused.Errorf("object %s is damaged in the local repository; run `git fsck`", o.id)
	}
	return nil
}

func (p *Parts) add(o object, in *bufio.Reader, out *fileWriter, z *zlib.Writer) error {
	var (
		target strings.Builder
		err    error
	)
	switch {
	case o.mode == "":
		z.Reset(out)
		err = errors.Join(o.copyTo(z, in, true), z.Close())
	case o.mode == modeSymlink && o.size <= maxSymlink:
		err = o.copyTo(&target, in, false)
	default:
		err = o.copyTo(out, in, false)
	}
	if err != nil {
		return err
	}
	l, err := out.finish()
	switch {
	case o.mode == "":
		l.Name = o.id.String()[2:]
		p.objects[o.id[0]] = append(p.objects[o.id[0]], l)
		return err
	case target.Len() > 0:
		l.Meta = hashtree.SymlinkMeta(target.String())
	case o.mode == modeExecutable:
		l.Meta = hashtree.ExecMeta
	}
	return errors.Join(err, p.checkout.put(strings.Split(o.path, "/"), l))
}

// fileWriter stores one file after another, through one buffer.
type fileWriter struct {
	builder hashtree.Builder
	chunk   []byte
	file    *hashtree.FileBuilder
}

func (w *fileWriter) Write(p []byte) (n int, err error) {
	for n < len(p) && err == nil {
		more := min(len(p)-n, hashtree.ChunkSize-len(w.chunk))
		w.chunk, n = append(w.chunk, p[n:n+more]...), n+more
		if len(w.chunk) == hashtree.ChunkSize {
			err = w.flush()
		}
	}
	return n, err
}

func (w *fileWriter) flush() error {
	if w.file == nil {
		w.file = w.builder.NewFile()
	}
	if len(w.chunk) == 0 {
		return nil
	}
	l, stored := w.builder.Chunk(w.chunk)
	w.chunk = w.chunk[:0]
	if err := w.builder.Put(l.CID, stored); err != nil {
		return err
	}
	return w.file.Append(l)
}

func (w *fileWriter) finish() (hashtree.Link, error) {
	defer func() { w.file = nil }()
	if err := w.flush(); err != nil {
		return hashtree.Link{}, err
	}
	return w.file.Finish()
}
