package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/peer/peer/internal/plaintext"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node"
)

// endless returns a command that runs until it is stopped.
func (r repoApp) endless(use, short string, least, most int, do repoFunc) *cobra.Command {
	return r.runs(&cobra.Command{Use: use, Short: short, Args: needs(least, most)}, new(true), do)
}

// begun says that a stream has begun.
func (r repoApp) begun(what string) {
	r.console.Printf("%s.", what)
	r.ready()
}

func (r repoApp) watch() *cobra.Command {
	return r.endless("watch [PREFIX]", "Print each version that is stored (+) or detached (-) below a prefix, until stopped", 0, 1, func(ctx context.Context, c *node.Repo, args []string) error {
		prefix, err := prefixArg(args)
		if err != nil {
			return err
		}
		return c.Watch(ctx, prefix, func() { r.begun("Watching " + string(prefix)) }, func(e protocol.Event) error {
			return output(r.app, e, plaintext.Line(e.String()))
		})
	})
}

func (r repoApp) audit() *cobra.Command {
	return r.endless("audit [TEXT]", "Print each request that has some text in its line, until stopped (ring0)", 0, 1, func(ctx context.Context, c *node.Repo, args []string) error {
		return c.Audit(ctx, typed(strings.Join(args, "")), func() { r.begun("Auditing") }, func(line string) error {
			return output(r.app, struct {
				Line string `json:"line"`
			}{line}, plaintext.Line(line))
		})
	})
}

// A segment ends when it is this long, or this old.
const (
	segmentSize = 1 << 20
	segmentTime = 250 * time.Millisecond
)

// segments cuts an input, which may be live, and calls send for each part.
func segments(ctx context.Context, in *lookahead, send func([]byte) error) error {
	for open := true; open; {
		var (
			data []byte
			due  <-chan time.Time
		)
		for full := false; open && !full && len(data) < segmentSize; {
			select {
			case chunk, more := <-in.chunks:
				if data, open = append(data, chunk...), more; due == nil {
					due = time.After(segmentTime)
				}
			case <-due:
				full = true
			case <-ctx.Done():
				return context.Cause(ctx)
			}
		}
		if len(data) > 0 {
			if err := send(data); err != nil {
				return err
			}
		}
	}
	if !errors.Is(in.err, io.EOF) {
		return fmt.Errorf("read the input: %w", in.err)
	}
	return nil
}

func (r repoApp) publish() *cobra.Command {
	cmd := r.endless("pub PREFIX [FILE]", "Stream standard input live, as sealed segments that are also stored", 1, 2, func(ctx context.Context, c *node.Repo, args []string) error {
		place, err := keyArg(args[0])
		if err != nil {
			return err
		}
		in, err := openInput(append(args, "-")[1])
		if err != nil {
			return err
		}
		defer in.Close()
		return c.Publish(ctx, place.Prefix, func(send func(*hppr.Packet) error) error {
			r.begun("Publishing at " + string(place.Prefix))
			var (
				last  hppr.TAI
				extra hppr.Headers
			)
			return segments(ctx, readAhead(in), func(data []byte) error {
				last = hppr.NewTAI(time.Now()).After(last)
				p, err := c.Seal(place.Prefix.Parts().Child(string(last)), extra, data)
				if err == nil {
					extra, err = hppr.Headers{}.With("+Link", "previous "+p.Hash().String()), send(p)
				}
				if err != nil {
					return err
				}
				return output(r.app, node.NewPut(p), "")
			})
		})
	})
	return cmd
}

func (r repoApp) subscribe() *cobra.Command {
	return r.endless("sub PREFIX", "Write a live stream to standard output, each segment once it is verified", 1, 1, func(ctx context.Context, c *node.Repo, args []string) error {
		prefix, err := prefixArg(args)
		if err != nil {
			return err
		}
		out := r.console.Beside(os.Stdout)
		return c.Subscribe(ctx, prefix, r.ready, func(p *hppr.Packet) error {
			if r.json {
				return output(r.app, withData(p), "")
			}
			_, err := out.Write(p.Data)
			return err
		})
	})
}
