package journal

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/peer/peer/internal/testgen"
)

func TestTheLogIsBoundedAndCanBeFollowedThroughRotation(t *testing.T) {
	const lines, perFile = 20, 4
	path := filepath.Join(t.TempDir(), "logs", "log")
	file, next := Open(path), 0
	defer file.Close()
	write := func() {
		_, err := fmt.Fprintf(file, "%-8d%s\n", next, strings.Repeat(" ", maxFileSize/perFile-9))
		testgen.Check(t, err)
	}
	ctx, stop := context.WithCancel(t.Context())
	write()
	testgen.Check(t, Read(ctx, path, 0, true, func(line []byte) error {
		if got := string(bytes.TrimSpace(line)); got != fmt.Sprint(next) {
			return fmt.Errorf("got line %s; want %d", got, next)
		} else if next++; next < lines {
			write()
		} else {
			stop()
		}
		return nil
	}))
	for last, want := range map[int]int{0: (1 + olderFiles) * perFile, 5: 5} {
		var got []string
		testgen.Check(t, Read(t.Context(), path, last, false, func(line []byte) error {
			got = append(got, string(bytes.TrimSpace(line)))
			return nil
		}))
		if files, _ := os.ReadDir(filepath.Dir(path)); len(got) != want || got[0] != fmt.Sprint(lines-want) || len(files) != 1+olderFiles {
			t.Errorf("%d files have the lines %v", len(files), got)
		}
	}
}

func TestAFloodOfOneMessageHidesNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out bytes.Buffer
		log := slog.New(Limited(slog.NewTextHandler(&out, nil)))
		for range 5000 {
			log.Warn("again")
		}
		log.Warn("rare")
		time.Sleep(time.Minute)
		log.Warn("again")
		if got := out.String(); strings.Count(got, "again") != messageBurst+1 || !strings.Contains(got, "rare") || !strings.Contains(got, fmt.Sprint("dropped=", 5000-messageBurst)) {
			t.Errorf("got %s", got)
		}
	})
}
