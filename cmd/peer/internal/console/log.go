package console

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
)

// Logger returns a logger whose records, from Info up, become messages.
func (c *Console) Logger() *slog.Logger { return slog.New(handler{console: c}) }

type handler struct {
	console *Console
	attrs   []slog.Attr
}

func (handler) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelInfo }

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.console, slices.Concat(h.attrs, attrs)}
}

// WithGroup drops the name: a message is a sentence, and has no structure to keep.
func (h handler) WithGroup(string) slog.Handler { return h }

func (h handler) Handle(_ context.Context, r slog.Record) error {
	text, cause := r.Message, ""
	if r.Level >= slog.LevelWarn {
		text = "warning: " + text
	}
	r = r.Clone()
	r.AddAttrs(h.attrs...)
	for attr := range r.Attrs {
		if attr.Key == "cause" {
			cause = ": " + attr.Value.String()
		} else {
			text += fmt.Sprintf(" (%s %s)", attr.Key, attr.Value)
		}
	}
	h.console.Printf("%s%s", text, cause)
	return nil
}
