package node

import (
	"context"
	"encoding/json"
	"log/slog"
	"strings"
	"time"

	"github.com/peer/peer/node/internal/home"
	"github.com/peer/peer/node/internal/journal"
)

// LogRecord is one line of a home's log. Peers may have chosen parts of its text.
type LogRecord struct {
	Time    time.Time         `json:"time"`
	Level   string            `json:"level"` // debug, info or warn
	Message string            `json:"message"`
	Details map[string]string `json:"details,omitempty"`
}

// LogOptions choose the records to read. The zero value is all that there are.
type LogOptions struct {
	// Last is how many of the newest to begin with.
	Last int
	// Follow waits for more until the context ends.
	Follow bool
}

// Logs calls visit with what the lasting nodes of a home have logged, oldest first. No node need be running.
func Logs(ctx context.Context, homeDir string, opts LogOptions, visit func(LogRecord) error) error {
	dir, err := home.Find(homeDir)
	if err != nil {
		return err
	}
	return journal.Read(ctx, dir.Log(), opts.Last, opts.Follow, func(line []byte) error {
		var fields map[string]json.RawMessage
		if json.Unmarshal(line, &fields) != nil { // a full disk has cut it short
			return visit(LogRecord{Level: "warn", Message: strings.TrimSpace(string(line))})
		}
		r := LogRecord{Details: map[string]string{}}
		for key, raw := range fields {
			text := string(raw)
			_ = json.Unmarshal(raw, &text) // what is no string stays as it is
			switch key {
			case slog.TimeKey:
				r.Time, _ = time.Parse(time.RFC3339Nano, text)
			case slog.LevelKey:
				r.Level = strings.ToLower(text)
			case slog.MessageKey:
				r.Message = text
			default:
				r.Details[key] = text
			}
		}
		return visit(r)
	})
}

// openLog has a lasting node write all that it logs to the home too.
func (l *local) openLog(caller *slog.Logger) {
	l.log, l.journal = slog.New(journal.Limited(caller.Handler())), slog.New(slog.DiscardHandler)
	if !l.host.Lasting {
		return
	}
	file := journal.Open(l.home.Log())
	written := slog.NewJSONHandler(file, &slog.HandlerOptions{Level: &l.tuning.level, ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
		if a.Value.Kind() == slog.KindAny { // an id would be a list of numbers
			a.Value = slog.StringValue(a.Value.String())
		}
		return a
	}})
	l.log, l.journal = slog.New(journal.Limited(slog.NewMultiHandler(caller.Handler(), written))), slog.New(journal.Limited(written))
	l.closers = append(l.closers, func() error {
		if l.online() {
			l.journal.Info("the node has stopped", "pid", l.host.PID)
		}
		return file.Close()
	})
}
