package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

// BenchmarkFollow times a save in a watched folder until it is in another node's mirror, under a name and, to compare, in a drive.
func BenchmarkFollow(b *testing.B) {
	files := testgen.Files{}
	for i := range few(10_000) {
		files[fmt.Sprint(i/100, "/", i)] = fmt.Sprint(i)
	}
	for _, as := range []string{"hashtree", "drive"} {
		b.Run(as, func(b *testing.B) {
			src, mirror, member := files.Write(b, b.TempDir()), filepath.Join(b.TempDir(), "mirror"), b.TempDir()
			testproc.Start(b, member, "join", testproc.Start(b, b.TempDir(), "share", src, "--as", as, "--watch").Ready().Ticket, "-o", mirror).Ready()
			for i := 0; b.Loop(); i++ {
				b.StopTimer()
				testproc.AwaitSwarms(b, member, 1)
				time.Sleep(time.Duration(scaled(int64(2 * time.Second)))) // each save is one of its own
				b.StartTimer()
				text := fmt.Sprint("save ", i)
				testgen.Files{"0/0": text}.Write(b, src)
				testgen.Eventually(b, "the mirror", func() error {
					if got, _ := os.ReadFile(filepath.Join(mirror, "0", "0")); string(got) != text {
						return fmt.Errorf("it has %q", got)
					}
					return nil
				})
			}
		})
	}
}
